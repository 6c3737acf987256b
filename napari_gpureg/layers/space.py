"""How RAS millimetres lie in napari's world.

napari slices only axis-aligned layers correctly, so its axes are fixed to run towards inferior,
posterior and left. That is right-handed, and with the default camera it shows every plane as
radiologists do. A single slice is shown in its own plane, as a 2D layer.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gpureg.geometry import Grid
from gpureg.geometry.affines import apply_affine, compose_affine

_AXES = -np.eye(3)[::-1]


@dataclass(frozen=True, eq=False)
class Space:
    """`to_ras` takes napari's coordinates to RAS. In 2D the first of the three is 0 and unseen."""

    to_ras: np.ndarray
    ndim: int

    @classmethod
    def standard(cls, ndim: int = 3) -> Space:
        return cls(compose_affine(_AXES), ndim)

    @classmethod
    def of(cls, grid: Grid) -> Space:
        if grid.ndim == 3:
            return cls.standard()
        normal = grid.normal
        down, right = np.delete(_AXES, np.abs(_AXES @ normal).argmax(), axis=0)
        down = _unit(down - normal * (normal @ down))
        right = _unit(right - normal * (normal @ right) - down * (down @ right))
        axes = np.column_stack([np.cross(down, right), down, right])
        return cls(compose_affine(axes, normal * (normal @ grid.centre)), 2)

    @property
    def from_ras(self) -> np.ndarray:
        return np.linalg.inv(self.to_ras)

    def shown(self, points: np.ndarray) -> np.ndarray:
        """RAS points as napari's coordinates, (..., ndim)."""
        return apply_affine(self.from_ras, points)[..., -self.ndim :]

    def ras(self, coordinates: np.ndarray | tuple[float, ...]) -> np.ndarray:
        """napari's coordinates as RAS points; leading axes such as time are dropped."""
        given = np.asarray(coordinates, float)[..., -self.ndim :]
        padding = [(0, 0)] * (given.ndim - 1) + [(3 - given.shape[-1], 0)]
        return apply_affine(self.to_ras, np.pad(given, padding))

    def display_grid(self, grid: Grid) -> Grid:
        """A grid along napari's axes that covers `grid`: its own voxels, if they are aligned."""
        in_view = self.from_ras @ grid.affine
        spacing = grid.spacing[nearest_axes(in_view)]
        corners = apply_affine(self.from_ras, grid.corners())
        low, size = corners.min(axis=0), np.ptp(corners, axis=0)
        shape = np.ceil(size / spacing - 1e-2).astype(int) + 1
        return Grid(shape.tolist(), self.to_ras @ compose_affine(np.diag(spacing), low))

    def placement(self, display_grid: Grid) -> dict[str, tuple[float, ...]]:
        """The `scale` and `translate` of a layer on a display grid."""
        return {
            "scale": tuple(display_grid.spacing[-self.ndim :].tolist()),
            "translate": tuple(self.shown(display_grid.affine[:3, 3]).tolist()),
        }


def nearest_axes(matrix: np.ndarray) -> list[int]:
    """For each of napari's axes, the voxel axis that runs most nearly along it."""
    cosines = np.abs(matrix[:3, :3]) / np.linalg.norm(matrix[:3, :3], axis=0)
    orders = [[0, 1, 2], [0, 2, 1], [1, 0, 2], [1, 2, 0], [2, 0, 1], [2, 1, 0]]
    return max(orders, key=lambda order: cosines[range(3), order].sum())


def _unit(vector: np.ndarray) -> np.ndarray:
    return vector / np.linalg.norm(vector)
