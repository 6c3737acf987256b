"""Cases for the search among neighbours."""

from typing import Any

import numpy as np
from numpy.random import Generator

from gpureg.backends.backend import Backend
from gpureg.backends.checks.inputs import SHAPES, noise


def best_moves(backend: Backend, rng: Generator) -> list[Any]:
    kernels, results = backend.search, []
    for shape, side in zip(SHAPES, (6, 19), strict=True):
        fixed, warped = noise(backend, rng, shape), noise(backend, rng, shape, -0.1, 1.1)
        weight = noise(backend, rng, shape) if shape[0] > 1 else None
        counts, moves = (
            kernels.count_pairs(fixed, warped, weight, side, 24),
            backend.empty((3, *shape)),
        )
        scores = noise(backend, rng, counts.shape, -2, 2)
        kernels.best_moves(
            fixed, warped, scores, side, weight is None, np.array([1.5, 1, 1]), moves
        )
        kernels.rescale(moves, 0.4)
        pointwise, information = kernels.pointwise_scores(counts)
        results += [counts, moves, pointwise, float(information)]
    return results


CASES = [best_moves]
