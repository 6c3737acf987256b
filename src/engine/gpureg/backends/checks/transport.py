"""Cases for multigrid, transport and the mass residual."""

from typing import Any

from numpy.random import Generator

from gpureg.backends.backend import Array, Backend
from gpureg.backends.checks.inputs import MATRIX, SHAPE, SHAPES, noise
from gpureg.backends.poisson import Multigrid, solve


def _faces(
    backend: Backend, rng: Generator, shape: tuple[int, ...], low: float, high: float
) -> Array:
    values = rng.uniform(low, high, (3, *shape))
    values[0, -1] = values[1, :, -1] = values[2, :, :, -1] = 0
    return backend.asarray(values)


def multigrid(backend: Backend, rng: Generator) -> list[Any]:
    """A grid of each kind: too large for one block, small enough, and the coarsest."""
    results = []
    for shape in (13, 19, 37), *SHAPES, (2, 1, 2):
        source, solution = rng.normal(size=shape), noise(backend, rng, shape)
        solver = Multigrid(backend, noise(backend, rng, (3, *shape), 0.1))
        solver.cycle(backend.asarray(source - source.mean()), solution)
        results += [solution, float(backend.multigrid.inner(solution, solution))]
    return results


def conjugate_gradients(backend: Backend, rng: Generator) -> list[Any]:
    tensor = noise(backend, rng, (6, *SHAPE), -0.2, 0.2)
    tensor[:3] += 1
    return [solve(backend, tensor, noise(backend, rng, SHAPE), 0.01)]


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
        count = float(kernels.find_nonconvex(faces, field, 0.5, 0.5, depths))
        results += [faces, field, excess, tensor, flow, depths, count]
    return results


def mass_residual(backend: Backend, rng: Generator) -> list[Any]:
    results = []
    for shape in SHAPES:
        faces, field = _faces(backend, rng, shape, -0.3, 0.3), backend.empty((3, *shape))
        fixed, moving = noise(backend, rng, shape, 0.1), noise(backend, rng, SHAPE, 0.1)
        work, slope = backend.empty((12, *shape)), backend.empty(shape)
        moments = noise(backend, rng, (2, *shape))
        backend.transport.centre(faces, field)
        backend.mass_residual.negative_gradient(
            faces, field, fixed, moving, MATRIX, (0.1, 0.2, 0.6), work, slope
        )
        results.append(slope.copy())
        backend.mass_residual.adam_direction(slope, (0.9, 0.95, 0.05), moments)
        results += [slope, moments]
    return results


CASES = [multigrid, conjugate_gradients, transport, mass_residual]
