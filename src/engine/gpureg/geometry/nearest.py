"""The nearest point of a shape: on its triangles and segments, not only at its vertices."""

import numpy as np

from gpureg.geometry.cells import cells_of, sizes, subdivided
from gpureg.geometry.clouds import lengths, tree_of
from gpureg.geometry.shapes import Shape

_CANDIDATES = 12
_BLOCK = 10_000  # points at a time
_FEWEST_CELLS = 4000


class Projector:
    """Large cells are split, so that the nearest is among those whose centres are nearest."""

    def __init__(self, shape: Shape) -> None:
        vertices, cells = shape.vertices, cells_of(shape)
        if corners := cells.shape[1] - 1:
            mean_size = sizes(vertices, cells).sum() / max(len(cells), _FEWEST_CELLS)
            vertices, cells = subdivided(vertices, cells, 4 * mean_size ** (1 / corners))
        self._vertices, self._cells = vertices, cells
        self._tree = tree_of(np.sum([vertices[corner] for corner in cells.T], 0) / cells.shape[1])

    def project(self, points: np.ndarray) -> np.ndarray:
        blocks = np.array_split(points, len(points) // _BLOCK + 1)
        return np.concatenate([self._project(block) for block in blocks])

    def distances(self, points: np.ndarray) -> np.ndarray:
        return lengths(self.project(points) - points)

    def _project(self, points: np.ndarray) -> np.ndarray:
        if self._cells.shape[1] == 1:
            return self._vertices[self._tree.query(points)[1]]
        _, near = self._tree.query(points, range(1, min(_CANDIDATES, self._tree.n) + 1))
        corners = [self._vertices[cells[near]] - points[:, None] for cells in self._cells.T]
        gaps = _to_triangle(*corners) if len(corners) == 3 else _to_segment(*corners)
        return points + gaps[np.arange(len(points)), lengths(gaps).argmin(axis=1)]


def _to_segment(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The point of each segment that is nearest to the origin."""
    span = b - a
    return a + span * np.clip(-_dot(a, span) / (_dot(span, span) + 1e-300), 0, 1)


def _to_triangle(a: np.ndarray, b: np.ndarray, c: np.ndarray) -> np.ndarray:
    """The foot on the plane if that is inside, and else the nearest point of a side."""
    normal = np.cross(b - a, c - a)
    nearest, is_inside = a, _dot(normal, normal) > 0
    for start, end in (a, b), (b, c), (c, a):
        on_side = _to_segment(start, end)
        nearest = np.where(_dot(on_side, on_side) < _dot(nearest, nearest), on_side, nearest)
        is_inside &= _dot(np.cross(start, end), normal) >= 0
    return np.where(is_inside, normal * _dot(a, normal) / (_dot(normal, normal) + 1e-300), nearest)


def _dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.einsum("...i,...i->...", a, b)[..., np.newaxis]
