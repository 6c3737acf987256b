"""The parameters of `ffd`."""

from gpureg.methods.settings import Settings, parameter
from gpureg.methods.splines import settings as shared
from gpureg.problem.pyramid import PyramidMode


class FfdSettings(Settings):
    spacing: float = shared.spacing(5.0)
    iterations: tuple[int, ...] = parameter(
        (60, 60, 35),
        "The most iterations on each level. The last level is the full resolution.",
        low=0, high=10_000, live=True,
    )  # fmt: skip
    bending_weight: float = parameter(
        0.04, "The share of the objective that is bending energy. Larger is stiffer.",
        low=0, high=0.999, live=True,
    )  # fmt: skip
    no_folding: bool = shared.no_folding()
    step: float = parameter(
        2.0, "The longest move of a control point in one iteration.",
        low=0.01, high=10, unit="voxels", live=True, advanced=True,
    )  # fmt: skip
    tolerance: float = parameter(
        0.002, "A level ends when its last iterations each add less than this share of its gain.",
        low=0, high=1, live=True, advanced=True,
    )  # fmt: skip
    cross_contrast_stiffening: float = shared.cross_contrast_stiffening()
    landmark_weight: float = shared.landmark_weight()
    bins: int = parameter(
        24, "The most histogram bins for each image.", low=8, high=96, advanced=True
    )
    tile_size: int = shared.tile_size()
    pyramid: PyramidMode = shared.pyramid()
