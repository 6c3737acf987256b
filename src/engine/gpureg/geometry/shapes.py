"""Points, curves and triangle surfaces. Each keeps its `vertices` as (N, 3) RAS millimetres."""

from dataclasses import dataclass, field, replace
from typing import ClassVar, Self

import numpy as np

from gpureg.errors import InputError
from gpureg.geometry.headers import ShapeHeader


@dataclass(frozen=True, eq=False)
class Shape:
    """Vertices, and in subclasses the way that they are joined. Two columns mean z = 0."""

    noun: ClassVar[str] = "a shape"

    vertices: np.ndarray
    name: str = field(default="", kw_only=True)
    header: ShapeHeader = field(default_factory=ShapeHeader, kw_only=True, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "vertices", as_points(self.vertices, self.name or "the shape"))

    def moved_to(self, vertices: np.ndarray) -> Self:
        """The same shape with other `vertices`, as many as before."""
        return replace(self, vertices=vertices)

    def _set_indices(self, attribute: str, indices: np.ndarray) -> None:
        if indices.size and not 0 <= indices.min() <= indices.max() < len(self.vertices):
            raise InputError(f"{self.name or 'the shape'} refers to vertices that it does not have")
        object.__setattr__(self, attribute, indices)


@dataclass(frozen=True, eq=False)
class Points(Shape):
    """A set of points, such as landmarks.

    Parameters
    ----------
    vertices : array-like
        (N, 3) RAS millimetres. Two columns mean z = 0.
    labels : tuple of str, optional
        A name for each point.
    name : str, optional
        What messages call it.
    header : ShapeHeader, optional
        What its file held besides, such as values at the vertices.
    """

    noun = "points"

    labels: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        super().__post_init__()
        if len(self.labels) not in (0, len(self.vertices)):
            raise InputError(f"{len(self.vertices)} points cannot have {len(self.labels)} labels")


@dataclass(frozen=True, eq=False)
class Mesh(Shape):
    """A triangle surface.

    Parameters
    ----------
    vertices : array-like
        (N, 3) RAS millimetres. Two columns mean z = 0.
    faces : array-like
        (M, 3) vertex indices, from 0. Seen from outside, each triangle runs anticlockwise.
    name : str, optional
        What messages call it.
    header : ShapeHeader, optional
        What its file held besides, such as values at the vertices.
    """

    noun = "a mesh"

    faces: np.ndarray

    def __post_init__(self) -> None:
        super().__post_init__()
        faces = np.asarray(self.faces, np.int64)
        if faces.size and faces.shape[1:] != (3,):
            raise InputError(f"{self.name or 'a mesh'} must have faces shaped (M, 3)")
        self._set_indices("faces", faces.reshape(-1, 3))

    def flipped(self) -> Self:
        """Wound the other way, so that its normals turn round."""
        return replace(self, faces=self.faces[:, ::-1])

    def without_empty_faces(self) -> Self:
        """Without the faces that use a vertex twice. The vertices keep their numbers."""
        return replace(self, faces=self.faces[has_distinct_corners(self.faces)])


@dataclass(frozen=True, eq=False)
class Curves(Shape):
    """Polylines, such as tracts or outlines, stored one after another.

    Parameters
    ----------
    vertices : array-like
        (N, 3) RAS millimetres. Two columns mean z = 0.
    lengths : array-like
        The number of vertices in each polyline.
    name : str, optional
        What messages call it.
    header : ShapeHeader, optional
        What its file held besides, such as values at the vertices.

    Examples
    --------
    >>> Curves([(0, 0), (1, 0), (5, 5), (5, 6), (5, 7)], [2, 3]).segments.tolist()
    [[0, 1], [2, 3], [3, 4]]
    """

    noun = "curves"

    lengths: np.ndarray

    def __post_init__(self) -> None:
        super().__post_init__()
        lengths = np.asarray(self.lengths, np.int64).ravel()
        if lengths.sum() != len(self.vertices) or (lengths < 1).any():
            raise InputError(f"the lengths of {self.name or 'the curves'} do not fit the vertices")
        object.__setattr__(self, "lengths", lengths)

    @property
    def segments(self) -> np.ndarray:
        """The vertex indices of every straight piece, (M, 2)."""
        starts = np.delete(np.arange(len(self.vertices)), np.cumsum(self.lengths) - 1)
        return np.column_stack([starts, starts + 1])


def has_distinct_corners(cells: np.ndarray) -> np.ndarray:
    """Which segments or triangles, given as rows of vertex indices, use no vertex twice."""
    distinct = cells[:, 0] != cells[:, -1]
    for corner in range(1, cells.shape[1] - 1):
        distinct &= (cells[:, corner] != cells[:, 0]) & (cells[:, corner] != cells[:, -1])
    return distinct


def as_points(values: object, name: str = "the points") -> np.ndarray:
    """Check coordinates and return them as (N, 3) float64."""
    points = np.asarray(values, np.float64)
    if points.ndim != 2 or points.shape[1] not in (2, 3):
        raise InputError(f"{name} must be shaped (N, 3) or (N, 2), not {points.shape}")
    if not np.isfinite(points).all():
        raise InputError(f"{name} has coordinates that are not finite numbers")
    return np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
