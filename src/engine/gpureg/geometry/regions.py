"""Regions as they are drawn by hand: unions of balls and boxes, which belong to no grid.

A ball is four numbers: its centre and its radius. A box is twelve: its centre, and the vectors
from there to three of its faces. All are RAS millimetres.
"""

from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from gpureg.geometry.grid import Grid

Part = tuple[float, ...]
Region = tuple[Part, ...]

_SIGNS = np.array(list(product((-1, 1), repeat=3)))


def ball(centre: ArrayLike, radius: float) -> Part:
    return tuple(np.append(centre, radius).astype(float).tolist())


def box(centre: ArrayLike, half_edges: ArrayLike) -> Part:
    return tuple(np.append(centre, half_edges).astype(float).tolist())


def is_ball(part: Part) -> bool:
    return len(part) == 4


def is_part(numbers: Part) -> bool:
    """Whether these numbers are a ball or a box with something inside."""
    if len(numbers) == 12:
        return bool(np.linalg.matrix_rank(_half_edges(numbers)) == 3)
    return is_ball(numbers) and numbers[3] > 0


def corners_of(part: Part) -> np.ndarray:
    """Those of a box, or of a cube round a ball; (8, 3)."""
    return np.array(part[:3]) + _SIGNS @ _half_edges(part)


def shifted(region: Region, offset: np.ndarray) -> Region:
    return tuple((*np.add(part[:3], offset).tolist(), *part[3:]) for part in region)


def grown(region: Region, margin: float) -> Region:
    def one(part: Part) -> Part:
        if is_ball(part):
            return ball(part[:3], part[3] + margin)
        edges = _half_edges(part)
        return box(part[:3], edges * (1 + margin / np.linalg.norm(edges, axis=1, keepdims=True)))

    return tuple(map(one, region))


def covered(region: Region, grid: Grid) -> np.ndarray:
    """Which voxels have their centres in the region."""
    inside = np.zeros(grid.shape, bool)
    for part in region:
        reach = grid.to_voxels(corners_of(part))
        low = np.clip(np.floor(reach.min(axis=0)), 0, grid.shape).astype(int)
        high = np.clip(np.ceil(reach.max(axis=0)) + 1, 0, grid.shape).astype(int)
        near = tuple(map(slice, low, high))
        # Coordinates in which the part runs from -1 to 1.
        to_unit = np.linalg.inv(_half_edges(part).T)
        steps, first = to_unit @ grid.affine[:3, :3], to_unit @ (grid.affine[:3, 3] - part[:3])
        i, j, k = np.ogrid[near]
        x, y, z = (
            (a * i + b * j + start).astype(np.float32) + (c * k).astype(np.float32)
            for (a, b, c), start in zip(steps, first, strict=True)
        )
        if is_ball(part):
            inside[near] |= x * x + y * y + z * z <= 1
        else:
            inside[near] |= (abs(x) <= 1) & (abs(y) <= 1) & (abs(z) <= 1)
    return inside


def _half_edges(part: Part) -> np.ndarray:
    return np.eye(3) * part[3] if is_ball(part) else np.reshape(part[3:], (3, 3))
