"""The parameters of `currents`."""

from typing import Literal

from gpureg.methods.settings import Settings, parameter
from gpureg.terms.currents.norm import KernelName
from gpureg.terms.currents.particle_mesh import SplatWay


class CurrentsSettings(Settings):
    iterations: tuple[int, ...] = parameter(
        (30, 40, 30, 10),
        "Iterations on each level. The last is the full resolution; each before it halves that.",
        low=0, high=10_000, live=True,
    )  # fmt: skip
    step: float = parameter(
        0.8, "The longest move in one iteration. It falls to 40% of this over a level.",
        low=0.01, high=1, unit="voxels", live=True,
    )  # fmt: skip
    channel_weight: float = parameter(
        1.0, "How much the probability maps count, all together.", low=0, high=100, live=True
    )
    shape_weight: float = parameter(
        1.0, "How much the shapes count, all together.", low=0, high=100, live=True
    )
    landmark_weight: float = parameter(
        1.0, "How hard paired landmarks pull, if there are any.",
        low=0, high=100, live=True, advanced=True,
    )  # fmt: skip
    kernel_width: float = parameter(
        2.0, "The distance over which shapes attract each other. Larger ignores finer detail.",
        low=0.25, high=50, unit="voxels", live=True,
    )  # fmt: skip
    kernel: KernelName = parameter(
        "gaussian", "Cauchy's long tails reach further, and take longer.", live=True
    )
    alpha: float = parameter(
        0.01, "The fluid's viscosity. A force spreads over sqrt(alpha / gamma) voxels.",
        low=0, high=10, live=True,
    )  # fmt: skip
    beta: float = parameter(
        0.01, "The fluid's resistance to a change of volume.", low=0, high=10, live=True
    )
    gamma: float = parameter(
        0.001, "The fluid's drag. Larger keeps a force more local.", low=1e-5, high=10, live=True
    )
    elastic_sigma: float = parameter(
        0.3, "Smoothing of the whole field after each step. 0 is a pure fluid.",
        low=0, high=5, unit="voxels", live=True,
    )  # fmt: skip
    momentum: float = parameter(
        0.5, "The share of the last velocity that is carried into the next.",
        low=0, high=0.95, live=True, advanced=True,
    )  # fmt: skip
    damping: float = parameter(
        0.03, "Velocities below this take less than half a step. Raise it for noisy maps.",
        low=1e-4, high=10, live=True, advanced=True,
    )  # fmt: skip
    start: Literal["search", "headers"] = parameter(
        "search",
        "As the first stage: match centres, sizes and rotation, or trust the files' own places.",
    )
    overlap: Literal["find", "whole"] = parameter(
        "find",
        "Leave out the parts of shapes that have no partner, or stretch each over the whole other.",
    )
    orient: bool = parameter(
        True, "Mend opposed winding of meshes, and opposed directions of curves.", advanced=True
    )
    summation: Literal["particle-mesh", "exact"] = parameter(
        "particle-mesh", "The exact sum takes time by the square of the faces.", advanced=True
    )
    splat: SplatWay = parameter(
        "shared",
        "On CUDA: atomics in shared memory, atomics in fixed point, or a sort and segmented sum.",
        advanced=True,
    )
