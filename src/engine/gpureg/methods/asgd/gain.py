"""The step size of Klein et al. (2009), which falls only while the gradients disagree."""

import math
from collections.abc import Callable, Sequence

from gpureg.backends import Array

_DELAY = 20  # A
_SIGMOID_WIDTH = 0.1  # of the spread that noise gives the product of two gradients


class AdaptiveGain:
    """The gain is `a / (A + t + 1)`. Time t runs on after opposed gradients, and else runs back.

    Its constants come from a few `gradients` that were sampled at the level's start.
    """

    def __init__(self, gradients: Sequence[Array], longest_move: Callable[[Array], float]) -> None:
        count = len(gradients)
        mean = sum(gradients[1:], gradients[0]) / count
        errors = [gradient - mean for gradient in gradients]
        noise = sum(_dot(error, error) for error in errors) / (count - 1)
        signal = max(_dot(mean, mean) - noise / count, 0)
        products = [_dot(a, b) ** 2 for i, a in enumerate(errors) for b in errors[:i]]
        self._width = _SIGMOID_WIDTH * math.sqrt(sum(products) / len(products)) + 1e-300
        self._back = 0.99 - 0.98 * signal / (signal + noise + 1e-300)
        move = sum(map(longest_move, gradients)) / count
        self._per_millimetre = 1 / move if move > 0 else 0.0
        self._last = mean * 0
        self.time = 0.0

    def next(self, gradient: Array, first_move: float) -> float:
        """The gain for this gradient, if one at time 0 may move a point by `first_move`."""
        self.time = max(self.time + self._sigmoid(-_dot(gradient, self._last)), 0)
        self._last[...] = gradient
        return first_move * self._per_millimetre * (_DELAY + 1) / (_DELAY + self.time + 1)

    def _sigmoid(self, x: float) -> float:
        """From `-back` through 0 to 1."""
        falling = math.exp(min(-x / self._width, 50))
        return (1 + self._back) / (1 + falling / self._back) - self._back


def _dot(a: Array, b: Array) -> float:
    return float((a * b).sum())
