"""Shapes as vertices and cells: rows of one, two or three vertex indices."""

import numpy as np

from gpureg.geometry.shapes import Curves, Mesh, Points, Shape, has_distinct_corners

Cells = tuple[np.ndarray, np.ndarray]
"""(N, 3) vertices and (M, corners) indices."""


def cells_of(shape: Shape) -> np.ndarray:
    """A shape's triangles, segments or points."""
    if isinstance(shape, Mesh):
        return shape.faces
    if isinstance(shape, Curves):
        return shape.segments
    return np.arange(len(shape.vertices))[:, np.newaxis]


def sizes(vertices: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Each cell's area or length, or 1 for a point."""
    if cells.shape[1] == 1:
        return np.ones(len(cells))
    first = vertices[cells[:, 0]]
    span = vertices[cells[:, 1]] - first
    if cells.shape[1] == 3:
        span = np.cross(span, vertices[cells[:, 2]] - first) / 2
    return np.sqrt(np.einsum("ij,ij->i", span, span))


def rim_of(vertices: np.ndarray, cells: np.ndarray) -> Cells:
    """The sides that only one triangle has, or the ends that only one segment has.

    Vertices in one place count as one, so a seam or a closed loop has no rim.
    """
    if cells.shape[1] == 2:
        sides = np.flatnonzero(np.bincount(cells.ravel()) == 1)[:, np.newaxis]
    else:
        pairs = np.stack([cells.ravel(), np.roll(cells, -1, axis=1).ravel()], axis=1)
        sides = _lone_sides(pairs, len(vertices))
    ends = vertices[sides.ravel()]
    rounded = np.round(ends / (1e-7 * np.ptp(vertices) or 1)).astype(np.int64)
    _, first, numbers = np.unique(rounded, return_index=True, return_inverse=True, axis=0)
    places = ends[first]
    if cells.shape[1] == 2:
        return places, np.flatnonzero(np.bincount(numbers.ravel()) == 1)[:, np.newaxis]
    return places, _lone_sides(numbers.reshape(-1, 2), len(places))


def _lone_sides(pairs: np.ndarray, count: int) -> np.ndarray:
    first, second = pairs.T
    keys = np.sort(np.minimum(first, second) * count + np.maximum(first, second))
    is_new = np.diff(keys, prepend=-1, append=-1) != 0
    return np.column_stack(np.divmod(keys[is_new[:-1] & is_new[1:]], max(count, 1)))


def part_of(shape: Shape, vertices: np.ndarray, cells: np.ndarray) -> Shape:
    """A shape of the same kind and name from these cells, without the vertices that none uses."""
    if isinstance(shape, Curves):
        starts = np.flatnonzero(np.r_[True, cells[1:, 0] != cells[:-1, 1]])
        order = np.insert(cells[:, 1], starts, cells[starts, 0])
        return Curves(vertices[order], np.diff(starts, append=len(cells)) + 1, name=shape.name)
    is_used = np.bincount(cells.ravel(), minlength=len(vertices)) > 0
    if isinstance(shape, Mesh):
        return Mesh(vertices[is_used], (np.cumsum(is_used) - 1)[cells], name=shape.name)
    return Points(vertices[is_used], name=shape.name)


def subdivided(vertices: np.ndarray, cells: np.ndarray, longest: float) -> Cells:
    """The same shape, with cells halved until no side is above `longest`."""
    short, corners = [], cells.shape[1]
    while corners > 1 and len(cells):
        sides = vertices[cells] - vertices[np.roll(cells, -1, axis=1)]
        squared = np.einsum("ijk,ijk->ij", sides, sides)
        is_long = (squared > longest**2).any(axis=1)
        short.append(cells[~is_long])
        # Turned so that the longest side is between the first two corners.
        turns = squared[is_long].argmax(axis=1)[:, np.newaxis] + np.arange(corners)
        cells = np.take_along_axis(cells[is_long], turns % corners, axis=1)
        ends = np.sort(cells[:, :2], axis=1)
        _, first, side = np.unique(ends @ (len(vertices), 1), True, True)
        halves = np.stack([cells, cells])
        halves[0, :, 1] = halves[1, :, 0] = len(vertices) + side
        vertices = np.concatenate([vertices, vertices[ends[first]].mean(axis=1)])
        cells = halves.reshape(-1, corners)
    return vertices, np.concatenate([*short, cells])


def clustered(vertices: np.ndarray, cells: np.ndarray, side: float) -> Cells:
    """A coarser mesh or curves: the vertices in each cube of this side merge at their mean."""
    if cells.shape[1] == 1:
        return vertices, cells
    means, _, cluster = merged(vertices, side)
    cells = cluster[cells]
    return means, cells[has_distinct_corners(cells)]


def merged(
    points: np.ndarray, side: float, masses: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The centre of mass and the mass in each occupied cube, and the cube of each point."""
    masses, columns = np.ones(len(points)) if masses is None else masses, points.T.copy()
    cubes = ((columns - columns.min(axis=1, keepdims=True)) / side).astype(np.int64)
    keys = np.cumprod([1, *(cubes.max(axis=1)[:-1] + 1)]) @ cubes
    _, cluster = np.unique(keys, return_inverse=True)
    totals = np.bincount(cluster, masses)
    moments = np.column_stack([np.bincount(cluster, masses * column) for column in columns])
    return moments / totals[:, np.newaxis], totals, cluster
