"""An image on a backend, and its Gaussian pyramid."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np

from gpureg.backends import Array, Backend
from gpureg.geometry import Grid

PyramidMode = Literal["resample", "shrink", "smooth"]
"""After smoothing, a level is interpolated, keeps every n-th voxel, or keeps them all."""

_MIN_SIDE = 8
_ANTIALIASING = 0.6  # of a coarse voxel
_ENOUGH_WEIGHT = 0.1
_RIM_SIGMA, _RIM_RAMP = 1.2, 0.2  # voxels; a share of the usual depth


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
        grid, factors = coarse_grid(self.grid, voxel_size, mode)
        if factors.max() == 1:
            return self
        if (voxel_size, mode) not in self._coarser:
            # Halving step by step keeps the kernels short, and the steps are levels too.
            is_far = mode == "resample" and factors.max() > 3.9
            source = self.at_resolution(voxel_size / 2) if is_far else self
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

    def laid_on(self, grid: Grid) -> ScaledImage:
        """Read on another image's voxels, of which those beyond its field of view do not count."""
        image, view = self.resampled(grid, np.zeros(3)), self.field_of_view
        weight = coverage(image, view.shape, view.inverse_affine @ grid.affine)
        return ScaledImage(self.backend, grid, image.values, weight, grid)

    def filled_in(self) -> ScaledImage:
        """With what is masked continued smoothly from what is not, so that a mask makes no edge.

        Each gap takes the weighted mean of its surroundings on the finest level that has any.
        """
        if self.weight is None:
            return self
        backend = self.backend
        known = backend.empty(self.grid.shape)
        backend.vectors.combine(1, self.values, 0, self.values, known, weight=self.weight)
        return replace(self, values=replace(self, values=known, _coarser={})._pulled(), _coarser={})

    def _pulled(self) -> Array:
        """The push and pull of Gortler 1996, where `values` are multiplied by `weight`."""
        backend, sums, weight = self.backend, self.values, self.weight
        coarse, filled = self.grid.shrink(2), backend.empty(self.grid.shape)
        if coarse.shape == self.grid.shape:
            filled.fill(float(backend.vectors.inner(sums)) / float(backend.vectors.inner(weight)))
        else:
            guess = self.resampled(coarse, np.full(3, _ANTIALIASING))._pulled()
            backend.sampling.resample(guess, coarse.inverse_affine @ self.grid.affine, filled)
        backend.intensities.fill_gaps(sums, weight, _ENOUGH_WEIGHT, filled)
        return filled

    def without_rim(self) -> ScaledImage:
        """With no weight next to what is masked, where filters and windows mix in guessed values.

        The rim is judged against the mask's usual depth, so that a thin mask is not worn away.
        """
        if self.weight is None:
            return self
        vectors, depth = self.backend.vectors, self.backend.empty(self.grid.shape)
        self.backend.filters.gaussian(self.weight, _RIM_SIGMA, depth)
        sums = vectors.inner(depth, self.weight), vectors.inner(self.weight)
        usual = max(float(sums[0]), 1e-9) / max(float(sums[1]), 1e-9)
        vectors.combine(1 / (usual * _RIM_RAMP), depth, 0, depth, depth, 1 - 1 / _RIM_RAMP)
        self.backend.xp.clip(depth, 0, 1, out=depth)
        vectors.combine(1, depth, 0, depth, depth, weight=self.weight)
        return replace(self, weight=depth, _coarser={})

    def sharpened(self, amount: float, width: float) -> ScaledImage:
        """With `amount` times its detail added (an unsharp mask of `width` mm or a voxel)."""
        values = self.backend.empty(self.grid.shape)
        self.backend.filters.gaussian(self.values, np.minimum(width / self.grid.spacing, 1), values)
        self.backend.vectors.combine(1 + amount, self.values, -amount, values, values)
        return ScaledImage(self.backend, self.grid, values, self.weight, self.field_of_view)

    @cached_property
    def known_bounds(self) -> np.ndarray:
        """The field of view in this image's voxel indices: lowest and highest, (2, 3)."""
        edges = [np.full(3, -0.5), np.array(self.field_of_view.shape) - 0.5]
        return self.grid.to_voxels(self.field_of_view.to_world(edges))


def coarse_grid(grid: Grid, voxel_size: float, mode: PyramidMode) -> tuple[Grid, np.ndarray]:
    """The grid of a level, and how many times its resolution is coarser along each axis."""
    factors = np.clip(voxel_size / grid.spacing, 1, np.maximum(np.array(grid.shape) / _MIN_SIDE, 1))
    factors[factors < 1.25] = 1
    if mode == "smooth" or factors.max() == 1:
        return grid, factors
    if mode == "resample":
        return grid.shrink(factors), factors
    steps = zip(grid.shape, factors.round().astype(int).tolist(), strict=True)
    box = tuple(slice((n - 1) % step // 2, n, step) for n, step in steps)
    return grid.crop(box), factors.round()


def coverage(image: ScaledImage, shape: tuple[int, ...], to_view: np.ndarray) -> Array | None:
    """The image's weight, and 0 where `to_view` takes a voxel outside a grid of this shape."""
    backend, grid = image.backend, image.grid
    if Grid(shape).contains(Grid(grid.shape, to_view).corners()).all():
        return image.weight
    seen = backend.empty(grid.shape)
    backend.intensities.cover(shape, to_view, image.weight, seen)
    return seen
