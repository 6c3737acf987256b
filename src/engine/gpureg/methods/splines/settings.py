"""The parameters that mean the same in `ffd` and `asgd`."""

from typing import Any

from gpureg.methods.settings import parameter


def spacing() -> Any:
    return parameter(
        0.0,
        "Between control points on the last level; doubled for each level before it. Larger is "
        "smoother. 0 follows the size of the image.",
        low=0, high=10_000, unit="mm",
    )  # fmt: skip


def cross_contrast_stiffening() -> Any:
    return parameter(
        60.0, "Bending counts up to this many times more where the images' contrasts are unlike.",
        low=1, high=1000, advanced=True,
    )  # fmt: skip


def no_folding() -> Any:
    return parameter(True, "Smooth away any folds at the end of each level.", live=True)


def landmark_weight() -> Any:
    return parameter(
        1.0, "How hard paired landmarks pull, if there are any.",
        low=0, high=100, live=True, advanced=True,
    )  # fmt: skip


def tile_size() -> Any:
    return parameter(
        20_000, "The size of the tiles that each have a joint histogram; 0 gives one tile.",
        low=0, high=1_000_000_000, unit="voxels", advanced=True,
    )  # fmt: skip


def pyramid() -> Any:
    return parameter(
        "resample", "How coarse levels are made from the smoothed images.", advanced=True
    )
