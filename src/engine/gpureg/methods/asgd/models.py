"""The transforms that `asgd` can drive."""

from typing import Protocol

import numpy as np

from gpureg.backends import Array
from gpureg.methods.linear.model import LinearModel
from gpureg.methods.splines.control_points import Penalties
from gpureg.methods.splines.landmarks import Springs
from gpureg.problem.problem import Problem
from gpureg.transforms.affine import Affine
from gpureg.transforms.base import SpatialMap
from gpureg.transforms.bspline import BSpline


class Model(Protocol):
    """A map in fixed space, changed through `parameters`. J is its derivative by them."""

    parameters: Array

    @property
    def map(self) -> SpatialMap: ...

    def pull_back(self, vectors: Array, factors: Array, points: Array) -> Array:
        """The sum of `factor * J.T @ vector` over the points, in a buffer that may be reused."""

    def random_direction(self, rng: np.random.Generator) -> Array: ...

    def longest_move(self, direction: Array, points: Array) -> float:
        """The greatest length of `J @ direction` at the points."""

    def penalise(self, bending: float, landmarks: float, gradient: Array) -> float:
        """Subtract the penalties' gradient, and return a bound on their curvature."""


class SplineModel:
    """J is sparse: each point moves with the 4 x 4 x 4 control points round it."""

    def __init__(self, problem: Problem, spline: BSpline, penalties: Penalties) -> None:
        self._backend, self.map, self.parameters = problem.backend, spline, spline.coefficients
        self._penalties = penalties
        self._gradient = problem.backend.empty(spline.coefficients.shape)

    def pull_back(self, vectors: Array, factors: Array, points: Array) -> Array:
        self._backend.spline.spread(
            vectors, factors, points, self.map.lattice.affine, self._gradient
        )
        return self._gradient

    def random_direction(self, rng: np.random.Generator) -> Array:
        return self._backend.asarray(rng.standard_normal(self.parameters.shape))

    def longest_move(self, direction: Array, points: Array) -> float:
        # At the size of the lattice, the move is not lost in the rounding of the positions.
        lattice = self.map.lattice
        scale = lattice.voxel_size / max(float(abs(direction).max()), 1e-30)
        moved = points.copy()
        BSpline(lattice, direction * scale).move(moved, self._backend)
        return float(((moved - points) ** 2).sum(axis=0).max()) ** 0.5 / scale

    def penalise(self, bending: float, landmarks: float, gradient: Array) -> float:
        self._penalties.subtract_gradient(bending, landmarks, gradient)
        return self._penalties.stiffness(bending, landmarks)


class MatrixModel:
    """Its few parameters stay on the host. A matrix does not bend."""

    def __init__(self, problem: Problem, kind: str) -> None:
        self._backend, self._family = problem.backend, LinearModel(kind, problem.fixed.grid)
        self.parameters = np.zeros(self._family.size)
        self._springs = None
        if problem.inputs.landmarks is not None:
            self._springs = Springs(problem, 2 * problem.fixed.grid.voxel_size)

    @property
    def map(self) -> Affine:
        return Affine(self._family.matrix(self.parameters))

    def pull_back(self, vectors: Array, factors: Array, points: Array) -> Array:
        by_matrix = self._backend.points.moments(vectors, factors, points)
        return (self._family.derivatives(self.parameters) * by_matrix).sum(axis=(1, 2))

    def random_direction(self, rng: np.random.Generator) -> Array:
        return rng.standard_normal(self.parameters.shape)

    def longest_move(self, direction: Array, points: Array) -> float:
        change = np.tensordot(direction, self._family.derivatives(self.parameters), 1)
        moves = change[:, :3] @ self._backend.to_host(points) + change[:, 3:]
        return float(np.linalg.norm(moves, axis=0).max())

    def penalise(self, bending: float, landmarks: float, gradient: Array) -> float:
        if (springs := self._springs) is None:
            return 0.0
        _, stretch, factors = springs.pull(self.map)
        gradient += landmarks / springs.count * self.pull_back(stretch, factors, springs.points)
        # A unit of a parameter moves a far landmark by up to about 2 mm.
        return 4 * landmarks * springs.stiffness
