"""Geometric multigrid for Poisson's equation, and conjugate gradients on top of it."""

from __future__ import annotations

import numpy as np

from gpureg.backends.arrays import Array
from gpureg.backends.backend import Backend
from gpureg.backends.transfer import COARSEST_SWEEPS, SWEEPS, halved, is_coarsest, same_region

_MOST_STEPS = 10
_UNSCALED = np.ones(3)


class Multigrid:
    """Solves `-div(k grad x) = source` with no flow through the walls, on a grid of any size.

    `coefficients` times `scales` is k at the voxels, one image for each axis. Every coarser grid
    fills the same box with half the voxels an axis, rounded up, so its voxels need not line up
    with the finer.
    """

    def __init__(
        self, backend: Backend, coefficients: Array, scales: np.ndarray = _UNSCALED
    ) -> None:
        self._backend, kernels, shape = backend, backend.multigrid, coefficients.shape[1:]
        self.conductances = backend.empty((3, *shape))
        kernels.to_faces(coefficients, scales, self.conductances)
        self._fused = kernels.fused_cycle(coefficients, scales)
        self._coarser: Multigrid | None = None
        if not self._fused and not is_coarsest(shape):
            coarse = halved(shape)
            restricted = backend.empty((3, *coarse))
            for axis in range(3):
                kernels.restrict(coefficients[axis], restricted[axis])
            self._coarser = Multigrid(backend, restricted, scales * np.divide(coarse, shape) ** 2)
            self._to_coarser, self._scratch = same_region(shape, coarse), backend.empty(shape)
            self._coarse_source, self._correction = backend.empty(coarse), backend.empty(coarse)

    def cycle(self, source: Array, solution: Array) -> None:
        """Improve `solution` by one V(2,2) cycle. `source` must sum to zero."""
        if self._fused:
            self._fused(source, solution)
            return
        kernels, sweeps = self._backend.multigrid, SWEEPS if self._coarser else COARSEST_SWEEPS
        for colour in (0, 1) * sweeps:
            kernels.relax(self.conductances, source, colour, solution)
        if self._coarser:
            kernels.residual(self.conductances, source, solution, self._scratch)
            kernels.restrict(self._scratch, self._coarse_source)
            self._correction.fill(0)
            self._coarser.cycle(self._coarse_source, self._correction)
            self._backend.sampling.resample(self._correction, self._to_coarser, self._scratch)
            kernels.add(solution, self._scratch)
        for colour in (0, 1) * sweeps:
            kernels.relax(self.conductances, source, colour, solution)


def solve(backend: Backend, tensor: Array, source: Array, reduction: float = 0.3) -> Array:
    """The x with `-div(tensor grad x) = source`, by preconditioned conjugate gradients.

    `tensor` has the entries 00, 11, 22, 12, 20 and 01. The mean of `source` is left out, since
    walls let nothing through. It ends after the step that began with `reduction` times the first
    error; the default suits one step of an outer iteration.
    """
    kernels, multigrid = backend.multigrid, Multigrid(backend, tensor)
    residual = source - source.mean(dtype=np.float64).astype(np.float32)
    solution = backend.zeros(source.shape)
    direction, response, guess = (backend.empty(source.shape) for _ in range(3))
    # The inner products stay on the device, and the host reads them only to know when to stop.
    products = backend.zeros((4, 1), np.float64)
    first, energy, curvature, overlap = products
    for step in range(_MOST_STEPS):
        guess.fill(0)
        multigrid.cycle(residual, guess)
        if step:
            # The flexible form, since a V-cycle is not quite symmetric.
            kernels.store_inner(guess, response, overlap)
            kernels.add_ratio(guess, -1, overlap, curvature, direction)
        direction, guess, error = guess, direction, energy if step else first
        backend.transport.diffuse(tensor, multigrid.conductances, direction, response)
        kernels.store_inner(residual, direction, error)
        kernels.store_inner(direction, response, curvature)
        kernels.add_ratio(solution, 1, error, curvature, direction)
        if step and _is_solved(backend.to_host(products), reduction):
            break
        kernels.add_ratio(residual, -1, error, curvature, response)
    return solution


def _is_solved(products: np.ndarray, reduction: float) -> bool:
    first, energy, curvature, _ = products.ravel().tolist()
    return not curvature > 0 or energy <= reduction**2 * first
