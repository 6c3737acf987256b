"""For images whose values are linearly related: everywhere, or within each small box."""

import math

import numpy as np

from gpureg.backends import Array, Backend
from gpureg.problem.contrast import foreground_correlation, paired_samples
from gpureg.terms.metrics.base import total_weight

_TRUSTED_CORRELATIONS = (0.2, 0.5)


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
    """Squared correlation in a box of `2 * radius + 1` voxels. It ignores slow shading.

    Alone it will match any edge with any other. `brightness_weight` adds a squared difference,
    which tells tissues apart, once `calibrate` has found that the images share their contrast.
    """

    label = "local correlation"
    faint_force = 0.09
    # Added to both variances, so that flat regions pull on nothing.
    _EPSILON = 1e-5

    def __init__(self, backend: Backend, fixed: Array, radius: int = 2) -> None:
        self._backend, self._fixed, self._radius = backend, fixed, radius
        self._scratch = backend.correlation.workspace(fixed.shape)
        self.brightness_weight = 0.0
        self._trust, self._gain, self._offset = 0.0, 1.0, 0.0

    def calibrate(self, warped: Array, weight: Array | None) -> None:
        """Fit a straight line from fixed to warped values, and trust it as far as it holds."""
        fixed, moving = paired_samples(self._backend, self._fixed, warped, weight)
        agreement = foreground_correlation(fixed, moving)
        self._trust = float(np.interp(agreement, _TRUSTED_CORRELATIONS, (0, 1)))
        if self._trust:
            self._gain = moving.std() / fixed.std()
            self._offset = moving.mean() - self._gain * fixed.mean()

    def evaluate(self, warped: Array, weight: Array | None, slope: Array) -> float:
        pull = self.brightness_weight * self._trust, self._gain, self._offset
        total = self._backend.correlation.local_correlation(
            self._fixed, warped, weight, self._radius, self._EPSILON, pull, self._scratch, slope
        )
        return total / total_weight(warped, weight)
