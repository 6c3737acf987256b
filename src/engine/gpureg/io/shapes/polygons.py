"""From the cells that mesh files hold to triangles, curves or points."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpureg.errors import InputError
from gpureg.geometry import Curves, Mesh, Points, Shape
from gpureg.geometry.headers import ShapeHeader


class CellList(NamedTuple):
    """The vertex indices of all cells in a row, and how many of them each cell has."""

    indices: np.ndarray = np.empty(0, np.int64)
    sizes: np.ndarray = np.empty(0, np.int64)


def assemble(vertices: np.ndarray, header: ShapeHeader, **kinds: CellList) -> Shape:
    """A mesh if there are `polygons` or `strips`, else curves if there are `lines`, else points."""
    if any(len(values) != len(vertices) for values in header.vertex_values.values()):
        raise InputError("it is damaged: its values do not fit its vertices")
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
        repeats = np.maximum(np.concatenate([polygons.sizes, strips.sizes]) - 2, 0)
        return Mesh(vertices, faces, header=_with_cells_repeated(header, repeats))
    if len(lines.indices):
        values = {name: array[lines.indices] for name, array in header.vertex_values.items()}
        header = _with_cells_repeated(replace(header, vertex_values=values), lines.sizes > 0)
        return Curves(vertices[lines.indices], lines.sizes[lines.sizes > 0], header=header)
    return Points(vertices, header=header)


def header_of(
    at_vertices: dict[str, np.ndarray], at_cells: dict[str, np.ndarray], directed: list[str]
) -> ShapeHeader:
    """`directed` names a VTK file's vectors and tensors, which would be wrong once it had turned.

    They are kept with no values, so that writing says that they are left out.
    """
    return ShapeHeader(at_vertices, at_cells | dict.fromkeys(directed, np.empty(0, object)))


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


def _with_cells_repeated(header: ShapeHeader, repeats: np.ndarray) -> ShapeHeader:
    values = {
        name: np.repeat(array, repeats, axis=0) if len(array) == len(repeats) else array
        for name, array in header.cell_values.items()
    }
    return replace(header, cell_values=values)


def _triangles(cells: CellList, is_strip: bool) -> np.ndarray:
    """A polygon becomes a fan from its first corner. A strip turns over at every step."""
    counts = np.maximum(cells.sizes - 2, 0)
    first = np.repeat(np.cumsum(cells.sizes) - cells.sizes, counts)
    step = np.arange(len(first)) - np.repeat(np.cumsum(counts) - counts, counts)
    offsets = (step + step % 2, step + 1 - step % 2) if is_strip else (0, step + 1)
    return cells.indices[np.column_stack([first + offset for offset in (*offsets, step + 2)])]
