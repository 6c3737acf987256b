"""Geometric multigrid for Poisson's equation, and conjugate gradients on top of it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from gpureg.backends import Array, Backend
from gpureg.methods.transport.staggered import divergence, halved, same_region, to_faces

_SWEEPS = 2
_COARSEST_SWEEPS = 6
_EXACT = 3e-4
_MOST_STEPS = 10


class Multigrid:
    """Solves `-div(k grad x) = source` with no flow through the walls, on a grid of any size.

    `coefficients` holds k at the voxels, one image for each axis. Every coarser grid fills the same
    box with half the voxels an axis, rounded up, so its voxels need not line up with the finer.
    """

    def __init__(self, backend: Backend, coefficients: Sequence[Array]) -> None:
        self._backend, shape = backend, coefficients[0].shape
        self.conductances = to_faces(backend, coefficients)
        self._coarser: Multigrid | None = None
        if max(shape) > 2:
            coarse = halved(shape)
            restricted = backend.empty((3, *coarse))
            for axis in range(3):
                backend.multigrid.restrict(coefficients[axis], restricted[axis])
                restricted[axis] *= (coarse[axis] / shape[axis]) ** 2
            self._coarser = Multigrid(backend, restricted)
            self._to_coarser, self._scratch = same_region(shape, coarse), backend.empty(shape)
            self._coarse_source, self._correction = backend.empty(coarse), backend.empty(coarse)

    def cycle(self, source: Array, solution: Array) -> None:
        """Improve `solution` by one V(2,2) cycle. `source` must sum to zero."""
        kernels, sweeps = self._backend.multigrid, _SWEEPS if self._coarser else _COARSEST_SWEEPS
        for colour in (0, 1) * sweeps:
            kernels.relax(self.conductances, source, colour, solution)
        if self._coarser:
            kernels.residual(self.conductances, source, solution, self._scratch)
            kernels.restrict(self._scratch, self._coarse_source)
            self._correction.fill(0)
            self._coarser.cycle(self._coarse_source, self._correction)
            self._backend.sampling.resample(self._correction, self._to_coarser, self._scratch)
            kernels.combine(1, solution, 1, self._scratch)
        for colour in (0, 1) * sweeps:
            kernels.relax(self.conductances, source, colour, solution)


def solve(backend: Backend, tensor: Array, source: Array, reduction: float = 0.3) -> Array:
    """The x with `-div(tensor grad x) = source`, by preconditioned conjugate gradients.

    `tensor` has the entries 00, 11, 22, 12, 20 and 01. The mean of `source` is left out, since
    walls let nothing through. It ends after the step that began with `reduction` times the first
    error; the default suits one step of an outer iteration.
    """
    kernels, multigrid = backend.multigrid, Multigrid(backend, tensor)
    residual = source - float(source.mean(dtype=np.float64))
    solution, direction, response, guess = (backend.zeros(source.shape) for _ in range(4))
    first, curvature = 0.0, 1.0
    for _ in range(_MOST_STEPS):
        guess.fill(0)
        multigrid.cycle(residual, guess)
        # The flexible form, since a V-cycle is not quite symmetric.
        kernels.combine(-kernels.inner(guess, response) / curvature, direction, 1, guess)
        backend.transport.diffuse(tensor, multigrid.conductances, direction, response)
        energy, curvature = kernels.inner(residual, direction), kernels.inner(direction, response)
        if not curvature > 0:
            break
        kernels.combine(1, solution, energy / curvature, direction)
        first = first or energy
        if energy <= reduction**2 * first:
            break
        kernels.combine(1, residual, -energy / curvature, response)
    return solution


def potential_of(backend: Backend, faces: Array, weight: Array) -> Array:
    """The potential whose gradient is nearest to a face field, where each voxel has a `weight`."""
    tensor = backend.zeros((6, *weight.shape))
    tensor[:3] = weight
    source = -divergence(to_faces(backend, tensor) * faces)
    return solve(backend, tensor, source, _EXACT)
