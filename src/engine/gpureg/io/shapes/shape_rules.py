"""What the readers of surfaces and curves share: limits, and the way into RAS."""

import math
from collections.abc import Mapping

import numpy as np

from gpureg.errors import InputError
from gpureg.geometry import Curves, Mesh, Shape

MAX_FACES = 50_000_000
"""In one file. The same limit holds for its vertices."""
MAX_SHAPE_BYTES = 4 * 10**9

FREESURFER_MAGIC = b"\xff\xff\xfe"


def check_count(count: int, noun: str, room: float = math.inf) -> None:
    """Refuse a header's count that is past the limit, or more than the file has `room` for."""
    if not 0 <= count <= MAX_FACES:
        raise InputError(f"it claims {count:,} {noun}, and the limit is {MAX_FACES:,}")
    if count > room:
        raise InputError(f"it is truncated: it is too short for the {count:,} {noun} in its header")


def fitting_values(shape: Shape) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    """The numbers at a shape's vertices, and at its faces or curves, that are still as many."""
    cells = (
        shape.lengths
        if isinstance(shape, Curves)
        else shape.faces
        if isinstance(shape, Mesh)
        else ()
    )

    def fitting(arrays: Mapping[str, np.ndarray], count: int) -> dict[str, np.ndarray]:
        return {k: v for k, v in arrays.items() if len(v) == count and v.dtype.kind in "iuf"}

    header = shape.header
    return fitting(header.vertex_values, len(shape.vertices)), fitting(
        header.cell_values, len(cells)
    )


def between_ras_and(space: str | None, vertices: np.ndarray) -> np.ndarray:
    """Vertices in `space` as RAS, or the other way. The turn keeps the winding of faces."""
    return vertices * (-1.0, -1.0, 1.0) if space == "LPS" else vertices
