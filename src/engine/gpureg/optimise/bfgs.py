"""Maximising a smooth function of a few numbers, one step at a time."""

from collections.abc import Callable, Iterator

import numpy as np

Objective = Callable[[np.ndarray], tuple[float, np.ndarray]]

_SUFFICIENT_GAIN = 1e-4
_BACKTRACK = 0.35


def ascend(
    objective: Objective, start: np.ndarray, longest_step: Callable[[], float], tolerance: float
) -> Iterator[tuple[np.ndarray, float]]:
    """BFGS with a backtracking line search. Yields each position and its value, the start first.

    It ends when steps longer than `tolerance` no longer gain.
    """
    position, (value, gradient) = start, objective(start)
    yield position, value
    identity, curvature, short_steps = np.eye(len(start)), None, 0
    while short_steps < 2 and gradient.any():
        step = gradient if curvature is None else curvature @ gradient
        length = float(np.linalg.norm(step))
        if curvature is None or length > longest_step():
            step = step * (longest_step() / length)
        while True:
            new_value, new_gradient = objective(position + step)
            if new_value >= value + _SUFFICIENT_GAIN * (step @ gradient):
                break
            step = step * _BACKTRACK
            if np.linalg.norm(step) < tolerance / 2:
                return
        change = gradient - new_gradient
        if (bend := step @ change) > 1e-12 * np.linalg.norm(step) * np.linalg.norm(change):
            if curvature is None:
                curvature = identity * bend / (change @ change)
            projection = identity - np.outer(step, change) / bend
            curvature = projection @ curvature @ projection.T + np.outer(step, step) / bend
        elif curvature is not None:
            curvature = curvature * 2
        position, value, gradient = position + step, new_value, new_gradient
        short_steps = short_steps + 1 if np.linalg.norm(step) < tolerance else 0
        yield position, value
