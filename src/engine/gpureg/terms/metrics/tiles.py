"""The parts of the fixed image that each have a joint histogram."""

import math

import numpy as np

from gpureg.backends import Array
from gpureg.geometry.affines import compose_affine
from gpureg.geometry.grid import voxel_measure
from gpureg.problem.problem import Problem

_MAX_TILES = 400
_THINNING = 2.8  # A tile holds this many times fewer of its level's voxels on each coarser level.
_VOXELS_PER_CELL = 4
_MIN_BINS = 12


class Tiles:
    """Near-cubes of about `size` voxels on the last level; one tile in all if that is 0."""

    def __init__(self, problem: Problem, size: int, halvings: int) -> None:
        self._backend, grid = problem.backend, problem.grid
        self._level_voxel = grid.voxel_volume * 2 ** (grid.ndim * halvings)
        counts = np.ones(3)
        if size:
            voxels = max(size * (2**grid.ndim / _THINNING) ** halvings, grid.size / _MAX_TILES)
            side = (voxels * voxel_measure(grid)) ** (1 / grid.ndim)
            counts = np.clip(np.round(grid.extent / side), 1, grid.shape)
        self.shape, self.count = tuple(counts.astype(int).tolist()), int(counts.prod())
        # A coarse level may reach past the last voxel, and a point may round off a single slice.
        per_voxel = counts / (np.array(grid.shape) + 2**halvings) * (counts > 1)
        offset = (counts - 1 - per_voxel * (np.array(grid.shape) - 1)) / 2
        self._to_tiles = compose_affine(np.diag(per_voxel), offset) @ grid.inverse_affine
        self._tile_volume = grid.voxel_volume * grid.size / self.count

    def of(self, points: Array) -> Array:
        """The int32 tile of each of (3, N) points in fixed space."""
        indices = self._backend.empty(points.shape[1], np.int64)
        self._backend.sampling.nearest(self.shape, self._to_tiles, points, indices)
        return indices.astype(np.int32)

    def bins(self, most: int, region_volume: float) -> int:
        """A histogram with more cells than its voxels can fill rewards any map."""
        voxels = min(region_volume, self._tile_volume) / self._level_voxel
        return min(most, max(round(math.sqrt(voxels / _VOXELS_PER_CELL)), _MIN_BINS))
