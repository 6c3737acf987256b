"""Cases for B-spline transforms, their lattices, cubic interpolation and random samples."""

from typing import Any

import numpy as np
from numpy.random import Generator

from gpureg.backends.backend import Backend
from gpureg.backends.checks.inputs import MATRIX, POINT_COUNT, SHAPE, SHAPES, noise, points_round
from gpureg.backends.spline_taps import RUN, spline_taps


def scattered(backend: Backend, rng: Generator) -> list[Any]:
    results = []
    for shape in SHAPES:
        coefficients = noise(backend, rng, (3, *shape), -0.3, 0.3)
        for move in backend.spline.displace, backend.spline.undisplace:
            for extend in True, False:
                results.append(points_round(backend, rng, shape))
                move(coefficients, MATRIX, extend, results[-1])
        vectors, weights = (
            noise(backend, rng, (3, POINT_COUNT)),
            noise(backend, rng, (POINT_COUNT,)),
        )
        results.append(backend.empty((3, *shape)))
        backend.spline.spread(vectors, weights, results[-2], MATRIX, results[-1])
    return results


def separable(backend: Backend, rng: Generator) -> list[Any]:
    source, results = noise(backend, rng, (3, *SHAPE)), []
    for axis, length in enumerate(SHAPE, 1):
        results.append(backend.empty((*source.shape[:axis], 19, *source.shape[axis + 1 :])))
        taps = spline_taps(rng.uniform(-1, length, 19), length).on(backend)
        backend.lattice.apply_taps(source, axis, taps, results[-1])
    for rows, columns in (19, 45), (5, 9):
        sizes = zip((rows, columns), SHAPE[1:], strict=True)
        in_plane = [spline_taps(rng.uniform(0, n, count), n).on(backend) for count, n in sizes]
        results.append(backend.empty((3, SHAPE[0], rows, columns)))
        backend.lattice.apply_in_planes(source, in_plane[0], in_plane[1], results[-1])
    bands, product = noise(backend, rng, (3, 3, 5, max(SHAPE))), backend.empty(source.shape)
    return [*results, backend.lattice.bend(source, bands, product), product]


def runs(backend: Backend, rng: Generator) -> list[Any]:
    starts = np.argwhere(rng.random((SHAPE[1], 20, 3)) < 0.5)[:, [1, 0, 2]] * (1, 1, RUN)
    count, chosen = len(starts) * RUN, backend.asarray(starts, np.int32)
    taps = spline_taps(np.linspace(0, 6, 20), SHAPE[0]).on(backend)
    points, planes = backend.empty((3, count)), backend.empty((3, *SHAPE))
    backend.lattice.expand_runs(noise(backend, rng, (3, *SHAPE)), taps, chosen, MATRIX, points)
    backend.lattice.gather_runs(points, noise(backend, rng, (count,)), taps, chosen, planes)
    return [points, planes]


def cubic(backend: Backend, rng: Generator) -> list[Any]:
    results = []
    for shape in SHAPES:
        spline = backend.cubic_sampling.prefilter(rng.random(shape))
        results.append(backend.empty(POINT_COUNT))
        points = points_round(backend, rng, shape)
        backend.cubic_sampling.sample(spline, MATRIX, points, -1.0, results[-1])
    return results


def draws(backend: Backend, rng: Generator) -> list[Any]:
    voxels = backend.asarray(np.flatnonzero(rng.random(SHAPE) < 0.3), np.int32)
    points = backend.empty((3, POINT_COUNT))
    backend.draws.draw(voxels, SHAPE, int(rng.integers(2**63)), points)
    return [points]


def tiled_histograms(backend: Backend, rng: Generator) -> list[Any]:
    samples = [noise(backend, rng, (POINT_COUNT,), low, 1.1) for low in (-0.1, -0.1, 0)]
    tiles = backend.asarray(rng.integers(-1, 5, POINT_COUNT), np.int32)
    counts, slope = backend.zeros((5, 12, 12), np.float64), backend.empty(POINT_COUNT)
    backend.tiled_histogram.accumulate(*samples, tiles, counts)
    logs = backend.empty((2, *counts.shape))
    entropies = backend.tiled_histogram.entropies(counts, 0.05, logs)
    backend.tiled_histogram.slope(*samples, tiles, logs, (1.2, -0.7), slope)
    return [counts, slope, entropies, logs]


CASES = (scattered, separable, runs, cubic, draws, tiled_histograms)
