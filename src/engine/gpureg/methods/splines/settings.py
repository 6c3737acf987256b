"""The parameters that mean the same in `ffd` and `asgd`."""

from typing import Any

from gpureg.methods.settings import parameter


def spacing(default: float) -> Any:
    return parameter(
        default, "Between control points on the last level; doubled for each level before it.",
        low=0.0001, high=10_000, unit="mm",
    )  # fmt: skip


def no_folding() -> Any:
    return parameter(True, "Smooth away any folds at the end of each level.", live=True)


def landmark_weight() -> Any:
    return parameter(
        1.0, "How hard paired landmarks pull, if there are any.",
        low=0, high=100, live=True, advanced=True,
    )  # fmt: skip


def pyramid() -> Any:
    return parameter(
        "resample", "How coarse levels are made from the smoothed images.", advanced=True
    )
