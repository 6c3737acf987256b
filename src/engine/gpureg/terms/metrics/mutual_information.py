"""For images of different contrast or modality."""

import numpy as np

from gpureg.backends import Array, Backend


class MutualInformation:
    """In nats, from a Parzen-window joint histogram."""

    label = "mutual information"
    faint_force = 0.15

    def __init__(self, backend: Backend, fixed: Array, bins: int = 32) -> None:
        self._kernels, self._fixed, self._bins = backend.histogram, fixed, bins

    def evaluate(self, warped: Array, weight: Array | None, slope: Array) -> float:
        counts = self._kernels.joint_histogram(self._fixed, warped, weight, self._bins)
        joint = counts / max(counts.sum(), 1e-9)
        pointwise = pointwise_information(joint)
        self._kernels.histogram_slope(self._fixed, warped, weight, pointwise, slope)
        return float((joint * pointwise).sum())


def pointwise_information(joint: np.ndarray) -> np.ndarray:
    """`log(p(f, m) / (p(f) p(m)))` for each cell of a joint distribution; empty cells are low."""
    tiny = 1e-12
    independent = np.outer(joint.sum(axis=1) + tiny, joint.sum(axis=0) + tiny)
    return np.log(joint / independent + 1e-6)
