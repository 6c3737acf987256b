"""Scores that are quick enough to take while a run is going."""

from collections.abc import Mapping

import numpy as np

from gpureg.backends import CPU
from gpureg.geometry import Points, Volume
from gpureg.geometry.intensities import bounding_box, grow_box, thinned
from gpureg.transforms.base import SpatialMap
from gpureg.transforms.chain import local_positions
from gpureg.transforms.resample import nearest_sampler

DICE = "Dice"
_SAMPLES = 10_000
_MARGIN = 4


class Gauges:
    """Mean Dice on a lattice of voxels, and the mean error in mm of each named pair of points."""

    def __init__(
        self, labels: tuple[Volume, Volume] | None, points: Mapping[str, tuple[Points, Points]]
    ) -> None:
        self._points = points
        self._dice = _SampledDice(*labels) if labels else None

    def read(self, spatial_map: SpatialMap) -> dict[str, float]:
        readings = {DICE: self._dice(spatial_map)} if self._dice else {}
        for name, (fixed, moving) in self._points.items():
            gaps = spatial_map.map_points(fixed.vertices) - moving.vertices
            readings[name] = float(np.linalg.norm(gaps, axis=1).mean())
        return readings


class _SampledDice:
    def __init__(self, fixed: Volume, moving: Volume) -> None:
        fixed = fixed.frame(0).in_memory_order()
        whole = tuple(slice(0, length) for length in fixed.grid.shape)
        # Looking for the labels in every voxel would take longer than many readings.
        fixed = fixed.crop(thinned(whole, 8 * _SAMPLES))
        box = grow_box(bounding_box(fixed.data != 0) or whole, _MARGIN, fixed.grid.shape)
        sample = fixed.crop(thinned(box, _SAMPLES))
        self._grid, self._sample_moving = sample.grid, nearest_sampler(moving.frame(0), 0, CPU)
        self._ids, self._fixed = np.unique(sample.data.ravel(), return_inverse=True)

    def __call__(self, spatial_map: SpatialMap) -> float:
        positions, origin = local_positions(spatial_map, self._grid)
        values = self._sample_moving(positions.reshape(3, -1), origin)
        carried = np.searchsorted(self._ids, values).clip(max=len(self._ids) - 1)
        known = self._ids[carried] == values
        in_fixed, in_carried, in_both = (
            np.bincount(indices, minlength=len(self._ids))[self._ids != 0]
            for indices in (self._fixed, carried[known], carried[known & (carried == self._fixed)])
        )
        return float(np.mean(2 * in_both / (in_fixed + in_carried))) if len(in_both) else np.nan
