"""The two densities that the solvers see, at each resolution."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpureg.backends import Array, Backend
from gpureg.backends.transfer import halved, same_region
from gpureg.geometry import Grid

_COARSEST_SIDE = 12
_COARSE_SIGMA = 0.7


@dataclass(frozen=True, eq=False)
class Densities:
    """They have equal mass on `grid` and a typical value of 1, plus `floor` in every voxel.

    `to_moving` leads from the voxels of `grid` to those of `moving`. It includes `shift`, in
    voxels, which is the part of the transport that is already done.
    """

    backend: Backend
    grid: Grid
    fixed: Array
    moving: Array
    to_moving: np.ndarray
    floor: float
    shift: np.ndarray

    @cached_property
    def mass(self) -> float:
        return float(self.fixed.sum(dtype=np.float64))

    @cached_property
    def shift_field(self) -> Array:
        """The shift on the backend, shaped to be added to a field."""
        return self.backend.asarray(self.shift.reshape(3, 1, 1, 1))

    @property
    def bare_mass(self) -> float:
        return self.mass - self.floor * self.grid.size

    def pyramid(self) -> list[Densities]:
        """Coarse to fine, ending with these. All fill the same box."""
        levels = [self]
        while max(halved(levels[0].grid.shape)) >= _COARSEST_SIDE:
            levels.insert(0, levels[0]._coarser())
        return levels

    def _coarser(self) -> Densities:
        backend, shape = self.backend, halved(self.grid.shape)
        grid = Grid(shape, self.grid.affine @ same_region(shape, self.grid.shape))
        on_grid = backend.empty(self.grid.shape)
        backend.sampling.resample(self.moving, self.to_moving, on_grid)
        fixed, moving, sums = (backend.empty(shape) for _ in range(3))
        for fine, coarse in (self.fixed, fixed), (on_grid, moving):
            backend.multigrid.restrict(fine, sums)
            backend.filters.gaussian(sums, _COARSE_SIGMA, coarse)
            mass = self.mass * grid.size / self.grid.size
            coarse *= (mass / coarse.sum(dtype=np.float64)).astype(np.float32)
        shift = self.shift * shape / self.grid.shape
        return Densities(backend, grid, fixed, moving, np.eye(4), self.floor, shift)
