"""The three planes through the fixed image, in napari's world."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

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


class Box(NamedTuple):
    """A rectangle of a plane, in napari's world."""

    top: float
    left: float
    height: float
    width: float

    @classmethod
    def of(cls, corner: np.ndarray, size: np.ndarray) -> Box:
        return cls(*corner.tolist(), *size.tolist())

    @property
    def corner(self) -> np.ndarray:
        return np.array(self[:2])

    @property
    def size(self) -> np.ndarray:
        return np.array(self[2:])

    def counts(self, pixels: int) -> np.ndarray:
        """The rows and columns of nearly square pixels, with `pixels` along the longer side."""
        return np.maximum((self.size * pixels / self.size.max()).round().astype(int), 2)


@dataclass(frozen=True, eq=False)
class Extent:
    """The box that is shown. `is_oriented` says that the image's header tells left from right.

    `unit` is the fixed image's, in which lengths are told.
    """

    space: Space
    grid: Grid
    is_oriented: bool
    unit: str = "mm"

    @classmethod
    def of(cls, fixed: Grid, is_oriented: bool, unit: str = "mm") -> Extent:
        space = Space.of(fixed)
        return cls(space, space.display_grid(fixed), is_oriented, unit)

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

    @property
    def unit_name(self) -> str:
        return {"pixel": "px", "µm": "µm", "nm": "nm"}.get(self.unit, "mm")

    def in_units(self, millimetres: float) -> float:
        return millimetres * {"µm": 1e3, "nm": 1e6}.get(self.unit, 1)

    def plane_name(self, axis: int) -> str:
        return PLANE_NAMES[axis] if self.is_oriented else ("XY", "XZ", "YZ")[axis]

    def box(self, axis: int) -> Box:
        """The whole plane that cuts `axis`."""
        axes = shown_axes(axis)
        return Box.of(self.corner[axes], self.grid.extent[axes])

    def snapped(self, axis: int, box: Box) -> Box:
        """The box, grown to the edges of voxels."""
        origin, step = self.box(axis).corner, self.grid.spacing[shown_axes(axis)]
        low = np.floor((box.corner - origin) / step + 1e-6)
        high = np.ceil((box.corner + box.size - origin) / step - 1e-6)
        return Box.of(origin + low * step, np.maximum(high - low, 1) * step)

    def plane(self, axis: int, depth: float, pixels: int, box: Box | None = None) -> Grid:
        """(1, rows, columns) of nearly square pixels, with about `pixels` along the longer side."""
        axes, box = shown_axes(axis), box or self.box(axis)
        counts = box.counts(pixels)
        steps, origin = np.zeros((3, 3)), np.zeros(3)
        steps[[axis, *axes], range(3)] = self.grid.spacing[axis], *box.size / counts
        origin[[axis, *axes]] = depth, *box.corner + box.size / counts / 2
        return Grid((1, *counts), self.space.to_ras @ compose_affine(steps, origin))

    def native_pixels(self, axis: int, box: Box | None = None) -> int:
        size = (box or self.box(axis)).size.max()
        return max(round(size / self.grid.spacing[shown_axes(axis)].min()), 1)

    def letters(self, axis: int) -> tuple[str, str]:
        """The directions at the low and the high end of an axis, such as ("R", "L")."""
        if not self.is_oriented:
            return "", ""
        direction = self.space.to_ras[:3, axis]
        nearest = int(np.abs(direction).argmax())
        low, high = AXIS_ENDS[nearest]
        return (low, high) if direction[nearest] > 0 else (high, low)
