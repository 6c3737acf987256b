"""Cases for descriptors, edges and the elastic energy."""

from typing import Any

import numpy as np
from numpy.random import Generator

from gpureg.backends.backend import Backend
from gpureg.backends.checks.inputs import SHAPES, noise


def descriptors(backend: Backend, rng: Generator) -> list[Any]:
    kernels, results = backend.descriptors, []
    for shape, count in zip(SHAPES, (6, 4), strict=True):
        edges = backend.asarray(rng.integers(-2, 3, (count, 6)), np.int32)
        squares, cell = backend.empty((count, *shape)), (min(shape[0], 2), 3, 2)
        out = backend.empty(
            (2 * count + 1, *(-(-n // c) for n, c in zip(shape, cell, strict=True)))
        )
        kernels.edge_differences(noise(backend, rng, shape), edges, squares)
        kernels.describe(squares, edges, 0.01, cell, out)
        results += [squares, out]
    return results


def best_shifts(backend: Backend, rng: Generator) -> list[Any]:
    kernels, results = backend.descriptors, []
    for shape, reach in zip(SHAPES, ((1, 1, 2), (0, 3, 2)), strict=True):
        fixed, moving = (noise(backend, rng, (4, *shape)) for _ in range(2))
        weights = noise(backend, rng, shape), noise(backend, rng, shape)
        costs = backend.empty((int(np.prod(2 * np.array(reach) + 1)), *shape))
        kernels.shift_costs(fixed, moving, weights, reach, 0.8, costs)
        results.append(costs)
        for radius in 1, 9:
            results.append(backend.empty((5, *shape)))
            given, guess = noise(backend, rng, costs.shape), noise(backend, rng, (3, *shape))
            kernels.best_shifts(given, reach, radius, guess, 0.02, results[-1])
    return results


def edge_tensors(backend: Backend, rng: Generator) -> list[Any]:
    results = []
    for shape, channels in zip(SHAPES, (6, 3), strict=True):
        image, weight = noise(backend, rng, shape), noise(backend, rng, shape, 0.5)
        out = backend.empty((channels, *shape))
        results += [backend.edges.edge_tensors(image, weight, 0.02, out), out]
    return results


def elastic(backend: Backend, rng: Generator) -> list[Any]:
    kernels, results = backend.elastic, []
    for shape in SHAPES:
        fixed, warped, weight, slope = (noise(backend, rng, shape) for _ in range(4))
        own, means, gradient = (backend.empty((3, *shape)) for _ in range(3))
        for other, out in (fixed, own), (warped, means):
            kernels.products(fixed, other, gradient)
            backend.filters.gaussian(gradient, 1.0, out)
        results.append(kernels.fit_windows(own, means, weight, 0.1))
        kernels.window_slope(fixed, warped, means, slope)
        results.append(kernels.total_variation(own, np.array([2.0, 1, 0.5]), 0.01, gradient))
        results += [means, slope, gradient]
    return results


CASES = (descriptors, best_shifts, edge_tensors, elastic)
