"""The parameters of `asgd`."""

from typing import Literal

from gpureg.methods.settings import Settings, parameter
from gpureg.methods.splines import settings as shared
from gpureg.problem.pyramid import PyramidMode


class AsgdSettings(Settings):
    transform: Literal["bspline", "translation", "rigid", "similarity", "affine"] = parameter(
        "bspline", "The kind of map to find."
    )
    metric: Literal["mi", "correlation", "squared-difference", "kappa"] = parameter(
        "mi", "What to match. Mutual information (mi) suits any two scans; kappa suits two masks."
    )
    spacing: float = shared.spacing(6.0)
    iterations: tuple[int, ...] = parameter(
        (100, 200, 200),
        "Iterations on each level. The last is the full resolution; each before it halves that.",
        low=0, high=100_000, live=True,
    )  # fmt: skip
    samples: int = parameter(
        20_000, "Fresh random points for each iteration; halved for each level before the last.",
        low=100, high=5_000_000, live=True,
    )  # fmt: skip
    step: float = parameter(
        3.0, "The gain is set so that no step moves a point much further than this.",
        low=0.01, high=10, unit="voxels", live=True,
    )  # fmt: skip
    bending_weight: float = parameter(
        0.3, "The weight of the B-spline's bending energy. Larger is stiffer.",
        low=0, high=1000, live=True,
    )  # fmt: skip
    no_folding: bool = shared.no_folding()
    cross_contrast_stiffening: float = shared.cross_contrast_stiffening()
    landmark_weight: float = shared.landmark_weight()
    bins: int = parameter(24, "The most histogram bins for mi.", low=8, high=96, advanced=True)
    tile_size: int = shared.tile_size()
    pyramid: PyramidMode = shared.pyramid()
