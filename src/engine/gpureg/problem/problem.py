"""What one stage is asked to solve."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gpureg.backends import Backend
from gpureg.errors import InputError
from gpureg.geometry import Box, Grid, Points, Shape, Volume
from gpureg.geometry.intensities import grow_box
from gpureg.problem.inputs import Inputs, Pair, grid_round
from gpureg.problem.prepared import MARGIN, PreparedImage
from gpureg.problem.pyramid import ScaledImage
from gpureg.problem.shape_checks import check_pose_is_defined
from gpureg.transforms.affine import Affine
from gpureg.transforms.base import SpatialMap
from gpureg.transforms.chain import chain, recentred

# Room for a deformable stage to reach into, where the moving image is resampled beforehand.
_REACH = 12
_SHAPE_MARGIN = 0.1  # of a shape's size
_MASK_SAMPLES = 20_000


@dataclass(frozen=True, eq=False)
class Problem:
    """Weighted pairs of images, of shapes and of landmarks, which should each meet.

    A stage finds a `correction` in fixed space such that `start(correction(x))` matches x.
    `is_first` says that `start` is only what the headers say, and may be far off. Positions are
    counted from `origins`, so that float32 holds them; `corrected_by` leads back to the world.
    """

    inputs: Inputs
    image_pairs: tuple[Pair[Volume], ...]
    shape_pairs: tuple[Pair[Shape], ...]
    start: SpatialMap
    is_first: bool
    backend: Backend
    seed: int
    origins: Pair[np.ndarray]

    @classmethod
    def of(
        cls, inputs: Inputs, start: SpatialMap, is_first: bool, backend: Backend, seed: int
    ) -> Problem:
        """From inputs and a start in the world."""
        near, origins = inputs.centred or inputs, inputs.origins
        if near is not inputs:
            start = recentred(start, origins.fixed, origins.moving)
        pairs = near.image_pairs, near.shape_pairs
        problem = cls(near, *pairs, start, is_first, backend, seed, origins)
        if is_first and near.fixed_mask is not None and near.moving_mask is not None:
            problem._check_masks_meet()
        if is_first and near.images is None and near.shape_pairs:
            check_pose_is_defined(*zip(*(pair.sides for pair in near.shape_pairs), strict=True))
        return problem

    def corrected_by(self, correction: SpatialMap) -> SpatialMap:
        """The whole transform, in the world."""
        whole, fixed, moving = chain(correction, self.start), *self.origins.sides
        return recentred(whole, -fixed, -moving) if fixed.any() or moving.any() else whole

    def started_at(self, correction: SpatialMap) -> Problem:
        """What is left to do after a correction."""
        return replace(self, start=chain(correction, self.start), is_first=False)

    @cached_property
    def prepared(self) -> list[Pair[PreparedImage]]:
        """The image pairs on the host. There is at least one, or this is refused."""
        pairs = self.image_pairs or self.inputs.required_images
        return [self.inputs.prepared(pair) for pair in pairs]

    @cached_property
    def grid(self) -> Grid:
        """The fixed voxels round all that is to be matched; for shapes alone, a grid of theirs."""
        if self.inputs.images is None:
            return grid_round([side for pair in self.shapes for side in pair.sides]).canonical()
        return self._whole_grid.crop(self._region)

    @cached_property
    def images(self) -> list[Pair[ScaledImage]]:
        """Each fixed image on `grid`, with its moving image; `to_moving` leads to that's world."""
        pairs = self.prepared if self.image_pairs or not self.shape_pairs else []
        return [
            Pair(
                self._on_grid(pair.fixed), self.moving_image(pair.moving), pair.weight, pair.metric
            )
            for pair in pairs
        ]

    @cached_property
    def shapes(self) -> list[Pair[Shape]]:
        """In fixed space: `start` has carried the moving ones there."""
        return [self._in_fixed_space(pair) for pair in self.shape_pairs]

    @cached_property
    def landmarks(self) -> Pair[Points] | None:
        """In fixed space, like `shapes`."""
        return self.inputs.landmarks and self._in_fixed_space(self.inputs.landmarks)

    @property
    def to_moving(self) -> np.ndarray:
        return self.start.matrix if isinstance(self.start, Affine) else np.eye(4)

    def moving_image(self, prepared: PreparedImage) -> ScaledImage:
        """A start that is no matrix is resampled through once, so that iterations need not."""
        moving, backend = prepared.image(self.backend), self.backend
        if isinstance(self.start, Affine):
            return moving
        grid = self.grid.crop(
            tuple(slice(-_REACH, n + _REACH) if n > 1 else slice(0, 1) for n in self.grid.shape)
        )
        points = self.start.on(backend).positions(grid, backend).reshape(3, -1)
        values, weight = backend.empty(grid.size), backend.empty(grid.size)
        to_voxels, unused = moving.grid.inverse_affine, backend.empty(points.shape)
        outputs = values, unused, weight
        backend.sampling.sample_with_gradient(
            moving.values, to_voxels, moving.known_bounds, points, *outputs, moving.weight
        )
        weight = None if float(weight.min()) == 1 else weight.reshape(grid.shape)
        return ScaledImage(backend, grid, values.reshape(grid.shape), weight, grid)

    def no_overlap(self) -> InputError:
        inputs = self.inputs
        masked = inputs.fixed_mask is not None or inputs.moving_mask is not None
        return InputError(
            f"the {'masked parts of the ' if masked else ''}images do not overlap: "
            "begin with a linear stage, or give a start that brings them together",
            "moving_mask" if inputs.moving_mask is not None else "moving",
        )

    def _in_fixed_space(self, pair: Pair) -> Pair:
        arrived = self.start.inverse().map_points(pair.moving.vertices)
        return replace(pair, moving=pair.moving.moved_to(arrived))

    def _on_grid(self, fixed: PreparedImage) -> ScaledImage:
        if fixed.grid == self._whole_grid:
            return fixed.image(self.backend, self._region)
        return fixed.image(self.backend).laid_on(self.grid)

    @cached_property
    def _whole_grid(self) -> Grid:
        first = self.image_pairs[0].fixed.grid if self.image_pairs else self.inputs.grids.fixed
        return first.canonical()

    @cached_property
    def _region(self) -> Box:
        grid, has_images = self._whole_grid, bool(self.image_pairs or not self.shape_pairs)
        pairs = self.prepared if has_images else []
        reach = [grid.to_voxels(p.fixed.grid.crop(self._own_region(p)).corners()) for p in pairs]
        for shape in (side for pair in self.shapes for side in pair.sides):
            indices = grid.to_voxels(shape.vertices).T.copy()
            margin = MARGIN + _SHAPE_MARGIN * np.ptp(indices, axis=1) * (not has_images)
            reach.append(np.array([indices.min(axis=1) - margin, indices.max(axis=1) + margin]))
        ends, last = np.concatenate(reach), np.array(grid.shape) - 1
        low = np.clip(ends.min(axis=0), 0, np.maximum(last - MARGIN, 0)).round().astype(int)
        high = np.clip(ends.max(axis=0), np.minimum(low + MARGIN, last), last).round().astype(int)
        return tuple(map(slice, low.tolist(), (high + 1).tolist()))

    def _own_region(self, pair: Pair[PreparedImage]) -> Box:
        """Round the fixed foreground, and round the moving one where that has arrived."""
        fixed = pair.fixed
        indices = fixed.grid.to_voxels(self.start.inverse().map_points(pair.moving.mass[0]))
        # A few stray voxels must not widen the region.
        lows, highs = np.percentile(indices, (0.5, 99.5), axis=0).round().astype(int).tolist()
        box = tuple(
            slice(max(min(own.start, low), known.start), min(max(own.stop, high + 1), known.stop))
            for own, known, low, high in zip(
                fixed.foreground_box, fixed.known_box, lows, highs, strict=True
            )
        )
        return grow_box(box, MARGIN, fixed.grid.shape)

    def _check_masks_meet(self) -> None:
        """Where the headers put one mask inside the other image, they must be believed.

        A search would lay any two masks on each other, whatever they hold.
        """
        (fixed, moving), there, back = self.prepared[0].sides, self.start, self.start.inverse()
        in_view = []
        for own, other, to_other in (fixed, moving, there), (moving, fixed, back):
            assert own.mask is not None
            assert other.mask is not None
            voxels = np.flatnonzero(own.mask)
            some = np.unravel_index(voxels[:: voxels.size // _MASK_SAMPLES | 1], own.grid.shape)
            points = to_other.map_points(own.grid.to_world(np.transpose(some)))
            inside = other.grid.contains(points)
            hits = np.floor(other.grid.to_voxels(points[inside]) + 0.5).astype(int)
            if other.mask[tuple(hits.T)].any():
                return
            in_view.append(inside.mean() > 0.5)
        if all(in_view):
            raise InputError(
                "the masked parts of the images do not overlap: check that the masks mark the "
                "same part. If they do, give a start that brings them together, such as landmarks",
                "moving_mask",
            )
