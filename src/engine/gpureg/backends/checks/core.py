"""Cases for sampling, points, filters, fields, correlation and histograms."""

from typing import Any

import numpy as np
from numpy.random import Generator

from gpureg.backends.backend import Backend
from gpureg.backends.checks.inputs import MATRIX, POINT_COUNT, SHAPE, SHAPES, noise, points_round
from gpureg.backends.constants import AdamRates


def warp(backend: Backend, rng: Generator) -> list[Any]:
    results = []
    for shape in SHAPES:
        image, warped, resampled = (
            noise(backend, rng, shape),
            backend.empty(SHAPE),
            backend.empty(SHAPE),
        )
        backend.sampling.warp(image, MATRIX, noise(backend, rng, (3, *SHAPE), -2, 2), warped)
        backend.sampling.resample(image, MATRIX, resampled)
        results += [warped, resampled]
    return results


def sample(backend: Backend, rng: Generator) -> list[Any]:
    image, points = noise(backend, rng, SHAPE), points_round(backend, rng, SHAPE)
    filled, values, inside = (backend.empty(POINT_COUNT) for _ in range(3))
    gradients, indices = backend.empty((3, POINT_COUNT)), backend.empty(POINT_COUNT, np.int64)
    bounds = np.array([(-1, 0, 2), SHAPE])
    backend.sampling.sample(image, MATRIX, points, -1.0, filled)
    backend.sampling.sample_with_gradient(
        image, MATRIX, bounds, points, values, gradients, inside, image
    )
    backend.sampling.nearest(SHAPE, MATRIX, points, indices)
    return [filled, values, gradients, inside, indices]


def move_points(backend: Backend, rng: Generator) -> list[Any]:
    field, grid = noise(backend, rng, (3, *SHAPE), -0.15, 0.15), backend.empty((3, *SHAPE))
    backend.points.fill_grid(MATRIX, grid)
    backend.points.transform(MATRIX, grid.reshape(3, -1))
    results = [grid]
    for move in backend.points.displace, backend.points.undisplace:
        for extend in True, False:
            results.append(points_round(backend, rng, SHAPE))
            move(field, MATRIX, extend, results[-1])
    return results


def moments(backend: Backend, rng: Generator) -> list[Any]:
    vectors, weights = noise(backend, rng, (3, POINT_COUNT)), noise(backend, rng, (POINT_COUNT,))
    return [backend.points.moments(vectors, weights, points_round(backend, rng, SHAPE))]


def gaussian(backend: Backend, rng: Generator) -> list[Any]:
    results = []
    for shape, sigmas in ((3, *SHAPE), (0.8, 1.2, 0.0)), (SHAPES[1], (1.0, 0.9, 1.3)):
        results.append(backend.empty(shape))
        backend.filters.gaussian(noise(backend, rng, shape), np.array(sigmas), results[-1])
    return results


def wide_gaussian(backend: Backend, rng: Generator) -> list[Any]:
    out = backend.empty((2, *SHAPE))
    backend.filters.gaussian(noise(backend, rng, out.shape), np.array([6.0, 5.0, 9.0]), out)
    return [out]


def flow_step(backend: Backend, rng: Generator) -> list[Any]:
    results, lengths = [], np.array([2.0, 1.0, 1.5])
    for shape in SHAPES:
        force, power, composed = (
            backend.empty((3, *shape)),
            noise(backend, rng, shape),
            backend.empty((3, *shape)),
        )
        backend.fields.image_force(
            noise(backend, rng, shape), noise(backend, rng, shape, -9, 9), lengths, force
        )
        velocity = noise(backend, rng, (3, *shape), -1, 1)
        rates = AdamRates(0.7, 0.9, 1.5, 2.0, 0.03, 0.9)
        backend.fields.adapt_step(force, velocity, power, lengths, rates)
        backend.fields.compose(noise(backend, rng, (3, *shape), -3, 3), force, composed)
        results += [force, velocity, power, composed]
    return results


def folds(backend: Backend, rng: Generator) -> list[Any]:
    field = noise(backend, rng, (3, *SHAPE), -0.4, 0.4)
    marks, determinants = backend.empty(SHAPE), backend.empty(SHAPE)
    count = backend.fields.find_folds(field, 0.02, marks)
    backend.fields.determinants(field, determinants)
    return [count, marks, determinants]


def local_correlation(backend: Backend, rng: Generator) -> list[Any]:
    results, kernels = [], backend.correlation
    for shape, weight in zip(SHAPES, (noise(backend, rng, SHAPE), None), strict=True):
        fixed, warped, slope = (
            noise(backend, rng, shape),
            noise(backend, rng, shape),
            backend.empty(shape),
        )
        scratch = kernels.workspace(shape)
        results += [
            kernels.local_correlation(
                fixed, warped, weight, 2, 1e-4, (0.5, 1.2, -0.1), scratch, slope
            ),
            slope,
        ]
    return results


def histogram(backend: Backend, rng: Generator) -> list[Any]:
    results, kernels = [], backend.histogram
    for weight in noise(backend, rng, SHAPE), None:
        fixed, slope = noise(backend, rng, SHAPE), backend.empty(SHAPE)
        moving = noise(backend, rng, SHAPE) * fixed
        results += [kernels.mutual_information(fixed, moving, weight, 16, slope), slope]
        samples = noise(backend, rng, (POINT_COUNT,)), points_round(backend, rng, SHAPE)
        bounds, work = np.array([(-1, 0, 2), SHAPE]), backend.empty((6, POINT_COUNT))
        sums = kernels.information_by_matrix(*samples, moving, weight, MATRIX, bounds, 12, work)
        results += np.split(backend.to_host(sums), [1, 2])
    return results


def vectors(backend: Backend, rng: Generator) -> list[Any]:
    kernels, results = backend.vectors, []
    a, b = noise(backend, rng, SHAPE, -2, 1), noise(backend, rng, SHAPE)
    for weight in noise(backend, rng, SHAPE), None:
        results += [kernels.inner(b, weight), kernels.pair_sums(a, b, weight, -1, 3)]
        results.append(backend.empty(SHAPE))
        kernels.combine(0.5, a, -2, b, results[-1], 0.3, weight)
    return [*results, kernels.largest(a)]


def intensities(backend: Backend, rng: Generator) -> list[Any]:
    (depth, height, _), out = SHAPE, backend.empty(SHAPE)
    source, steps = noise(backend, rng, (out.size,), -9, 9), (-1, depth, depth * height)
    backend.intensities.rescale(source, depth - 1, steps, (-3.0, 8.0), out)
    other, weight = noise(backend, rng, SHAPE), noise(backend, rng, SHAPE)
    edges = [backend.intensities.opposed_edges(out, other, w, 0.1, 0.02) for w in (weight, None)]
    seen = backend.empty(SHAPE)
    backend.intensities.cover(SHAPE, MATRIX, weight, seen)
    backend.intensities.fill_gaps(out, seen, 0.5, other)
    return [out, seen, other, *edges]


CASES = (
    warp,
    sample,
    move_points,
    moments,
    gaussian,
    wide_gaussian,
    flow_step,
    folds,
    local_correlation,
    histogram,
    vectors,
    intensities,
)
