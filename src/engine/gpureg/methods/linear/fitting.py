"""Improving a matrix within a model."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from gpureg.optimise.bfgs import Bfgs
from gpureg.terms.images import SampledImageTerm, Samples
from gpureg.terms.models import MatrixModel
from gpureg.terms.term import Objective, Term

# Two images always agree on a small enough overlap, so it may shrink only so far.
_MIN_OVERLAP_KEPT = 0.3


class Fit:
    """An ascent of weighted samples. `matrix` is the best yet, with its `value` and `overlap`.

    `others` are further terms, each with its weight.
    """

    def __init__(
        self,
        samples: Sequence[tuple[Samples, float]],
        model: MatrixModel,
        longest_step: Callable[[], float],
        tolerance: float,
        others: Sequence[tuple[Term[MatrixModel], float]] = (),
    ) -> None:
        self._model, self._objective = model, Objective(model)
        self._terms = [SampledImageTerm(pair) for pair, _ in samples]
        for term, (_, weight) in zip(self._terms, samples, strict=True):
            self._objective.add(term, weight)
        for other, weight in others:
            self._objective.add(other, weight)
        self._ascent = Bfgs(model.parameters.copy(), longest_step, tolerance)
        self.matrix, self.value, self.overlap, self.steps_taken = model.matrix, -np.inf, 0.0, 0
        self._least_overlap, self._handedness = 0.0, np.linalg.det(self.matrix)

    @property
    def is_done(self) -> bool:
        return self._ascent.is_done

    def steps(self) -> Iterator["Fit"]:
        """This fit after each step that gains, and first where it starts."""
        while not self.is_done:
            self.try_next()
            if self.conclude():
                yield self

    def try_next(self) -> None:
        self._model.parameters[...] = self._ascent.trial
        self._objective.measure()

    def conclude(self) -> bool:
        """Wait for what `try_next` measured, and say whether it gained."""
        value, overlap, matrix = (
            float(self._objective.value),
            self._terms[0].overlap,
            self._model.matrix,
        )
        self._least_overlap = self._least_overlap or _MIN_OVERLAP_KEPT * overlap
        if overlap < self._least_overlap or np.linalg.det(matrix) * self._handedness <= 0:
            value = -np.inf
        if has_gained := self._ascent.tell(value, self._objective.gradient()):
            self.matrix, self.value, self.overlap = matrix, value, overlap
            self.steps_taken += 1
        return has_gained


def fit_together(fits: Sequence[Fit], steps: int) -> None:
    """Take up to so many steps with each. In step, so that a GPU is waited for once a round."""
    while going := [fit for fit in fits if not fit.is_done and fit.steps_taken < steps]:
        for fit in going:
            fit.try_next()
        for fit in going:
            fit.conclude()
