"""Shrinking without aliasing: a large voxel becomes the mean of the small ones that it covers."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from gpureg.geometry import Grid, Volume
from gpureg.geometry.affines import compose_affine
from gpureg.transforms.base import SpatialMap
from gpureg.transforms.measures import usual_derivative

_MOST_SAMPLES = 4  # along each axis of a voxel; binning does the rest


@dataclass(frozen=True)
class Cover:
    """The source is first averaged over `bins`, and then read at `samples` places in each voxel.

    The samples pass through the map, so they follow a rotation or a deformation.
    """

    bins: tuple[int, ...] = (1, 1, 1)
    samples: tuple[int, ...] = (1, 1, 1)

    @classmethod
    def of(cls, source: Grid, spatial_map: SpatialMap, target: Grid) -> Self:
        # Each column is an edge of a target voxel, in source voxels.
        edges = source.inverse_affine[:3, :3] @ usual_derivative(spatial_map, target)
        edges = edges @ target.affine[:3, :3] * np.outer(source.extended, target.extended)
        bins = np.ceil(np.linalg.norm(edges, axis=1) / _MOST_SAMPLES - 0.01).clip(1, source.shape)
        samples = np.round(np.linalg.norm(edges / bins[:, None], axis=0) + 0.01)
        samples = samples.clip(1, 2 * _MOST_SAMPLES)
        return cls(tuple(map(int, bins)), tuple(map(int, samples)))

    def binned(self, volume: Volume) -> Volume:
        if max(self.bins) == 1:
            return volume
        data = volume.data
        for axis, size in enumerate(self.bins):
            if size > 1:
                lines, starts = np.moveaxis(data, axis, 0), range(0, data.shape[axis], size)
                means = [_mean_of_known(lines[start : start + size]) for start in starts]
                data = np.stack(means, axis)
        to_parent = compose_affine(np.diag(self.bins), (np.array(self.bins) - 1) / 2)
        return Volume(data, volume.grid.affine @ to_parent)

    def mean(self, grid: Grid, values_on: Callable[[Grid], np.ndarray]) -> np.ndarray:
        """The mean of `values_on` copies of the grid, shifted within its voxels."""
        if max(self.samples) == 1:
            return values_on(grid)
        shifts = list(itertools.product(*((np.arange(n) + 0.5) / n - 0.5 for n in self.samples)))
        sums, counts = np.zeros(grid.shape), np.zeros(grid.shape, np.int16)
        for shift in shifts:
            values = values_on(Grid(grid.shape, grid.affine @ compose_affine(offset=shift)))
            known = np.isfinite(values)
            np.add(sums, values, out=sums, where=known)
            counts += known
        return _ratio(sums, counts, len(shifts))


def _mean_of_known(values: np.ndarray) -> np.ndarray:
    known = np.isfinite(values)
    if known.all():
        return values.mean(axis=0, dtype=np.float32)
    return _ratio(values.sum(axis=0, dtype=float, where=known), known.sum(axis=0), len(values))


def _ratio(sums: np.ndarray, counts: np.ndarray, most: int) -> np.ndarray:
    """A voxel is NaN if most of what it covers is."""
    means = np.full(sums.shape, np.nan, np.float32)
    return np.divide(sums, counts, out=means, where=2 * counts >= most)
