"""The step size of Klein et al. (2009), which falls only while the gradients disagree."""

import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from gpureg.backends import Array

if TYPE_CHECKING:
    from gpureg.methods.asgd.models import Model

_TRIALS = 4
_NUDGED_TRIALS = 2
_DELAY = 20  # A
_SIGMOID_WIDTH = 0.1  # of the spread that noise gives the product of two gradients


class AdaptiveGain:
    """The gain is `a / (A + t + 1)`. Time t runs on after opposed gradients, and else runs back.

    Its constants come from a few `gradients` that were sampled at the level's start. At a gain of
    1, a gradient is expected to move points by up to `move`, and parameters by up to `change`.
    """

    def __init__(self, gradients: Sequence[Array], move: float, change: float) -> None:
        count = len(gradients)
        mean = sum(gradients[1:], gradients[0]) / count
        errors = [gradient - mean for gradient in gradients]
        noise = sum(_dot(error, error) for error in errors) / (count - 1)
        signal = max(_dot(mean, mean) - noise / count, 0)
        products = [_dot(a, b) ** 2 for i, a in enumerate(errors) for b in errors[:i]]
        self._width = _SIGMOID_WIDTH * math.sqrt(sum(products) / len(products)) + 1e-300
        self._back = 0.99 - 0.98 * signal / (signal + noise + 1e-300)
        self._per_millimetre, self._change = 1 / move if move > 0 else 0.0, change
        self._last: Array = mean * 0
        self.time = 0.0

    def next(self, gradient: Array, first_move: float) -> float:
        """The gain for this gradient, if one at time 0 may move a point by `first_move`."""
        self.time = max(self.time + self._sigmoid(-_dot(gradient, self._last)), 0)
        self._last[...] = gradient
        decay = (_DELAY + 1) / (_DELAY + self.time + 1)
        # A gradient far beyond those that were expected must not throw the images apart.
        cap = self._change / (float(abs(gradient).max()) + 1e-300)
        return first_move * self._per_millimetre * min(decay, cap)

    def _sigmoid(self, x: float) -> float:
        """From `-back` through 0 to 1."""
        falling = math.exp(min(-x / self._width, 50))
        return (1 + self._back) / (1 + falling / self._back) - self._back


def estimate_gain(
    model: "Model",
    evaluate: Callable[[], tuple[float, Array]],
    points: Array,
    voxel_size: float,
    rng: np.random.Generator,
) -> AdaptiveGain:
    """Near an optimum the gradient says nothing of its size after a step, so it is also sampled
    with the map nudged by a voxel."""

    def sizes(gradient: Array) -> tuple[float, float]:
        return model.longest_move(gradient, points), float(abs(gradient).max())

    gradients, start = [evaluate()[1].copy() for _ in range(_TRIALS)], model.parameters.copy()
    found = [sizes(gradient) for gradient in gradients]
    for _ in range(_NUDGED_TRIALS):
        direction = model.random_direction(rng)
        model.parameters += direction * (voxel_size / model.longest_move(direction, points))
        found.append(sizes(evaluate()[1]))
        model.parameters[...] = start
    return AdaptiveGain(gradients, *max(found))


def _dot(a: Array, b: Array) -> float:
    return float((a * b).sum())
