"""The thin-plate spline: the map that bends least while it takes landmarks to their partners."""

from __future__ import annotations

import numpy as np

from gpureg.backends import CPU, Array, Backend
from gpureg.errors import InputError
from gpureg.geometry.affines import compose_affine, recentre
from gpureg.transforms.affine import Affine
from gpureg.transforms.base import Record, SpatialMap

MAX_LANDMARKS = 5000
_INVERSE_TOLERANCE = 1e-5  # of the landmarks' spread


class LandmarkSpline(SpatialMap):
    """`x -> matrix @ x + sum(weight * U(|frame @ x - centre|))`; `table` is centres over weights.

    `frame` leads to coordinates in which the landmarks are centred and of unit spread. In 3D U(r)
    is r. A 2D spline's frame has a first row of zeros, and its U(r) is r^2 log r.
    """

    kind = "landmark-spline"

    def __init__(self, table: Array, frame: np.ndarray, matrix: np.ndarray) -> None:
        if table.ndim != 2 or table.shape[0] != 6 or not 0 < table.shape[1] <= MAX_LANDMARKS:
            raise InputError(f"a landmark spline cannot have a table shaped {table.shape}")
        self.table = CPU.asarray(table, np.float64) if isinstance(table, np.ndarray) else table
        self.frame, self.matrix = Affine(frame).matrix, Affine(matrix).matrix
        if not self.frame[1, :3].any() or not np.linalg.det(self.matrix):
            raise InputError("the landmark spline flattens space")

    @classmethod
    def through(
        cls, sources: np.ndarray, targets: np.ndarray, normals: np.ndarray | None = None
    ) -> LandmarkSpline:
        """For distinct (N, 3) `sources` that span space, or that span a plane.

        A plane needs `normals`: its own unit normal, and the vector that this should become.
        """
        from scipy.spatial.distance import cdist

        count, centre = len(sources), sources.mean(axis=0)
        axes = np.eye(3)
        if normals is not None:
            axes = np.linalg.svd(normals[:1])[2] * [[0], [1], [1]]
        axes /= np.sqrt(np.mean(np.sum((sources - centre) ** 2, axis=1)))
        frame, centres = compose_affine(axes, -axes @ centre), (sources - centre) @ axes.T
        basis, used = cdist(centres, centres), axes.any(axis=1)
        if normals is not None:
            basis = basis**2 * np.log(basis + (basis == 0))
        polynomial = np.column_stack([centres[:, used], np.ones(count)])
        terms = polynomial.shape[1]
        system = np.block([[basis, polynomial], [polynomial.T, np.zeros((terms, terms))]])
        arrival = targets.mean(axis=0)
        solution = np.linalg.solve(system, np.vstack([targets - arrival, np.zeros((terms, 3))]))
        linear = solution[count:-1].T @ axes[used]
        if normals is not None:
            linear += np.outer(normals[1], normals[0])
        matrix = compose_affine(linear, solution[-1] + arrival - linear @ centre)
        return cls(np.vstack([centres.T, solution[:count].T]), frame, matrix)

    @property
    def is_flat(self) -> bool:
        return not self.frame[0].any()

    def move(self, points: Array, backend: Backend) -> None:
        backend.thin_plate.bend(self.table, self.frame, self.matrix, self.is_flat, points)

    def on(self, backend: Backend) -> LandmarkSpline:
        return LandmarkSpline(backend.asarray(self.table, np.float64), self.frame, self.matrix)

    def snapshot(self, rough: bool = False) -> LandmarkSpline:
        return self.on(CPU)

    def between(self, source: np.ndarray, target: np.ndarray) -> LandmarkSpline:
        frame = recentre(self.frame, source, np.zeros(3))
        return LandmarkSpline(self.table, frame, recentre(self.matrix, source, target))

    def affine_part(self) -> np.ndarray:
        return self.matrix

    def inverse(self) -> InverseLandmarkSpline:
        return InverseLandmarkSpline(self)

    def to_record(self) -> Record:
        return {"table": Backend.to_host(self.table), "frame": self.frame, "matrix": self.matrix}


class InverseLandmarkSpline(SpatialMap):
    """Solves for each point. The spline with its landmarks swapped would be right only at those."""

    kind = "inverse-landmark-spline"

    def __init__(self, spline: LandmarkSpline) -> None:
        if not isinstance(spline, LandmarkSpline):
            raise InputError("an inverse landmark spline needs a spline to invert")
        self.spline = spline

    def move(self, points: Array, backend: Backend) -> None:
        spline = self.spline
        tolerance = _INVERSE_TOLERANCE / float(np.linalg.norm(spline.frame[1, :3]))
        backend.thin_plate.unbend(
            spline.table, spline.frame, spline.matrix, spline.is_flat, tolerance, points
        )

    def on(self, backend: Backend) -> InverseLandmarkSpline:
        return InverseLandmarkSpline(self.spline.on(backend))

    def snapshot(self, rough: bool = False) -> InverseLandmarkSpline:
        return self.on(CPU)

    def between(self, source: np.ndarray, target: np.ndarray) -> InverseLandmarkSpline:
        return InverseLandmarkSpline(self.spline.between(target, source))

    def affine_part(self) -> np.ndarray:
        return np.linalg.inv(self.spline.matrix)

    def inverse(self) -> LandmarkSpline:
        return self.spline

    def to_record(self) -> Record:
        return {"spline": self.spline}
