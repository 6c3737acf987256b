"""Measures that need only the sums of both images' values, squares and products."""

import math

from gpureg.backends import Array, Backend, Later, Scalar
from gpureg.problem.contrast import Moments


class _SecondOrder:
    def __init__(self, backend: Backend, fixed: Array) -> None:
        self._backend, self._vectors, self._fixed = backend, backend.vectors, fixed


class SquaredDifference(_SecondOrder):
    """For images of one contrast, whose values `line` makes equal: `gain * fixed + offset`."""

    label = "−squared difference"
    faint_force = 4e-3

    def __init__(self, backend: Backend, fixed: Array, line: tuple[float, float]) -> None:
        super().__init__(backend, fixed)
        self._line = line

    def evaluate(self, warped: Array, weight: Array | None, slope: Array) -> Scalar:
        sums, (gain, offset) = self._vectors.pair_sums(self._fixed, warped, weight), self._line
        self._vectors.combine(2 * gain, self._fixed, -2, warped, slope, 2 * offset, weight)
        square = offset**2, 2 * gain * offset, -2 * offset, gain**2, 1, -2 * gain
        return Later(lambda: -self._backend.to_host(sums) @ square)


class Correlation(_SecondOrder):
    """For images whose values are linearly related."""

    label = "correlation"
    faint_force = 1e-2

    def evaluate(self, warped: Array, weight: Array | None, slope: Array) -> Scalar:
        pair = Moments.of(self._vectors.pair_sums(self._fixed, warped, weight))
        spread = pair.moving_variance + 1e-12
        norm = math.sqrt((pair.fixed_variance + 1e-12) * spread)
        by_fixed, by_moving = 1 / norm, -pair.covariance / (spread * norm)
        offset = -by_fixed * pair.fixed_mean - by_moving * pair.moving_mean
        self._vectors.combine(by_fixed, self._fixed, by_moving, warped, slope, offset, weight)
        return pair.weight * pair.covariance / norm


class Kappa(_SecondOrder):
    """For two masks: `2 sum(f m) / (sum(f f) + sum(m m))`, which for 0 and 1 is their Dice.

    With the squares, equal images are still the best match after they have been smoothed.
    """

    label = "kappa"
    faint_force = 1e-2

    def evaluate(self, warped: Array, weight: Array | None, slope: Array) -> Scalar:
        sums = self._vectors.pair_sums(self._fixed, warped, weight)
        count, _, _, ff, mm, fm = self._backend.to_host(sums).tolist()
        kappa, factor = 2 * fm / (ff + mm + 1e-9), 2 * count / (ff + mm + 1e-9)
        self._vectors.combine(factor, self._fixed, -kappa * factor, warped, slope, weight=weight)
        return count * kappa
