"""What every piece of a transform can do."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any, ClassVar, Self

import numpy as np

from gpureg.backends import CPU, Array, Backend
from gpureg.geometry import Grid
from gpureg.geometry.affines import apply_affine

_CENTRE_SAMPLES = 256

Record = dict[str, Any]
"""A map as it is stored: numbers, text, arrays, grids, other maps, and lists of these."""


class SpatialMap(ABC):
    """A map from world points to world points.

    `move` and `positions` hold points in float32, so they are only as exact as the points are near
    the origin. Far from it, work with the map that `chain.recentred` gives.
    """

    kind: ClassVar[str]
    """The name under which it is stored."""

    is_displacement: ClassVar[bool] = False
    """Whether it only adds a shift to each point, so that its two ends share one origin."""

    @abstractmethod
    def move(self, points: Array, backend: Backend) -> None:
        """Map (3, N) points in place. The map's own arrays must be on `backend`; see `on`."""

    @abstractmethod
    def inverse(self) -> SpatialMap: ...

    @abstractmethod
    def between(self, source: np.ndarray, target: np.ndarray) -> SpatialMap:
        """The map `x -> self(x + source) - target`, which shares this one's arrays.

        For a displacement the two must be equal; `chain.recentred` takes any map.
        """

    def affine_part(self) -> np.ndarray:
        """The matrix that is left without the deformation: it says roughly where points go."""
        return np.eye(4)

    @abstractmethod
    def to_record(self) -> Record: ...

    @classmethod
    def from_record(cls, record: Record) -> Self:
        return cls(**record)

    def on(self, backend: Backend) -> SpatialMap:
        """The same map with its arrays on `backend`, shared if they are there already."""
        return self

    def snapshot(self, rough: bool = False) -> SpatialMap:
        """A copy on the host, which a running method can no longer change.

        A `rough` one is only to look at: a large field keeps every other voxel.
        """
        return self

    def positions(self, grid: Grid, backend: Backend) -> Array:
        """Where each voxel of `grid` goes, (3, *grid.shape)."""
        positions = backend.empty((3, *grid.shape))
        backend.points.fill_grid(grid.affine, positions)
        self.move(positions.reshape(3, -1), backend)
        return positions

    def map_points(self, points: np.ndarray) -> np.ndarray:
        """Map (N, 3) points on the host."""
        if not len(points):
            return points.copy()
        source = np.median(points[:: len(points) // _CENTRE_SAMPLES + 1], axis=0)
        target = apply_affine(self.affine_part(), source)
        start = np.subtract(points.T, source[:, np.newaxis], out=CPU.empty((3, len(points))))
        moved = start.copy()
        self.on(CPU).between(source, target).move(moved, CPU)
        return points + (moved - start + (target - source)[:, np.newaxis]).T
