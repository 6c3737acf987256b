"""Planes through an image, as radiologists look at them: the subject's left is on the right.

A plane is a grid shaped (1, rows, columns), with square pixels. `comparisons` and `sections` make
pictures and lines on it.
"""

from typing import NamedTuple

import numpy as np

from gpureg.errors import InputError
from gpureg.geometry import Grid
from gpureg.geometry.affines import compose_affine
from gpureg.transforms.base import SpatialMap
from gpureg.transforms.chain import local_positions

# The RAS directions that run down and across the picture.
_DIRECTIONS = {
    "axial": np.array([(0.0, -1, 0), (-1, 0, 0)]),
    "coronal": np.array([(0.0, 0, -1), (-1, 0, 0)]),
    "sagittal": np.array([(0.0, 0, -1), (0, -1, 0)]),
}
PLANES = tuple(_DIRECTIONS)


class Letters(NamedTuple):
    top: str
    bottom: str
    left: str
    right: str


def plane_grid(region: Grid, name: str, pixel: float, through: np.ndarray | None = None) -> Grid:
    """The plane through a point, by default the centre, that covers `region` in `pixel` mm.

    A 2D region has only its own plane, whatever the name.
    """
    if name not in PLANES:
        raise InputError(f"unknown plane {name!r}: choose {', '.join(PLANES)}", "plane")
    down, across = _DIRECTIONS[name] if region.ndim == 3 else _own_directions(region.normal)
    axes = np.column_stack([np.cross(down, across), down, across])
    outer = Grid((2, 2, 2), region.affine @ compose_affine(np.diag(region.shape), -0.5))
    corners = outer.corners() @ axes
    counts = np.maximum((np.ptp(corners, axis=0) / pixel).round().astype(int), 2)
    counts[0] = 1
    centre = region.centre @ axes
    if through is not None and region.ndim == 3:
        centre[0] = through @ axes[:, 0]
    steps = np.array([region.voxel_size, pixel, pixel])
    first = centre - steps * (counts - 1) / 2
    return Grid(counts.tolist(), compose_affine(axes * steps, axes @ first))


def plane_positions(plane: Grid, spatial_map: SpatialMap) -> tuple[np.ndarray, np.ndarray]:
    """Where each pixel goes, (3, rows, columns), and the point from which that is counted."""
    positions, origin = local_positions(spatial_map, plane)
    return positions[:, 0], origin


def letters(plane: Grid) -> Letters:
    """The anatomical direction at each edge of a plane's picture."""
    return Letters(*_ends(plane.affine[:3, 1]), *_ends(plane.affine[:3, 2]))


def is_oriented(grid: Grid) -> bool:
    """False for the grid of a bare array or a picture, which does not tell left from right."""
    return bool((grid.affine - np.diag(np.diag(grid.affine))).any())


def _ends(direction: np.ndarray) -> tuple[str, str]:
    axis = int(np.abs(direction).argmax())
    low, high = (("L", "R"), ("P", "A"), ("I", "S"))[axis]
    return (low, high) if direction[axis] > 0 else (high, low)


def _own_directions(normal: np.ndarray) -> np.ndarray:
    """Those of the nearest standard plane, laid into the plane with this normal."""
    down, across = min(_DIRECTIONS.values(), key=lambda pair: np.linalg.norm(pair @ normal))
    down = down - normal * (normal @ down)
    down /= np.linalg.norm(down)
    square = np.cross(normal, down)
    return np.array([down, square if square @ across > 0 else -square])
