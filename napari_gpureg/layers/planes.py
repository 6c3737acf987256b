"""The three planes through the fixed image, in napari's world."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpureg.geometry import Grid
from gpureg.geometry.affines import compose_affine
from napari_gpureg.layers.space import Space

PLANE_NAMES = ("Axial", "Coronal", "Sagittal")
"""By the axis of napari's world that they cut."""
AXIS_ENDS = (("L", "R"), ("P", "A"), ("I", "S"))


def shown_axes(axis: int) -> list[int]:
    """The axes that run down and across the plane that cuts `axis`."""
    return [other for other in range(3) if other != axis]


@dataclass(frozen=True, eq=False)
class Extent:
    """The box that is shown. `is_oriented` says that the image's header tells left from right."""

    space: Space
    grid: Grid
    is_oriented: bool

    @classmethod
    def of(cls, fixed: Grid, is_oriented: bool) -> Extent:
        space = Space.of(fixed)
        return cls(space, space.display_grid(fixed), is_oriented)

    @cached_property
    def first(self) -> np.ndarray:
        """The centre of the first voxel."""
        return (self.space.from_ras @ self.grid.affine)[:3, 3]

    @property
    def last(self) -> np.ndarray:
        return self.first + self.grid.extent - self.grid.spacing

    @property
    def corner(self) -> np.ndarray:
        return self.first - self.grid.spacing / 2

    @property
    def axes(self) -> range:
        return range(3 if self.space.ndim == 3 else 1)

    def plane(self, axis: int, depth: float, pixels: int) -> Grid:
        """(1, rows, columns) of nearly square pixels, with about `pixels` along the longer side."""
        axes = shown_axes(axis)
        size = self.grid.extent[axes]
        counts = np.maximum((size * pixels / size.max()).round().astype(int), 2)
        steps, origin = np.zeros((3, 3)), np.zeros(3)
        steps[[axis, *axes], range(3)] = self.grid.spacing[axis], *size / counts
        origin[[axis, *axes]] = depth, *self.corner[axes] + size / counts / 2
        return Grid((1, *counts), self.space.to_ras @ compose_affine(steps, origin))

    def native_pixels(self, axis: int) -> int:
        axes = shown_axes(axis)
        return round(self.grid.extent[axes].max() / self.grid.spacing[axes].min())

    def letters(self, axis: int) -> tuple[str, str]:
        """The directions at the low and the high end of an axis, such as ("R", "L")."""
        if not self.is_oriented:
            return "", ""
        direction = self.space.to_ras[:3, axis]
        nearest = int(np.abs(direction).argmax())
        low, high = AXIS_ENDS[nearest]
        return (low, high) if direction[nearest] > 0 else (high, low)
