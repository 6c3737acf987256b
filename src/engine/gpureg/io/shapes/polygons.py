"""From the cells that mesh files hold to triangles, curves or points."""

from typing import NamedTuple

import numpy as np

from gpureg.errors import InputError
from gpureg.geometry import Curves, Mesh, Points, Shape


class CellList(NamedTuple):
    """The vertex indices of all cells in a row, and how many of them each cell has."""

    indices: np.ndarray = np.empty(0, np.int64)
    sizes: np.ndarray = np.empty(0, np.int64)


def assemble(vertices: np.ndarray, **kinds: CellList) -> Shape:
    """A mesh if there are `polygons` or `strips`, else curves if there are `lines`, else points."""
    for indices, sizes in kinds.values():
        if sizes.sum() != len(indices) or (sizes < 0).any():
            raise InputError("it is damaged: the sizes of its cells do not add up")
        if ((indices < 0) | (indices >= len(vertices))).any():
            raise InputError("it refers to vertices that it does not have")
    polygons, strips, lines = (kinds.get(k, CellList()) for k in ("polygons", "strips", "lines"))
    faces = np.concatenate(
        [_triangles(polygons, is_strip=False), _triangles(strips, is_strip=True)]
    )
    if len(faces):
        return Mesh(vertices, faces)
    if len(lines.indices):
        return Curves(vertices[lines.indices], lines.sizes[lines.sizes > 0])
    return Points(vertices)


def counted_cells(numbers: np.ndarray, count: int) -> CellList:
    """From `count` cells that are each stored as a size and then that many indices."""
    numbers = numbers.astype(np.int64)
    if len(numbers) == 4 * count and (numbers[::4] == 3).all():
        return CellList(numbers.reshape(-1, 4)[:, 1:].ravel(), numbers[::4])
    starts: list[int] = []
    start = 0
    while len(starts) < count and start < len(numbers):
        starts.append(start)
        start += 1 + max(int(numbers[start]), 0)
    if len(starts) < count:
        raise EOFError
    return CellList(np.delete(numbers, starts), numbers[starts])


def _triangles(cells: CellList, is_strip: bool) -> np.ndarray:
    """A polygon becomes a fan from its first corner. A strip turns over at every step."""
    counts = np.maximum(cells.sizes - 2, 0)
    first = np.repeat(np.cumsum(cells.sizes) - cells.sizes, counts)
    step = np.arange(len(first)) - np.repeat(np.cumsum(counts) - counts, counts)
    offsets = (step + step % 2, step + 1 - step % 2) if is_strip else (0, step + 1)
    return cells.indices[np.column_stack([first + offset for offset in (*offsets, step + 2)])]
