"""Conjugate gradient ascent with a line search."""

from typing import Any

from gpureg.terms.term import Objective

_TRIALS = 6
_SHORTEST_STEP = 0.002  # voxels
_PATIENCE = 4


class ConjugateAscent:
    """Polak and Ribière's directions. Steps are the greatest change of any parameter, in voxels.

    The objective must have been measured, and is left measured where the model is.
    """

    def __init__(self, objective: Objective[Any], voxel_size: float) -> None:
        self._objective, self._model, self._voxel_size = objective, objective.model, voxel_size
        self._step, parameters = voxel_size, objective.model.parameters
        self._start, self._direction, self._last_gradient = (
            objective.model.backend.zeros(parameters.shape) for _ in range(3)
        )
        self._last_square = 0.0
        self._gains: list[float] = []
        self._is_stuck = False

    def advance(self, longest_step: float) -> None:
        slope, is_steepest = self._turn()
        gain = self._search(slope, longest_step * self._voxel_size) if slope > 0 else 0.0
        self._is_stuck = gain == 0 and is_steepest
        self._last_square *= gain > 0
        self._gains.append(gain)

    def has_converged(self, tolerance: float) -> bool:
        """Whether even the gradient leads nowhere, or the last iterations have added little."""
        is_slow = max(self._gains[-_PATIENCE:]) < tolerance * sum(self._gains)
        return self._is_stuck or is_slow

    def _turn(self) -> tuple[float, bool]:
        """Set the next direction. Return the slope along it, and whether it is the gradient."""
        gradient, model = self._objective.gradient(), self._model
        along = model.inner(gradient, self._direction)
        sums = model.backend.vectors.pair_sums(gradient, self._last_gradient, None)
        (*_, square, _, with_last), along_last = model.backend.to_host(sums).tolist(), float(along)
        share = max(square - with_last, 0) / self._last_square if self._last_square else 0.0
        if square + share * along_last <= 0:
            share = 0.0
        model.backend.vectors.combine(1, gradient, share, self._direction, self._direction)
        self._last_gradient[...], self._last_square = gradient, square
        return square + share * along_last, not share

    def _search(self, slope: float, limit: float) -> float:
        """Move along the direction, and return the gain; without one, stay.

        The slope and one trial give a parabola. The trial stands if it is near that one's top.
        """
        objective, model = self._objective, self._model
        longest, base = float(model.largest(self._direction)), float(objective.value)
        self._start[...], slope = model.parameters, slope / longest

        def gain_at(step: float) -> float:
            model.step(self._start, step / longest, self._direction)
            return float(objective.measure()) - base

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
