"""For images whose values are linearly related: everywhere, or within each small box."""

import math

from gpureg.backends import Array, Backend
from gpureg.metrics.base import total_weight


class Correlation:
    label = "correlation"
    faint_force = 1e-2

    def __init__(self, backend: Backend, fixed: Array) -> None:
        self._fixed = fixed

    def evaluate(self, warped: Array, weight: Array | None, slope: Array) -> float:
        count = total_weight(warped, weight)

        def mean(values: Array) -> float:
            return (
                float((values if weight is None else values * weight).sum(dtype="float64")) / count
            )

        fixed, moving = self._fixed - mean(self._fixed), warped - mean(warped)
        spread, covariance = mean(moving * moving) + 1e-12, mean(fixed * moving)
        norm = math.sqrt((mean(fixed * fixed) + 1e-12) * spread)
        slope[...] = (fixed - covariance / spread * moving) / norm
        if weight is not None:
            slope *= weight
        return covariance / norm


class LocalCorrelation:
    """Squared correlation in a box of `2 * radius + 1` voxels. It ignores slow shading."""

    label = "local correlation"
    faint_force = 0.03
    # Added to both variances, so that flat regions pull on nothing.
    _EPSILON = 1e-4

    def __init__(self, backend: Backend, fixed: Array, radius: int = 2) -> None:
        self._kernels, self._fixed, self.radius = backend.correlation, fixed, radius
        self._scratch = self._kernels.workspace(fixed.shape)

    def evaluate(self, warped: Array, weight: Array | None, slope: Array) -> float:
        total = self._kernels.local_correlation(
            self._fixed, warped, weight, self.radius, self._EPSILON, self._scratch, slope
        )
        return total / total_weight(warped, weight)
