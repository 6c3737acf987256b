"""For images with the same contrast and the same brightness."""

from gpureg.backends import Array, Backend
from gpureg.terms.metrics.base import total_weight


class SquaredDifference:
    label = "−squared difference"
    faint_force = 4e-3

    def __init__(self, backend: Backend, fixed: Array) -> None:
        self._xp, self._fixed = backend.xp, fixed
        self._squares = backend.empty(fixed.shape)

    def evaluate(self, warped: Array, weight: Array | None, slope: Array) -> float:
        self._xp.subtract(self._fixed, warped, out=slope)
        self._xp.multiply(slope, slope, out=self._squares)
        if weight is not None:
            slope *= weight
            self._squares *= weight
        slope *= 2
        return -float(self._squares.sum(dtype="float64")) / total_weight(warped, weight)
