"""The step size of Klein et al. (2009), which falls only while the gradients disagree."""

import math
from collections.abc import Sequence

import numpy as np

from gpureg.backends import Array
from gpureg.terms.models import Model
from gpureg.terms.term import Objective

_TRIALS = 4
_NUDGED_TRIALS = 2
_DELAY = 20  # A
_SIGMOID_WIDTH = 0.1  # of the spread that noise gives the product of two gradients


class AdaptiveGain:
    """The gain is `a / (A + t + 1)`. Time t runs on after opposed gradients, and else runs back.

    Its constants come from a few `gradients` that were sampled at the level's start. At a gain of
    1, a gradient is expected to move points by up to `move`, and parameters by up to `change`.
    """

    def __init__(
        self, model: Model, gradients: Sequence[Array], move: float, change: float
    ) -> None:
        count, self._model = len(gradients), model
        asked = [[model.inner(a, b) for b in gradients] for a in gradients]
        products = np.array([[*map(float, row)] for row in asked])
        centring = np.eye(count) - 1 / count
        of_errors = centring @ products @ centring
        noise = float(np.trace(of_errors)) / (count - 1)
        signal = max(float(products.mean()) - noise / count, 0)
        spread = math.sqrt(np.mean(of_errors[np.tril_indices(count, -1)] ** 2))
        self._width = _SIGMOID_WIDTH * spread + 1e-300
        self._back = 0.99 - 0.98 * signal / (signal + noise + 1e-300)
        self._per_millimetre, self._change = 1 / move if move > 0 else 0.0, change
        self._last: Array = gradients[0] * 0
        self.time = 0.0

    def next(self, gradient: Array, first_move: float) -> float:
        """The gain for this gradient, if one at time 0 may move a point by `first_move`."""
        agreement, largest = self._model.inner(gradient, self._last), self._model.largest(gradient)
        self.time = max(self.time + self._sigmoid(-float(agreement)), 0)
        self._last[...] = gradient
        decay = (_DELAY + 1) / (_DELAY + self.time + 1)
        # A gradient far beyond those that were expected must not throw the images apart.
        cap = self._change / (float(largest) + 1e-300)
        return first_move * self._per_millimetre * min(decay, cap)

    def _sigmoid(self, x: float) -> float:
        """From `-back` through 0 to 1."""
        falling = math.exp(min(-x / self._width, 50))
        return (1 + self._back) / (1 + falling / self._back) - self._back


def estimate_gain(
    objective: Objective[Model], points: Array, voxel_size: float, rng: np.random.Generator
) -> AdaptiveGain:
    """Near an optimum the gradient says nothing of its size after a step, so it is also sampled
    with the map nudged by a voxel. Moves are measured at `points`."""
    model, start = objective.model, objective.model.parameters.copy()

    def sample() -> Array:
        objective.measure()
        return objective.gradient().copy()

    def sizes(gradient: Array) -> tuple[float, float]:
        return model.longest_move(gradient, points), float(model.largest(gradient))

    gradients = [sample() for _ in range(_TRIALS)]
    found = [sizes(gradient) for gradient in gradients]
    for _ in range(_NUDGED_TRIALS):
        direction = model.like_parameters(rng.standard_normal(start.shape))
        model.step(start, voxel_size / model.longest_move(direction, points), direction)
        found.append(sizes(sample()))
        model.parameters[...] = start
    return AdaptiveGain(model, gradients, *max(found))
