"""What the readers of surfaces and curves share: limits, and the way into RAS."""

import math

import numpy as np

from gpureg.errors import InputError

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


def between_ras_and(space: str | None, vertices: np.ndarray) -> np.ndarray:
    """Vertices in `space` as RAS, or the other way. The turn keeps the winding of faces."""
    return vertices * (-1.0, -1.0, 1.0) if space == "LPS" else vertices
