"""ITK's world, which elastix and DICOM share: LPS millimetres, in two or three dimensions."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gpureg.geometry import Grid
from gpureg.geometry.affines import RAS_TO_LPS


class Geometry(NamedTuple):
    """An image's place as ITK states it; `direction` has one column an axis."""

    size: Sequence[int]
    spacing: np.ndarray
    origin: np.ndarray
    direction: np.ndarray

    @classmethod
    def of(cls, grid: Grid, dimension: int) -> "Geometry":
        lps, n = RAS_TO_LPS @ grid.affine, dimension
        return cls(
            grid.shape[:n], grid.spacing[:n], lps[:n, 3], (lps[:3, :3] / grid.spacing)[:n, :n]
        )

    @property
    def grid(self) -> Grid:
        return Grid(self.size, RAS_TO_LPS @ embedded(self.direction * self.spacing, self.origin))


def embedded(linear: np.ndarray, offset: ArrayLike) -> np.ndarray:
    """The 4 x 4 matrix of a map in two or three dimensions."""
    matrix, n = np.eye(4), len(linear)
    matrix[:n, :n], matrix[:n, 3] = linear, offset
    return matrix


def flip_matrix(matrix: np.ndarray) -> np.ndarray:
    """A map between LPS points as one between RAS points, or the other way."""
    return RAS_TO_LPS @ matrix @ RAS_TO_LPS


def flip_vectors(vectors: np.ndarray) -> np.ndarray:
    """LPS vectors shaped (..., 2 or 3) as RAS vectors, or the other way."""
    return vectors * np.where(np.arange(vectors.shape[-1]) < 2, np.float32(-1), np.float32(1))


def picture_affine(spacing: ArrayLike = (1.0, 1.0, 1.0)) -> np.ndarray:
    """Where ITK puts a picture that states no place: columns run to the left, rows to the back."""
    return RAS_TO_LPS @ embedded(np.diag(np.asarray(spacing, float)), 0.0)


def is_axial_slice(grid: Grid) -> bool:
    """Whether a grid is one slice at a constant z, so that x and y alone describe it."""
    return grid.shape[2] == 1 and bool(np.abs(grid.affine[2, :2] / grid.spacing[:2]).max() < 1e-6)


def is_flat(grid: Grid) -> bool:
    """Whether a 2D file can hold all of a grid."""
    return is_axial_slice(grid) and np.array_equal(np.abs(grid.affine[2]), (0, 0, 1, 0))


def is_sheared(grid: Grid) -> bool:
    cosines = grid.affine[:3, :3] / grid.spacing
    return not np.allclose(cosines.T @ cosines, np.eye(3), atol=1e-5)
