"""Every shift at once, by correlating the directions of edges with FFTs.

The product of two edges' traceless tensors ignores their signs, so any two contrasts will do, and
it averages 0 by chance. Over its spread it is a significance, so a small overlap needs no rule.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpureg.backends import Array, fourier
from gpureg.geometry import Grid
from gpureg.geometry.affines import about, apply_affine, compose_affine
from gpureg.problem.problem import Problem
from gpureg.problem.pyramid import ScaledImage
from gpureg.problem.views import blurred, cubic_grid, outline, view
from gpureg.transforms.affine import Affine
from gpureg.transforms.base import SpatialMap
from gpureg.transforms.chain import chain

_SIGMA = 0.7
_FAINT = 0.5  # of the mean squared gradient
_LEAST_SPREAD = 0.05  # of the greatest
# Shifts wrap round, and are confused only where under 40% of the smaller image overlaps.
_PADDING = 0.6
_MOST_FOR_THE_LARGER = 2


class Pose(NamedTuple):
    """A rigid correction, perhaps mirrored, and how far above chance the edges then agree."""

    significance: float
    matrix: np.ndarray


class ShiftSearch:
    """On voxels of which the smaller image has `across`, and the larger at most twice as many.

    With `turning`, there is room for the moving image at any angle.
    """

    def __init__(self, problem: Problem, across: int, turning: bool) -> None:
        self._problem, (fixed, moving) = problem, problem.prepared[0].sides
        outlines = outline(fixed), problem.start.inverse().map_points(outline(moving))
        lengths = sorted(cubic_grid(fixed.grid, points, across).extent.max() for points in outlines)
        size = max(lengths[0] / across, lengths[1] / (_MOST_FOR_THE_LARGER * across))
        self._fixed_grid, grid = (cubic_grid(fixed.grid, points, size=size) for points in outlines)
        self.voxel_size = grid.voxel_size
        if turning:
            points = problem.start.inverse().map_points(moving.mass[0]) - grid.centre
            reach = np.sqrt((points**2).sum(axis=1)).max() / grid.voxel_size
            margins = np.ceil(reach + 1 - np.array(grid.shape) / 2).astype(int) * grid.extended
            grid = grid.crop(
                tuple(slice(-m, n + m) for m, n in zip(margins, grid.shape, strict=True))
            )
        self._grid, shapes = grid, np.sort([self._fixed_grid.shape, grid.shape], axis=0)
        self._lengths = fourier.fast_lengths(shapes[1] + (_PADDING * shapes[0]).astype(int))
        own, self._moving = (self._smoothed(blurred(problem, i, size)) for i in (fixed, moving))
        faint = self._faint(own, self._fixed_grid, Affine())
        self._fixed = self._spectra(own, self._fixed_grid, Affine(), faint).conj()
        self._moving_faint = self._faint(self._moving, grid, problem.start)

    def best_with(self, turn: np.ndarray) -> Pose:
        """The best shift, after a 3 x 3 `turn` about the moving image's centre."""
        backend, grid, turned = self._problem.backend, self._grid, about(self._grid.centre, turn)
        to_moving = chain(Affine(turned), self._problem.start)
        products = self._spectra(self._moving, grid, to_moving, self._moving_faint)
        products *= self._fixed
        products[-2] += products[:-2].sum(axis=0)
        sums = backend.empty((2, *self._lengths))
        fourier.from_spectrum(backend, products[-2:], self._lengths, sums)
        agreement, spread = sums
        agreement /= backend.xp.sqrt(
            backend.xp.maximum(spread, _LEAST_SPREAD * spread.max() + 1e-20)
        )
        index = int(agreement.argmax())
        shift, lengths = np.array(np.unravel_index(index, self._lengths)), np.array(self._lengths)
        centred = (np.array(grid.shape) - self._fixed_grid.shape) / 2
        shift -= lengths * np.round((shift - centred) / lengths).astype(int)
        offset = apply_affine(grid.affine, shift) - self._fixed_grid.affine[:3, 3]
        return Pose(float(agreement.ravel()[index]), turned @ compose_affine(offset=offset))

    def _smoothed(self, image: ScaledImage) -> ScaledImage:
        values = image.backend.empty(image.grid.shape)
        sigmas = _SIGMA * self.voxel_size / image.grid.spacing
        image.backend.filters.gaussian(image.values, np.sqrt(0.5) * sigmas, values)
        return replace(image, values=values, _coarser={})

    def _faint(self, image: ScaledImage, grid: Grid, to_own: SpatialMap) -> float:
        weight, squares = image.backend.to_host(self._tensors(image, grid, to_own, 1.0)[1])
        return _FAINT * squares / max(weight, 1) + 1e-12

    def _spectra(self, image: ScaledImage, grid: Grid, to_own: SpatialMap, faint: float) -> Array:
        tensors, _ = self._tensors(image, grid, to_own, faint)
        return fourier.to_spectrum(image.backend, tensors, self._lengths)

    def _tensors(
        self, image: ScaledImage, grid: Grid, to_own: SpatialMap, faint: float
    ) -> tuple[Array, Array]:
        backend = image.backend
        seen = view(image, grid, to_own.on(backend).positions(grid, backend))
        tensors = backend.empty((6 if grid.ndim == 3 else 3, *grid.shape))
        return tensors, backend.edges.edge_tensors(seen.values, seen.weight, faint, tensors)
