"""Cases for multigrid, transport and misfit."""

from typing import Any

from numpy.random import Generator

from gpureg.backends.backend import Array, Backend
from gpureg.backends.checks.inputs import MATRIX, SHAPE, SHAPES, noise


def _faces(
    backend: Backend, rng: Generator, shape: tuple[int, ...], low: float, high: float
) -> Array:
    values = rng.uniform(low, high, (3, *shape))
    values[0, -1] = values[1, :, -1] = values[2, :, :, -1] = 0
    return backend.asarray(values)


def multigrid(backend: Backend, rng: Generator) -> list[Any]:
    kernels, results = backend.multigrid, []
    for shape in SHAPES:
        conductances = _faces(backend, rng, shape, 0.1, 1)
        source, solution = noise(backend, rng, shape), noise(backend, rng, shape)
        residual, coarse = backend.empty(shape), backend.empty([-(-n // 2) for n in shape])
        for colour in 0, 1:
            kernels.relax(conductances, source, colour, solution)
        kernels.residual(conductances, source, solution, residual)
        kernels.restrict(source, coarse)
        kernels.combine(0.5, source, -2, solution)
        results += [solution, residual, coarse, source, kernels.inner(solution, solution)]
    return results


def transport(backend: Backend, rng: Generator) -> list[Any]:
    kernels, results = backend.transport, []
    for shape in SHAPES:
        faces, field = _faces(backend, rng, shape, -0.4, 0.4), backend.empty((3, *shape))
        fixed, moving = noise(backend, rng, shape, 0.1), noise(backend, rng, SHAPE, 0.1)
        excess, flow, depths = (backend.empty(shape) for _ in range(3))
        tensor = backend.empty((6, *shape))
        kernels.add_gradient(faces, 0.2, fixed, faces)
        kernels.centre(faces, field)
        results += list(kernels.measure(field, fixed, moving, MATRIX, 0.1, excess))
        kernels.newton_tensor(field, fixed, 0.7, tensor)
        kernels.diffuse(tensor, _faces(backend, rng, shape, 0.1, 1), fixed, flow)
        count = kernels.find_dents(faces, field, 0.5, 0.5, depths)
        results += [faces, field, excess, tensor, flow, depths, count]
    return results


def misfit(backend: Backend, rng: Generator) -> list[Any]:
    results = []
    for shape in SHAPES:
        faces, field = _faces(backend, rng, shape, -0.3, 0.3), backend.empty((3, *shape))
        fixed, moving = noise(backend, rng, shape, 0.1), noise(backend, rng, SHAPE, 0.1)
        work, slope = backend.empty((12, *shape)), backend.empty(shape)
        moments = noise(backend, rng, (2, *shape))
        backend.transport.centre(faces, field)
        backend.misfit.downhill(faces, field, fixed, moving, MATRIX, (0.1, 0.2, 0.6), work, slope)
        results.append(slope.copy())
        backend.misfit.steady(slope, (0.9, 0.95, 0.05), moments)
        results += [slope, moments]
    return results


CASES = [multigrid, transport, misfit]
