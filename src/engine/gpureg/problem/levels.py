"""The two images at each resolution of a deformable stage."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpureg.backends import Array
from gpureg.geometry import Grid
from gpureg.geometry.affines import compose_affine
from gpureg.problem.problem import Problem, no_overlap
from gpureg.problem.pyramid import PyramidMode, ScaledImage

_MIN_VOXELS_ACROSS = 16
_THICK = 1.25  # units


@dataclass(frozen=True, eq=False)
class Level:
    """One resolution. A `field` is a displacement on `grid`, in its voxels."""

    index: int
    fixed: ScaledImage
    moving: ScaledImage
    to_moving: np.ndarray
    """From this level's voxel indices to those of `moving`."""

    @property
    def grid(self) -> Grid:
        return self.fixed.grid

    @cached_property
    def unit(self) -> float:
        """The mm that count as one voxel: the longest side, or at most twice the shortest."""
        return min(self.grid.spacing[self.grid.extended].max(), 2 * self.grid.voxel_size)

    @cached_property
    def side_lengths(self) -> np.ndarray:
        """The sides of a voxel, in units."""
        return np.where(self.grid.extended, self.grid.spacing / self.unit, 1.0)

    @cached_property
    def thick_axes(self) -> list[int]:
        """Those along which slices lie too far apart to tell what is between them."""
        return np.flatnonzero(self.side_lengths > _THICK).tolist()

    def warp(self, field: Array, out: Array) -> Array:
        self.fixed.backend.sampling.warp(self.moving.values, self.to_moving, field, out)
        return out

    def weight(self, field: Array) -> Array | None:
        """How much each voxel counts: inside both masks and both fields of view."""
        if self.moving.weight is None:
            return self._still_weight
        weight = self._moving_weight
        self.fixed.backend.sampling.warp(self.moving.weight, self.to_moving, field, weight)
        if self._still_weight is not None:
            weight *= self._still_weight
        return weight

    @cached_property
    def _moving_weight(self) -> Array:
        return self.fixed.backend.empty(self.grid.shape)

    @cached_property
    def _still_weight(self) -> Array | None:
        """The fixed mask, and the moving field of view where the stage's start put it."""
        backend, view = self.fixed.backend, self.moving.field_of_view
        to_view = view.inverse_affine @ self.moving.grid.affine @ self.to_moving
        corners = Grid(self.grid.shape, to_view).corners()
        if Grid(view.shape).contains(corners).all():
            return self.fixed.weight
        # The field of view, taken as an image of one large voxel of value 1.
        sides = np.array(view.shape)
        to_one_voxel = compose_affine(np.diag(1 / sides), 0.5 / sides - 0.5) @ to_view
        points, seen = backend.empty((3, *self.grid.shape)), backend.empty(self.grid.size)
        backend.points.fill_grid(to_one_voxel, points)
        one = backend.asarray(np.ones((1, 1, 1)))
        backend.sampling.sample(one, np.eye(4), points.reshape(3, -1), 0.0, seen)
        seen = seen.reshape(self.grid.shape)
        return seen if self.fixed.weight is None else seen * self.fixed.weight


def voxel_sizes(problem: Problem, count: int) -> list[float]:
    """The voxel size of each level in mm: it halves down to the fixed image's own.

    A small image repeats its coarsest useful level, since a handful of voxels match in any way.
    """
    grid = problem.fixed.grid
    longest = grid.extent[grid.extended].max() / grid.voxel_size
    most = max(int(np.log2(longest / _MIN_VOXELS_ACROSS)), 0)
    return [grid.voxel_size * 2 ** min(power, most) for power in reversed(range(count))]


def level_costs(problem: Problem, count: int) -> list[float]:
    """The relative cost of an iteration on each level."""
    return [size**-problem.fixed.grid.ndim for size in voxel_sizes(problem, count)]


def level_at(
    problem: Problem, voxel_size: float, mode: PyramidMode = "resample", index: int = 0
) -> Level:
    fixed, moving = (
        side.at_resolution(voxel_size, mode) for side in (problem.fixed, problem.moving)
    )
    to_moving = moving.grid.inverse_affine @ problem.to_moving @ fixed.grid.affine
    return Level(index, fixed, moving, to_moving)


def pyramid(problem: Problem, count: int, mode: PyramidMode = "resample") -> Iterator[Level]:
    """The levels from coarse to fine. Images that do not overlap are refused."""
    for index, size in enumerate(voxel_sizes(problem, count)):
        level = level_at(problem, size, mode, index)
        if index == 0:
            weight = level.weight(problem.backend.zeros((3, *level.grid.shape)))
            if weight is not None and float(weight.sum()) < 1:
                raise no_overlap(problem.inputs)
        yield level
