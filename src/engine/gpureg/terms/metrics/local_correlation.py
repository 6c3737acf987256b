"""For images whose values are linearly related within each small box."""

import math

import numpy as np

from gpureg.backends import Array, Backend, Scalar
from gpureg.problem.contrast import TISSUE, Moments, sampled_sums

_TRUSTED_CORRELATIONS = (0.2, 0.5)


class LocalCorrelation:
    """Squared correlation in a box of `2 * radius + 1` voxels. It ignores slow shading.

    Alone it will match any edge with any other. `brightness_weight` adds a squared difference,
    which tells tissues apart. It counts by `trust`, from 0 to 1: how far the images of the first
    evaluation shared their contrast.
    """

    label = "local correlation"
    faint_force = 0.09
    # Added to both variances, so that flat regions pull on nothing.
    _EPSILON = 1e-5

    def __init__(self, backend: Backend, fixed: Array, radius: int = 2) -> None:
        self._backend, self._fixed, self._radius = backend, fixed, radius
        self._scratch = backend.correlation.workspace(fixed.shape)
        self.brightness_weight = self.trust = 0.0
        self._line: tuple[float, float] | None = None

    def evaluate(self, warped: Array, weight: Array | None, slope: Array) -> Scalar:
        self._line = self._line or self._calibrate(warped, weight)
        pull = self.brightness_weight * self.trust, *self._line
        return self._backend.correlation.local_correlation(
            self._fixed, warped, weight, self._radius, self._EPSILON, pull, self._scratch, slope
        )

    def _calibrate(self, warped: Array, weight: Array | None) -> tuple[float, float]:
        """The gain and offset from fixed to warped values, trusted as far as that line holds."""
        given = self._backend, self._fixed, warped, weight
        whole, tissue = map(Moments.of, (sampled_sums(*given), sampled_sums(*given, TISSUE)))
        self.trust = float(np.interp(tissue.correlation, _TRUSTED_CORRELATIONS, (0, 1)))
        gain = math.sqrt(whole.moving_variance / whole.fixed_variance) if self.trust else 1.0
        return gain, whole.moving_mean - gain * whole.fixed_mean
