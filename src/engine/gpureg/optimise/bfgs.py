"""BFGS with a backtracking line search, for a smooth function of a few numbers."""

from collections.abc import Callable

import numpy as np

_SUFFICIENT_GAIN = 1e-4
_BACKTRACK = 0.35


class Bfgs:
    """Asks for the function at `trial`, and is told of it. So several can wait for a GPU at once.

    `position` is the best so far. It `is_done` when steps longer than `tolerance` no longer gain.
    """

    def __init__(
        self, start: np.ndarray, longest_step: Callable[[], float], tolerance: float
    ) -> None:
        self.position, self.value, self.is_done = start, -np.inf, False
        self._longest_step, self._tolerance = longest_step, tolerance
        self._gradient: np.ndarray | None = None
        self._inverse_curvature: np.ndarray | None = None
        self._step: np.ndarray | None = np.zeros(len(start))
        self._short_steps = 0

    @property
    def trial(self) -> np.ndarray:
        if self._step is None:
            self._step = self._next_step()
        return self.position + self._step

    def tell(self, value: float, gradient: np.ndarray) -> bool:
        """Say whether the trial is the new position. The first always is."""
        trial, step = self.trial, self._step
        assert step is not None
        if self._gradient is not None:
            if not value >= self.value + _SUFFICIENT_GAIN * (step @ self._gradient):
                self._step = step * _BACKTRACK
                self.is_done = _length(self._step) < self._tolerance / 2
                return False
            self._learn(step, self._gradient - gradient)
            self._short_steps = self._short_steps + 1 if _length(step) < self._tolerance else 0
        self.position, self.value, self._gradient, self._step = trial, value, gradient, None
        self.is_done = self._short_steps >= 2 or not gradient.any()
        return True

    def _next_step(self) -> np.ndarray:
        gradient, inverse, longest = self._gradient, self._inverse_curvature, self._longest_step()
        assert gradient is not None
        step = gradient if inverse is None else inverse @ gradient
        length = _length(step)
        return step * (longest / length) if inverse is None or length > longest else step

    def _learn(self, step: np.ndarray, change: np.ndarray) -> None:
        inverse, bend = self._inverse_curvature, step @ change
        if bend > 1e-12 * _length(step) * _length(change):
            identity = np.identity(len(step))
            if inverse is None:
                inverse = identity * bend / (change @ change)
            projection = identity - step[:, None] * (change / bend)
            inverse = projection @ inverse @ projection.T + step[:, None] * (step / bend)
            self._inverse_curvature = inverse
        elif inverse is not None:
            self._inverse_curvature = inverse * 2


def _length(vector: np.ndarray) -> float:
    return float(vector @ vector) ** 0.5
