"""Translation, rigid, similarity and affine maps: all are one matrix."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from gpureg.backends import Array, Backend
from gpureg.errors import InputError
from gpureg.geometry import Grid
from gpureg.geometry.affines import apply_affine, recentre
from gpureg.transforms.base import Record, SpatialMap

_LAST_ROW_TOLERANCE = np.array([1e-5, 1e-5, 1e-5, 2e-5])


class Affine(SpatialMap):
    kind = "affine"

    def __init__(self, matrix: ArrayLike | None = None) -> None:
        self.matrix = np.eye(4) if matrix is None else np.array(matrix, float)
        if self.matrix.shape != (4, 4) or not np.isfinite(self.matrix).all():
            raise InputError("an affine matrix must be 4 x 4 and finite")
        if (np.abs(self.matrix[3] - (0, 0, 0, 1)) > _LAST_ROW_TOLERANCE).any():
            raise InputError("the last row of an affine matrix must be 0 0 0 1")

    def move(self, points: Array, backend: Backend) -> None:
        backend.points.transform(self.matrix, points)

    def positions(self, grid: Grid, backend: Backend) -> Array:
        positions = backend.empty((3, *grid.shape))
        backend.points.fill_grid(self.matrix @ grid.affine, positions)
        return positions

    def map_points(self, points: np.ndarray) -> np.ndarray:
        return apply_affine(self.matrix, points)

    def inverse(self) -> Affine:
        if abs(np.linalg.det(self.matrix)) < 1e-30:
            raise InputError("the affine matrix is singular, so it has no inverse")
        return Affine(np.linalg.inv(self.matrix))

    def between(self, source: np.ndarray, target: np.ndarray) -> Affine:
        return Affine(recentre(self.matrix, source, target))

    def affine_part(self) -> np.ndarray:
        return self.matrix

    def to_record(self) -> Record:
        return {"matrix": self.matrix}
