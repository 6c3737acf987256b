"""What one stage is asked to solve."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpureg.backends import Backend
from gpureg.errors import InputError
from gpureg.geometry import Box
from gpureg.geometry.intensities import grow_box
from gpureg.problem.inputs import Inputs
from gpureg.problem.prepared import MARGIN
from gpureg.problem.pyramid import ScaledImage
from gpureg.transforms.affine import Affine
from gpureg.transforms.base import SpatialMap
from gpureg.transforms.chain import chain

# Room for a deformable stage to reach into, where the moving image is resampled beforehand.
_REACH = 12


@dataclass(frozen=True, eq=False)
class Problem:
    """Find a `correction` in fixed space such that `start(correction(x))` matches x.

    `is_first` says that `start` is only what the headers say, and may be far off.
    """

    inputs: Inputs
    start: SpatialMap
    is_first: bool
    backend: Backend
    seed: int

    @classmethod
    def of(
        cls, inputs: Inputs, start: SpatialMap, is_first: bool, backend: Backend, seed: int
    ) -> "Problem":
        return cls(inputs, start, is_first, backend, seed)

    def corrected_by(self, correction: SpatialMap) -> SpatialMap:
        """The whole transform."""
        return chain(correction, self.start)

    @cached_property
    def fixed(self) -> ScaledImage:
        """The fixed image round its foreground, and round the moving one where that has arrived."""
        return self.inputs.scans.fixed.image(self.backend, self._region())

    @cached_property
    def moving(self) -> ScaledImage:
        """The moving image; `to_moving` leads to its world from fixed space."""
        moving = self.inputs.scans.moving.image(self.backend)
        return moving if isinstance(self.start, Affine) else self._pulled_into_fixed_space(moving)

    @property
    def to_moving(self) -> np.ndarray:
        return self.start.matrix if isinstance(self.start, Affine) else np.eye(4)

    def _region(self) -> Box:
        scans = self.inputs.scans
        box, shape = scans.fixed.foreground_box, scans.fixed.grid.shape
        if scans.fixed.mask is None:
            arrived = self.start.inverse().map_points(scans.moving.mass[0])
            indices = scans.fixed.grid.to_voxels(arrived)
            # A few stray voxels must not widen the region.
            lows, highs = np.percentile(indices, (0.5, 99.5), axis=0).round().astype(int).tolist()
            box = tuple(
                slice(min(part.start, low), max(part.stop, high + 1))
                for part, low, high in zip(box, lows, highs, strict=True)
            )
        return grow_box(box, MARGIN, shape)

    def _pulled_into_fixed_space(self, moving: ScaledImage) -> ScaledImage:
        """Resample once through a start that is no matrix, so that iterations need not."""
        backend, inner = self.backend, self.fixed.grid
        grid = inner.crop(
            tuple(slice(-_REACH, n + _REACH) if n > 1 else slice(0, 1) for n in inner.shape)
        )
        points = self.start.on(backend).positions(grid, backend).reshape(3, -1)
        values, weight = backend.empty(grid.size), backend.empty(grid.size)
        to_voxels, unused = moving.grid.inverse_affine, backend.empty(points.shape)
        backend.sampling.sample_with_gradient(
            moving.values, to_voxels, moving.known_bounds, points, values, unused, weight
        )
        if moving.weight is not None:
            backend.sampling.sample(moving.weight, to_voxels, points, 0.0, weight)
        weight = None if float(weight.min()) == 1 else weight.reshape(grid.shape)
        return ScaledImage(backend, grid, values.reshape(grid.shape), weight, grid)


def no_overlap(inputs: Inputs) -> InputError:
    masked = inputs.fixed_mask is not None or inputs.moving_mask is not None
    return InputError(
        f"the {'masked parts of the ' if masked else ''}images do not overlap: "
        "begin with a linear stage, or give a start that brings them together",
        "moving_mask" if inputs.moving_mask is not None else "moving",
    )
