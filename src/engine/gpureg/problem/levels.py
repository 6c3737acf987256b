"""The images at each resolution of a stage."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpureg.backends import Array, Backend, Scalar
from gpureg.geometry import Grid
from gpureg.problem.prepared import brightness_line
from gpureg.problem.problem import Problem
from gpureg.problem.pyramid import PyramidMode, ScaledImage, coarse_grid, coverage

_MIN_VOXELS_ACROSS = 16
_USUAL_VOXELS_ACROSS = 256
_THICK = 1.25  # units


@dataclass(frozen=True, eq=False)
class LevelPair:
    """Two images on one level. A `field` is a displacement on the fixed one's grid, in its voxels.

    `share` is the pair's weight, out of 1 for all pairs; `metric` is empty unless it has its own.
    """

    fixed: ScaledImage
    moving: ScaledImage
    to_moving: np.ndarray
    """From the voxel indices of `fixed` to those of `moving`."""
    share: float = 1.0
    metric: str = ""
    line: tuple[float, float] = (1, 0)
    """Their `brightness_line`."""

    def warp(self, field: Array, out: Array) -> Array:
        self.fixed.backend.sampling.warp(self.moving.values, self.to_moving, field, out)
        return out

    def weight(self, field: Array) -> Array | None:
        """How much each voxel counts: inside both masks and both fields of view."""
        if self.moving.weight is None:
            return self._still_weight
        backend, weight = self.fixed.backend, self._moving_weight
        backend.sampling.warp(self.moving.weight, self.to_moving, field, weight)
        if self._still_weight is not None:
            backend.vectors.combine(1, weight, 0, weight, weight, weight=self._still_weight)
        return weight

    def total(self, weight: Array | None) -> Scalar:
        """The sum of what `weight` returned."""
        if self.moving.weight is None:
            return self._still_total
        return self.fixed.backend.vectors.inner(weight)

    @cached_property
    def _moving_weight(self) -> Array:
        return self.fixed.backend.empty(self.fixed.grid.shape)

    @cached_property
    def _still_weight(self) -> Array | None:
        """The fixed mask, and the moving field of view where the stage's start put it."""
        view = self.moving.field_of_view
        to_view = view.inverse_affine @ self.moving.grid.affine @ self.to_moving
        return coverage(self.fixed, view.shape, to_view)

    @cached_property
    def _still_total(self) -> Scalar:
        weight, fixed = self._still_weight, self.fixed
        return fixed.grid.size if weight is None else fixed.backend.vectors.inner(weight)


@dataclass(frozen=True, eq=False)
class Level:
    """One resolution: its grid, and each pair of images on it. Shapes alone have no pairs."""

    index: int
    backend: Backend
    grid: Grid
    pairs: tuple[LevelPair, ...]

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


def voxels_across(grid: Grid) -> float:
    """The longest side, counted in the finest spacing."""
    return float(grid.extent[grid.extended].max() / grid.voxel_size)


def size_for(grid: Grid, across: float) -> float:
    """The voxel size of the coarsest level that still has this many voxels across."""
    return grid.voxel_size * 2 ** max(int(np.log2(voxels_across(grid) / across)), 0)


def extra_levels(grid: Grid) -> int:
    """How many more levels than an image of the usual size this one needs, to reach as far."""
    return max(round(np.log2(voxels_across(grid) / _USUAL_VOXELS_ACROSS)), 0)


def voxel_sizes(problem: Problem, count: int) -> list[float]:
    """The voxel size of each level in mm: it halves down to the fixed image's own.

    A small image repeats its coarsest useful level, since a handful of voxels match in any way.
    """
    grid = problem.grid
    most = size_for(grid, _MIN_VOXELS_ACROSS) if problem.images else np.inf
    return [min(grid.voxel_size * 2**power, most) for power in reversed(range(count))]


def level_costs(problem: Problem, count: int) -> list[float]:
    """The relative cost of an iteration on each level."""
    sizes = voxel_sizes(problem, count)
    return [(sizes[-1] / size) ** problem.grid.ndim for size in sizes]


def level_at(
    problem: Problem,
    voxel_size: float,
    mode: PyramidMode = "resample",
    index: int = 0,
    pointwise: bool = False,
) -> Level:
    """A `pointwise` stage has no windows, so until the images are smoothed a mask's rim counts."""
    pairs, total = [], sum(pair.weight for pair in problem.images)
    for number, pair in enumerate(problem.images):
        fixed, moving = (side.at_resolution(voxel_size, mode) for side in pair.sides)
        if not pointwise or fixed is not pair.fixed:
            fixed, moving = fixed.without_rim(), moving.without_rim()
        to_moving = moving.grid.inverse_affine @ problem.to_moving @ fixed.grid.affine
        line = brightness_line(*problem.prepared[number].sides)
        pairs.append(LevelPair(fixed, moving, to_moving, pair.weight / total, pair.metric, line))
    grid = pairs[0].fixed.grid if pairs else coarse_grid(problem.grid, voxel_size, mode)[0]
    return Level(index, problem.backend, grid, tuple(pairs))


def pyramid(
    problem: Problem, count: int, mode: PyramidMode = "resample", pointwise: bool = False
) -> Iterator[Level]:
    """The levels from coarse to fine. Images that do not overlap are refused."""
    for index, size in enumerate(voxel_sizes(problem, count)):
        level = level_at(problem, size, mode, index, pointwise)
        for pair in level.pairs if index == 0 else ():
            if float(pair.total(pair.weight(problem.backend.zeros((3, *level.grid.shape))))) < 1:
                raise problem.no_overlap()
        yield level
