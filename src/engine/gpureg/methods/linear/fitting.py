"""Improving a matrix within a model."""

from collections.abc import Callable, Iterator

import numpy as np

from gpureg.methods.linear.model import LinearModel
from gpureg.methods.linear.samples import SampledSimilarity
from gpureg.optimise.bfgs import ascend

# Two images always agree on a small enough overlap, so it may shrink only so far.
_MIN_OVERLAP_KEPT = 0.3


def fit(
    similarity: SampledSimilarity,
    model: LinearModel,
    start: np.ndarray,
    longest_step: Callable[[], float],
    tolerance: float,
) -> Iterator[tuple[np.ndarray, float]]:
    """Yield ever better matrices `start @ model.matrix(...)`, each with its similarity."""
    least_overlap = None

    def objective(parameters: np.ndarray) -> tuple[float, np.ndarray]:
        nonlocal least_overlap
        correction = model.matrix(parameters)
        value, by_matrix, overlap = similarity.evaluate(start @ correction)
        least_overlap = least_overlap or _MIN_OVERLAP_KEPT * overlap
        if overlap < least_overlap or np.linalg.det(correction) <= 0:
            value = -np.inf
        by_correction = start[:3, :3].T @ by_matrix
        return value, np.einsum("pij,ij->p", model.derivatives(parameters), by_correction)

    for parameters, value in ascend(objective, np.zeros(model.size), longest_step, tolerance):
        yield start @ model.matrix(parameters), value
