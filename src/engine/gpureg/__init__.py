"""Fast image and surface registration. The names in `__all__` are the public interface."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gpureg.errors import BackendError, GpuregError, InputError
    from gpureg.geometry import Curves, Grid, Mesh, Points, Volume
    from gpureg.io.items import read, write
    from gpureg.io.transforms.native import save_transform
    from gpureg.io.transforms.transform_files import export_transform, load_transform
    from gpureg.quality.measures.evaluation import evaluate
    from gpureg.quality.measures.verdict import Verdict
    from gpureg.run.api import prepare, register
    from gpureg.run.progress import Progress
    from gpureg.run.registration import Registration
    from gpureg.run.result import Result
    from gpureg.series.correction import register_series
    from gpureg.series.result import SeriesResult
    from gpureg.series.transforms import SeriesTransform
    from gpureg.transforms.landmarks import landmark_start
    from gpureg.transforms.morph import Morph
    from gpureg.transforms.transform import Transform

__version__ = "0.1.0"

__all__ = [
    "BackendError",
    "Curves",
    "GpuregError",
    "Grid",
    "InputError",
    "Mesh",
    "Morph",
    "Points",
    "Progress",
    "Registration",
    "Result",
    "SeriesResult",
    "SeriesTransform",
    "Transform",
    "Verdict",
    "Volume",
    "evaluate",
    "export_transform",
    "landmark_start",
    "load_transform",
    "prepare",
    "read",
    "register",
    "register_series",
    "save_transform",
    "write",
]

# Searched in order on first use of a name, so that `gpureg --help` need not import NumPy.
_HOMES = (
    "errors",
    "geometry",
    "transforms.transform",
    "io.items",
    "io.transforms.native",
    "io.transforms.transform_files",
    "quality.measures.verdict",
    "run.api",
    "transforms.landmarks",
    "transforms.morph",
    "quality.measures.evaluation",
    "series.transforms",
    "series.correction",
)


def __getattr__(name: str) -> Any:
    if name in __all__:
        for home in _HOMES:
            if hasattr(module := import_module(f"gpureg.{home}"), name):
                return getattr(module, name)
    raise AttributeError(f"module 'gpureg' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
