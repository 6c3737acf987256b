"""What a file held besides values and positions, kept so that it can be written again."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from gpureg.geometry.affines import RAS_TO_LPS
from gpureg.geometry.grid import Grid

VECTOR = (0,), (1,), (2,)
WHOLE_MATRIX = tuple(np.ndindex(3, 3))
LOWER_TRIANGLE = (0, 0), (1, 0), (1, 1), (2, 0), (2, 1), (2, 2)
UPPER_TRIANGLE = (0, 0), (0, 1), (0, 2), (1, 1), (1, 2), (2, 2)


@dataclass(frozen=True, eq=False)
class Components:
    """How an image's frames make up a vector or a tensor, which has to turn with the anatomy.

    `entries` has each frame's index into the vector or the matrix; a frame that is no part of it,
    such as NRRD's confidence, has `()`. `axes` has the RAS direction of each component's axis as
    a column, or is `None` where the components follow the voxel axes.
    """

    kind: Literal["vector", "tensor"]
    entries: tuple[tuple[int, ...], ...]
    axes: np.ndarray | None

    def axes_on(self, grid: Grid) -> np.ndarray:
        """The 3 x 3 matrix that takes components on this grid to RAS."""
        return grid.affine[:3, :3] / grid.spacing if self.axes is None else self.axes


RAS_VECTORS = Components("vector", VECTOR, np.eye(3))
LPS_VECTORS = Components("vector", VECTOR, RAS_TO_LPS[:3, :3])
NIFTI_COMPONENTS = {
    1004: Components("tensor", WHOLE_MATRIX, None),
    1005: Components("tensor", LOWER_TRIANGLE, None),
    1006: RAS_VECTORS,
    1007: LPS_VECTORS,
}
"""By intent code, as ITK and ANTs take them."""


def nifti_components(intent: int, shape: tuple[int, ...], dtype: np.dtype) -> Components | None:
    """ITK calls any pixel of several values a vector, even the bytes of a colour."""
    found, count = NIFTI_COMPONENTS.get(intent), math.prod(shape[3:])
    if found and found.kind == "vector" and count == 2 and shape[2] == 1:
        found = replace(found, entries=VECTOR[:2])
    return found if found and len(found.entries) == count and dtype != np.uint8 else None


@dataclass(frozen=True, eq=False)
class ImageHeader:
    """What a file said of an image's values.

    `limits` is the range that `stored_type` holds, after any slope and intercept, if it is a type
    of whole numbers. `fields` are in the terms of `format`, whose writer alone reads them.
    """

    stored_type: np.dtype | None = None
    limits: tuple[float, float] | None = None
    is_labels: bool = False
    components: Components | None = None
    format: str = ""
    fields: Mapping[str, Any] = field(default_factory=dict)

    def fields_of(self, format: str) -> Mapping[str, Any]:
        return self.fields if format == self.format else {}


@dataclass(frozen=True, eq=False)
class ShapeHeader:
    """What a file held besides a shape's vertices and cells.

    `vertex_values` and `cell_values` have a row for each vertex, and each face or curve. `grid` is
    that of the image in whose space the shape lies. `unplaced` has the name of each landmark that
    is listed without a position, by its row in the list, from 0.
    """

    vertex_values: Mapping[str, np.ndarray] = field(default_factory=dict)
    cell_values: Mapping[str, np.ndarray] = field(default_factory=dict)
    grid: Grid | None = None
    unplaced: Mapping[int, str] = field(default_factory=dict)
    format: str = ""
    fields: Mapping[str, Any] = field(default_factory=dict)

    def fields_of(self, format: str) -> Mapping[str, Any]:
        return self.fields if format == self.format else {}
