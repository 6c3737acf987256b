"""Shapes as vertices and cells: rows of one, two or three vertex indices."""

import numpy as np

from gpureg.geometry.shapes import Curves, Mesh, Shape, has_distinct_corners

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
    keys = (cubes[2] * (cubes[1].max() + 1) + cubes[1]) * (cubes[0].max() + 1) + cubes[0]
    _, cluster = np.unique(keys, return_inverse=True)
    totals = np.bincount(cluster, masses)
    moments = np.column_stack([np.bincount(cluster, masses * column) for column in columns])
    return moments / totals[:, np.newaxis], totals, cluster
