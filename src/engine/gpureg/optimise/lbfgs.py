"""Limited-memory BFGS, for a smooth function of a lattice's many parameters."""

from typing import Any

import numpy as np

from gpureg.backends import Array
from gpureg.terms.term import Objective

_MEMORY = 5
_TRIALS = 5
_SUFFICIENT_GAIN = 1e-4


class Lbfgs:
    """The two loops run on the inner products of the stored vectors (Chen 2014), so that a GPU is
    waited for once to find a direction. The model is left where it was last measured."""

    def __init__(self, objective: Objective[Any]) -> None:
        self._objective, self._model = objective, objective.model
        self.value = float(objective.measure())
        self._gradient = objective.gradient().copy()
        self._pairs: list[tuple[Array, Array]] = []
        self._products = np.zeros((1, 1))

    def advance(self, longest_step: float) -> bool:
        """Change no parameter by more than `longest_step`. Says whether that gained."""
        objective, model = self._objective, self._model
        direction, slope, is_scaled = self._direction()
        if not slope > 0:
            return False
        start, length = model.parameters.copy(), longest_step / float(model.largest(direction))
        length = min(length, 1.0) if is_scaled else length / 2
        for _ in range(_TRIALS):
            model.step(start, length, direction)
            if (
                gain := float(objective.measure()) - self.value
            ) > _SUFFICIENT_GAIN * length * slope:
                self.value += gain
                self._remember(start, objective.gradient())
                return True
            length *= np.clip(0.5 / (1 - gain / (length * slope)), 0.1, 0.5)
        model.parameters[...] = start
        objective.measure()
        return False

    def _remember(self, start: Array, gradient: Array) -> None:
        combine, change = self._model.backend.vectors.combine, self._gradient
        combine(1, self._model.parameters, -1, start, start)
        combine(1, change, -1, gradient, change)
        self._pairs.append((start, change))
        self._gradient = gradient.copy()

    def _direction(self) -> tuple[Array, float, bool]:
        """With the slope along it, and whether any curvature has given it a length."""
        self._update_products()
        products, count = self._products, len(self._pairs)
        weights = np.zeros(2 * count + 1)
        weights[-1] = 1
        curved = [k for k in range(0, 2 * count, 2) if products[k, k + 1] > 0]
        shares = {}
        for k in reversed(curved):
            shares[k] = products[k] @ weights / products[k, k + 1]
            weights[k + 1] -= shares[k]
        if curved:
            weights *= (
                products[curved[-1], curved[-1] + 1] / products[curved[-1] + 1, curved[-1] + 1]
            )
        for k in curved:
            weights[k] += shares[k] - products[k + 1] @ weights / products[k, k + 1]
        backend = self._model.backend
        direction = backend.zeros(self._gradient.shape)
        for weight, vector in zip(weights.tolist(), self._vectors(), strict=True):
            backend.vectors.combine(1, direction, weight, vector, direction)
        return direction, float(products[-1] @ weights), bool(curved)

    def _vectors(self) -> list[Array]:
        """Each step and the fall of the gradient over it, oldest first; then the gradient."""
        return [*(vector for pair in self._pairs for vector in pair), self._gradient]

    def _update_products(self) -> None:
        """Only the newest pair and the gradient have changed."""
        known = self._products[:-1, :-1]
        if len(self._pairs) > _MEMORY:
            self._pairs, known = self._pairs[1:], known[2:, 2:]
        vectors, old = self._vectors(), len(known)
        asked = {
            (row, column): self._model.inner(vectors[row], vectors[column])
            for row in range(old, len(vectors))
            for column in range(row + 1)
        }
        self._products = np.pad(known, (0, len(vectors) - old))
        for (row, column), product in asked.items():
            self._products[row, column] = self._products[column, row] = float(product)
