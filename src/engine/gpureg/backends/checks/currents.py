"""Cases for particles, currents and the fluid."""

from typing import Any

import numpy as np
from numpy.random import Generator

from gpureg.backends.backend import Backend
from gpureg.backends.checks.inputs import MATRIX, POINT_COUNT, SHAPE, SHAPES, noise, points_round


def splat_and_interpolate(backend: Backend, rng: Generator) -> list[Any]:
    points, vectors = points_round(backend, rng, SHAPE), noise(backend, rng, (3, POINT_COUNT), -1)
    lattices = {
        way: noise(backend, rng, (*SHAPE, 4)) for way in ("sorted", "fixed-point", "shared")
    }
    for way, lattice in lattices.items():
        backend.particles.splat(points, vectors, MATRIX, way, lattice)
    values, slopes = backend.empty(points.shape), backend.empty(points.shape)
    backend.particles.interpolate(lattices["shared"], MATRIX, points, vectors, values, slopes)
    return [*lattices.values(), values, slopes]


def convolve(backend: Backend, rng: Generator) -> list[Any]:
    lattice, out = noise(backend, rng, (*SHAPE, 4)), backend.empty((*SHAPE, 4))
    product = backend.particles.convolve(lattice, [rng.random(n) for n in (9, 4, 5)], out)
    return [float(product), out]


def cells(backend: Backend, rng: Generator) -> list[Any]:
    vertices, results = noise(backend, rng, (3, 50)), []
    for corners in 1, 2, 3:
        indices = backend.asarray(rng.integers(50, size=(300, corners)), np.int32)
        (centres, vectors), sums = backend.empty((2, 3, 300)), backend.empty((2, 3, 300))
        gradient, particles = backend.empty((3, 50)), (centres, vectors)
        backend.currents.measure(vertices, indices, 0.7, *particles)
        backend.currents.exact_sums(particles, corners == 2, 0.3, particles, sums)
        backend.currents.vertex_gradient(vertices, indices, 0.7, *sums, gradient)
        results += [centres, vectors, *sums, gradient]
    return results


def fluid(backend: Backend, rng: Generator) -> list[Any]:
    results = []
    for shape in SHAPES:
        force = noise(backend, rng, (3, *shape))
        lattice = noise(backend, rng, (*(n + 3 for n in shape), 4))
        backend.fluid.add_lattice(lattice, force)
        squares, sines = ([noise(backend, rng, (n,)) for n in shape] for _ in range(2))
        backend.fluid.divide_spectrum(force, squares, sines, 0.3)
        results += [force, lattice]
    return results


CASES = (splat_and_interpolate, convolve, cells, fluid)
