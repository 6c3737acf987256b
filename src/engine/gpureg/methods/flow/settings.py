"""The parameters of `flow`."""

from typing import Literal

from gpureg.methods.settings import Settings, parameter
from gpureg.problem.pyramid import PyramidMode


class FlowSettings(Settings):
    metric: Literal["local-correlation", "squared-difference", "mi"] = parameter(
        "local-correlation",
        "What to match. Local correlation suits most pairs; mi suits different modalities.",
    )
    iterations: tuple[int, ...] = parameter(
        (20, 30, 15, 5),
        "Iterations on each level. The last is the full resolution; each before it halves that.",
        low=0, high=10_000, live=True,
    )  # fmt: skip
    step: float = parameter(
        1.0, "The longest move in one iteration. It falls to 40% of this over a level.",
        low=0.01, high=1, unit="voxels", live=True,
    )  # fmt: skip
    fluid_sigma: float = parameter(
        1.3, "Smoothing of each update. Larger moves wider regions together.",
        low=0, high=10, unit="voxels", live=True,
    )  # fmt: skip
    elastic_sigma: float = parameter(
        0.5, "Smoothing of the whole field, a fifth more on each coarser level. Larger is stiffer.",
        low=0, high=5, unit="voxels", live=True,
    )  # fmt: skip
    damping: float = parameter(
        1.0, "Slows weak forces. Larger follows less noise, and less fine detail.",
        low=0.1, high=100, live=True,
    )  # fmt: skip
    momentum: float = parameter(
        0.7, "The share of the last force that is carried into the next.",
        low=0, high=0.95, live=True, advanced=True,
    )  # fmt: skip
    brightness_weight: float = parameter(
        8.0, "With local correlation, how much equal brightness counts where contrasts are alike.",
        low=0, high=100, live=True, advanced=True,
    )  # fmt: skip
    sharpen: float = parameter(
        3.0, "Fine detail added for local correlation on the last two levels, where images agree.",
        low=0, high=10, advanced=True,
    )  # fmt: skip
    adapt: bool = parameter(
        True, "Be stiffer across contrasts, and settle more finely where the images agree closely.",
        advanced=True,
    )  # fmt: skip
    axis: Literal["all", "i", "j", "k"] = parameter(
        "all",
        "Move along this voxel axis of the fixed image alone, as EPI is distorted.",
        advanced=True,
    )
    symmetric: bool = parameter(
        False,
        "Move both images halfway, so that a swap gives the inverse. It takes twice as long.",
        advanced=True,
    )
    landmark_weight: float = parameter(
        1.0, "How hard paired landmarks pull, if there are any.",
        low=0, high=100, live=True, advanced=True,
    )  # fmt: skip
    radius: int = parameter(
        1, "Half the width of the box for local correlation. Raise it for noisy images.",
        low=1, high=8, unit="voxels", advanced=True,
    )  # fmt: skip
    bins: int = parameter(32, "Histogram bins for mi.", low=8, high=96, advanced=True)
    pyramid: PyramidMode = parameter(
        "resample", "How coarse levels are made from the smoothed images.", advanced=True
    )
