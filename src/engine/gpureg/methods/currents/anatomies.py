"""The two anatomies: checked, brought near each other, and laid on one grid."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gpureg.errors import InputError, warn
from gpureg.geometry import Grid, Shape, Volume
from gpureg.geometry.cells import cells_of, sizes
from gpureg.geometry.placement import warn_if_far
from gpureg.methods.currents.settings import CurrentsSettings
from gpureg.methods.starts.masses import coarse_start
from gpureg.problem.inputs import Inputs, Pair
from gpureg.problem.levels import Level, pyramid
from gpureg.problem.prepared import MARGIN
from gpureg.problem.problem import Problem
from gpureg.problem.pyramid import ScaledImage
from gpureg.terms.currents.orientation import oriented

_SHAPE_MARGIN = 0.1  # of a shape's size


@dataclass(frozen=True, eq=False)
class _OnGrid(Problem):
    """One channel, whose fixed image is read on the grid that all channels share."""

    grid: Grid

    @cached_property
    def fixed(self) -> ScaledImage:
        return self.inputs.scans.fixed.image(self.backend).resampled(self.grid, np.zeros(3))


class Anatomies:
    """`problem` has the coarse start in it, and the moving `shapes` have been carried by that."""

    def __init__(self, problem: Problem, settings: CurrentsSettings) -> None:
        inputs = problem.inputs
        channels, shapes = _usable_channels(inputs), _usable_shapes(inputs)
        if problem.is_first and settings.start == "search" and (channels or shapes):
            problem = coarse_start(problem, [channel for channel, _ in channels], shapes)
        self.problem, back = problem, problem.start.inverse()
        shapes = [
            replace(p, moving=p.moving.moved_to(back.map_points(p.moving.vertices))) for p in shapes
        ]
        self.grid = _working_grid(problem, [channel for channel, _ in channels], shapes)
        shapes = [pair for pair in shapes if self._reaches_grid(pair)]
        if not channels and not shapes:
            message = (
                "nothing is left to match: each channel and shape is empty, apart or weightless"
            )
            raise InputError(message, "shapes" if inputs.shapes else "channels")
        self.shapes = [oriented(pair) if settings.orient else pair for pair in shapes]
        self.channel_weights = [weight for _, weight in channels]
        given = problem.start, False, problem.backend, problem.seed, self.grid
        self._channels = [_OnGrid(channel, *given) for channel, _ in channels]

    def levels(self, count: int) -> Iterator[tuple[Level, list[Level]]]:
        """From coarse to fine: a level that gives the grid, and each channel's own level."""
        if self._channels:
            for levels in zip(
                *(pyramid(channel, count) for channel in self._channels), strict=True
            ):
                yield levels[0], list(levels)
            return
        backend, grid = self.problem.backend, self.grid
        blank = ScaledImage(backend, grid, backend.zeros(grid.shape), None, grid)
        for index in range(count):
            image = blank.at_resolution(grid.voxel_size * 2 ** (count - 1 - index))
            yield Level(index, image, image, np.eye(4)), []

    def _reaches_grid(self, pair: Pair[Shape]) -> bool:
        for shape in pair.fixed, pair.moving:
            indices = self.grid.to_voxels(shape.vertices)[:, self.grid.extended]
            lengths = np.array(self.grid.shape)[self.grid.extended]
            if (indices.max(axis=0) < 0).any() or (indices.min(axis=0) > lengths).any():
                warn(f"{shape.name or shape.noun} lies outside the images: leaving its pair out")
                return False
        return True


def _usable_channels(inputs: Inputs) -> list[tuple[Inputs, float]]:
    """Each pair of maps as the images of a registration of its own, and its weight."""
    if not inputs.channels:
        return [] if inputs.shapes else [(inputs, 1.0)]
    usable = []
    for number, pair in enumerate(inputs.channels, 1):
        if empty := [side for side in (pair.fixed, pair.moving) if _is_constant(side)]:
            warn(f"{empty[0].name or 'a map'} is empty: leaving channel {number} out")
        elif pair.weight:
            try:
                channel = Inputs(pair.fixed, pair.moving, inputs.fixed_mask, inputs.moving_mask)
                if channel.scans.fixed.grid.ndim != inputs.grids.fixed.ndim:
                    raise InputError("the maps and the images must all be 2D or all 3D")
            except InputError as error:
                raise InputError(f"channel {number}: {error}", "channels") from error
            usable.append((channel, pair.weight))
    return usable


def _is_constant(volume: Volume) -> bool:
    return not np.fmin.reduce(volume.data, axis=None) < np.fmax.reduce(volume.data, axis=None)


def _usable_shapes(inputs: Inputs) -> list[Pair[Shape]]:
    for number, pair in enumerate(inputs.shapes, 1):
        if type(pair.fixed) is not type(pair.moving):
            raise InputError(
                f"shape {number} pairs {pair.fixed.noun} with {pair.moving.noun}: "
                "both must be meshes, curves or points",
                "shapes",
            )
        for role in "fixed", "moving":
            shape = getattr(pair, role)
            if not _has_extent(shape):
                label = f"the {role} shape {shape.name or number}"
                raise InputError(f"{label} is empty: it has no area, length or points", "shapes")
            if inputs.images:
                warn_if_far(shape, getattr(inputs.grids, role), f"the {role} image")
    return [pair for pair in inputs.shapes if pair.weight]


def _has_extent(shape: Shape) -> bool:
    cells = cells_of(shape)
    return any(sizes(shape.vertices, part).any() for part in (cells[:100], cells))


def _working_grid(problem: Problem, channels: list[Inputs], shapes: list[Pair[Shape]]) -> Grid:
    """The fixed voxels round all that is to be matched, or for shapes alone a grid of their own."""
    if not problem.inputs.images:
        return Inputs(shapes=tuple(shapes or problem.inputs.shapes)).grids.fixed.canonical()
    grid = (channels[0] if channels else problem.inputs).grids.fixed.canonical()
    reach = [grid.to_voxels(replace(problem, inputs=c).fixed.grid.corners()) for c in channels]
    for shape in (shape for pair in shapes for shape in (pair.fixed, pair.moving)):
        indices = grid.to_voxels(shape.vertices).T.copy()
        margin = MARGIN + _SHAPE_MARGIN * np.ptp(indices, axis=1) * (not channels)
        reach.append(np.array([indices.min(axis=1) - margin, indices.max(axis=1) + margin]))
    ends, last = np.concatenate(reach or [np.zeros((1, 3))]), np.array(grid.shape) - 1
    low = np.clip(ends.min(axis=0), 0, np.maximum(last - MARGIN, 0)).round().astype(int)
    high = np.clip(ends.max(axis=0), np.minimum(low + MARGIN, last), last).round().astype(int)
    return grid.crop(tuple(map(slice, low.tolist(), (high + 1).tolist())))
