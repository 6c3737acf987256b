"""An image on a backend, and its Gaussian pyramid."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np

from gpureg.backends import Array, Backend
from gpureg.geometry import Grid

PyramidMode = Literal["resample", "shrink", "smooth"]
"""After smoothing, a level is interpolated, keeps every n-th voxel, or keeps them all."""

_MIN_SIDE = 8
_ANTIALIASING = 0.6  # of a coarse voxel


@dataclass(frozen=True, eq=False)
class ScaledImage:
    """Values from 0 to 1, and the `weight` of each in a metric (`None` if all count).

    `grid` is often a crop. Between it and `field_of_view` lies background, which the repeated
    edge stands for; beyond `field_of_view` nothing is known.
    """

    backend: Backend
    grid: Grid
    values: Array
    weight: Array | None
    field_of_view: Grid
    _coarser: dict[tuple[float, str], ScaledImage] = field(default_factory=dict, repr=False)

    def at_resolution(self, voxel_size: float, mode: PyramidMode = "resample") -> ScaledImage:
        """Smoothed for voxels of this size in mm; no axis is made finer or very short."""
        most = np.maximum(np.array(self.grid.shape) / _MIN_SIDE, 1)
        factors = np.clip(voxel_size / self.grid.spacing, 1, most)
        factors[factors < 1.25] = 1
        if factors.max() == 1:
            return self
        if (voxel_size, mode) not in self._coarser:
            source, grid = self, self.grid
            if mode == "resample":
                grid = self.grid.shrink(factors)
                # Halving step by step keeps the kernels short, and the steps are levels too.
                source = self.at_resolution(voxel_size / 2) if factors.max() > 3.9 else self
            elif mode == "shrink":
                factors = factors.round()
                steps = zip(grid.shape, factors.astype(int).tolist(), strict=True)
                grid = grid.crop(tuple(slice((n - 1) % step // 2, n, step) for n, step in steps))
            still_to_go = factors * self.grid.spacing / source.grid.spacing
            sigmas = _ANTIALIASING * np.sqrt(np.maximum(still_to_go**2 - 1, 0))
            self._coarser[voxel_size, mode] = source.resampled(grid, sigmas)
        return self._coarser[voxel_size, mode]

    def resampled(self, grid: Grid, sigmas: np.ndarray) -> ScaledImage:
        """Smoothed by `sigmas`, in this image's voxels, and then read on `grid`."""
        smooth = self.backend.empty(self.grid.shape)

        def convert(array: Array) -> Array:
            out = self.backend.empty(grid.shape)
            self.backend.filters.gaussian(array, sigmas, smooth)
            self.backend.sampling.resample(smooth, self.grid.inverse_affine @ grid.affine, out)
            return out

        weight = None if self.weight is None else convert(self.weight)
        return ScaledImage(self.backend, grid, convert(self.values), weight, self.field_of_view)

    def sharpened(self, amount: float, width: float) -> ScaledImage:
        """With `amount` times its detail added (an unsharp mask of `width` mm or a voxel)."""
        values = self.backend.empty(self.grid.shape)
        self.backend.filters.gaussian(self.values, np.minimum(width / self.grid.spacing, 1), values)
        values *= -amount / (1 + amount)
        values += self.values
        values *= 1 + amount
        return ScaledImage(self.backend, self.grid, values, self.weight, self.field_of_view)

    @cached_property
    def known_bounds(self) -> np.ndarray:
        """The field of view in this image's voxel indices: lowest and highest, (2, 3)."""
        edges = [np.full(3, -0.5), np.array(self.field_of_view.shape) - 0.5]
        return self.grid.to_voxels(self.field_of_view.to_world(edges))
