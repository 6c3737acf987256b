"""Conjugate gradient ascent with a line search."""

from __future__ import annotations

from typing import TYPE_CHECKING

from gpureg.backends import Array

if TYPE_CHECKING:
    from gpureg.methods.ffd.objective import Objective
    from gpureg.methods.ffd.settings import FfdSettings

_TRIALS = 6
_SHORTEST_STEP = 0.002  # voxels
_PATIENCE = 4


class ConjugateAscent:
    """Polak and Ribière's directions. Steps are the longest move of a control point."""

    def __init__(self, objective: Objective, voxel_size: float) -> None:
        self._objective, self._voxel_size = objective, voxel_size
        self._step = voxel_size
        self._last: tuple[Array, Array] | None = None
        self._gains: list[float] = []
        self._is_stuck = False
        objective.warp()

    def advance(self, settings: FfdSettings) -> None:
        self._objective.reweigh()
        gradient = self._objective.gradient(settings)
        direction = self._conjugate(gradient)
        gain = self._search(direction, _dot(gradient, direction), settings)
        self._is_stuck = gain == 0 and direction is gradient
        self._last = (gradient, direction) if gain else None
        self._gains.append(gain)

    def has_converged(self, tolerance: float) -> bool:
        """Whether even the gradient leads nowhere, or the last iterations have added little."""
        is_slow = max(self._gains[-_PATIENCE:]) < tolerance * sum(self._gains)
        return self._is_stuck or is_slow

    def _conjugate(self, gradient: Array) -> Array:
        if self._last is None:
            return gradient
        last_gradient, last_direction = self._last
        share = _dot(gradient, gradient - last_gradient) / _dot(last_gradient, last_gradient)
        direction = gradient + share * last_direction
        return direction if share > 0 and _dot(direction, gradient) > 0 else gradient

    def _search(self, direction: Array, slope: float, settings: FfdSettings) -> float:
        """Move along the direction, and return the gain; without one, stay.

        The slope and one trial give a parabola. The trial stands if it is near that one's top.
        """
        objective, longest = self._objective, float(abs(direction).max())
        if not slope > 0:
            return 0.0
        start, base = objective.spline.coefficients.copy(), objective.value(settings)
        limit, slope = settings.step * self._voxel_size, slope / longest

        def gain_at(step: float) -> float:
            objective.spline.coefficients[...] = start + step / longest * direction
            objective.warp()
            return objective.value(settings) - base

        step = min(self._step, limit)
        for trial in range(_TRIALS):
            gain = gain_at(step)
            shortfall = max(1 - gain / (slope * step), 1e-3)
            top = min(max(step / (2 * shortfall), step / 8), 3 * step, limit)
            if gain > 0 and (trial or 0.7 * step <= top <= 1.5 * step):
                self._step = top
                return gain
            if (step := top) < _SHORTEST_STEP * self._voxel_size:
                break
        gain_at(0.0)
        return 0.0


def _dot(a: Array, b: Array) -> float:
    return float((a * b).sum(dtype="float64"))
