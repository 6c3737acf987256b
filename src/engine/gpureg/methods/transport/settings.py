"""The parameters of `transport`."""

from typing import Literal

from gpureg.methods.settings import Settings, parameter


class TransportSettings(Settings):
    solver: Literal["newton", "curl-flow"] = parameter(
        "newton",
        "Both seek the same map. newton is faster and copes with real scans; curl-flow is the "
        "descent of Rehman 2009, from its own first map.",
    )
    iterations: int = parameter(
        50, "The most iterations on each level. A level ends sooner once it stops improving.",
        low=1, high=10_000, live=True,
    )  # fmt: skip
    tolerance: float = parameter(
        0.02, "The share of the mass that may be misplaced in a run that counts as converged.",
        low=1e-4, high=1, live=True,
    )  # fmt: skip
    offset: float = parameter(
        0.0, "Added to both images to make them densities: 1000 for CT.", low=-1e9, high=1e9
    )
    clip: bool = parameter(False, "Count negative densities as empty, where they would be refused.")
    smoothing: float = parameter(
        0.0,
        "Smoothing of both densities. About 1 gives a smoother map for noisy or unlike images.",
        low=0, high=10, unit="voxels",
    )  # fmt: skip
    floor: float = parameter(
        0.001,
        "The least density, as a share of the typical one. Larger is smoother in the background; "
        "smaller is truer to the images.",
        low=1e-5, high=1, advanced=True,
    )  # fmt: skip
    voxel_size: float = parameter(
        0.0, "The side of the cubic voxels to work on; 0 takes the fixed image's finest spacing.",
        low=0, high=1e6, unit="mm", advanced=True,
    )  # fmt: skip
