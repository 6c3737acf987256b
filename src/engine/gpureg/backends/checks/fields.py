"""Cases for filters, fields and correlation."""

from typing import Any

import numpy as np
from numpy.random import Generator

from gpureg.backends.backend import Backend
from gpureg.backends.checks.inputs import SHAPE, SHAPES, noise


def mend_folds(backend: Backend, rng: Generator) -> list[Any]:
    """The last field has more folds than one block takes on."""
    results = []
    for shape, size in (SHAPES[0], 0.4), (SHAPES[1], 0.6), ((17, 23, 29), 0.9):
        field = noise(backend, rng, (3, *shape), -size, size)
        left = backend.fields.mend_folds(field, 0.02, backend.empty(field.shape))
        results += [float(left), field]
    return results


def gaussian_of_mixed_widths(backend: Backend, rng: Generator) -> list[Any]:
    results = []
    for sigmas in (4.9, 4.9, 4.9), (1.0, 6.0, 0.0), (7.0, 1.0, 6.0):
        results.append(backend.empty((5, 35, 37)))
        backend.filters.gaussian(noise(backend, rng, (5, 35, 37)), np.array(sigmas), results[-1])
    return results


def correlation_at_the_extreme_radii(backend: Backend, rng: Generator) -> list[Any]:
    results, kernels = [], backend.correlation
    for shape, radius in ((3, 35, 37), 1), (SHAPE, 8):
        fixed, warped, weight, slope = (noise(backend, rng, shape) for _ in range(4))
        settings = radius, 1e-4, (0.5, 1.2, -0.1), kernels.workspace(shape)
        total = kernels.local_correlation(fixed, warped, weight, *settings, slope)
        results += [float(total), slope]
    return results


CASES = (mend_folds, gaussian_of_mixed_widths, correlation_at_the_extreme_radii)
