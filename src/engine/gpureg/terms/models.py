"""The maps that stages change, each with the buffer in which terms gather its gradient."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property

import numpy as np

from gpureg.backends import Array, Backend, Scalar
from gpureg.geometry import Grid
from gpureg.geometry.affines import about, compose_affine, rotation
from gpureg.problem.levels import Level
from gpureg.transforms.affine import Affine
from gpureg.transforms.base import SpatialMap
from gpureg.transforms.bspline import BSpline
from gpureg.transforms.field import DenseField


class Model(ABC):
    """A correction in fixed space. J is the derivative of `map` by `parameters`."""

    backend: Backend
    grid: Grid
    parameters: Array

    @property
    @abstractmethod
    def map(self) -> SpatialMap: ...

    @property
    @abstractmethod
    def gradient(self) -> Array:
        """What the terms have added since `clear_gradient`, shaped like `parameters`."""

    @abstractmethod
    def clear_gradient(self) -> None: ...

    @abstractmethod
    def add_forces(self, points: Array, vectors: Array, factors: Array) -> None:
        """Add `factor * J.T @ vector` for each of (3, N) points, as they are before the map."""

    @abstractmethod
    def inner(self, a: Array, b: Array) -> Scalar:
        """The inner product of two arrays shaped like `parameters`."""

    @abstractmethod
    def largest(self, a: Array) -> Scalar:
        """The greatest absolute value in such an array."""

    @abstractmethod
    def step(self, start: Array, length: float, direction: Array) -> None:
        """Set `parameters` to `start + length * direction`."""

    def like_parameters(self, values: np.ndarray) -> Array:
        """Where `parameters` are, and of their type."""
        return values

    def longest_move(self, direction: Array, points: Array) -> float:
        """The greatest length of `J @ direction` at (3, N) points."""
        # By as much as a voxel, so that the move is not lost in the rounding of the positions.
        length = self.grid.voxel_size / max(float(self.largest(direction)), 1e-30)
        start, before, after = self.parameters.copy(), points.copy(), points.copy()
        self.map.move(before, self.backend)
        self.step(start, length, direction)
        self.map.move(after, self.backend)
        self.parameters[...] = start
        return float(((after - before) ** 2).sum(axis=0).max()) ** 0.5 / length


class MatrixModel(Model):
    """`base` after a translation, rigid, similarity or affine map about the centre of a grid.

    Zero is the identity, and a unit of any parameter moves the grid's voxels by about a
    millimetre, so an optimiser can treat them alike. A 2D grid stays in its plane. The few
    parameters stay on the host.
    """

    def __init__(
        self, backend: Backend, kind: str, grid: Grid, base: np.ndarray | None = None
    ) -> None:
        self.backend, self.kind, self.grid, self._centre = backend, kind, grid, grid.centre
        self._base = np.eye(4) if base is None else base
        self._radius = float(np.sqrt(np.mean(grid.extent[grid.extended] ** 2) / 12))
        self.directions, self.rotation_axes = free_axes(grid)
        turns = len(self.rotation_axes)
        extra = {"translation": 0, "rigid": turns, "similarity": turns + 1, "affine": grid.ndim**2}
        self.parameters = np.zeros(grid.ndim + extra[kind])
        self._by_matrix = np.zeros((3, 4))

    @property
    def matrix(self) -> np.ndarray:
        if self.kind in ("translation", "affine"):
            matrix = self._base.copy()
            matrix[:3] += self._at_identity.T.dot(self.parameters).T
            return matrix
        return self._matrix_at(self.parameters)

    @property
    def map(self) -> Affine:
        return Affine(self.matrix)

    @property
    def gradient(self) -> np.ndarray:
        return self.derivatives().reshape(-1, 12) @ self._by_matrix.ravel()

    def clear_gradient(self) -> None:
        self._by_matrix[...] = 0

    def add_forces(self, points: Array, vectors: Array, factors: Array) -> None:
        self.add_by_matrix(self.backend.points.moments(vectors, factors, points))

    def inner(self, a: np.ndarray, b: np.ndarray) -> float:
        return float(a @ b)

    def largest(self, a: np.ndarray) -> float:
        return float(np.abs(a).max())

    def step(self, start: np.ndarray, length: float, direction: np.ndarray) -> None:
        self.parameters[...] = start + length * direction

    def add_by_matrix(self, derivative: np.ndarray) -> None:
        """Add a derivative by the top three rows of `matrix`."""
        self._by_matrix += derivative

    def derivatives(self) -> np.ndarray:
        """The derivative of the matrix's top three rows by each parameter, (size, 3, 4)."""
        is_constant = self.kind in ("translation", "affine")
        return self._at_identity if is_constant else self._differences(self.parameters)

    def _matrix_at(self, parameters: np.ndarray) -> np.ndarray:
        span = self.directions
        shift, rest = parameters[: len(span)], parameters[len(span) :] / self._radius
        linear = rotation(rest[: len(self.rotation_axes)] @ self.rotation_axes)
        if self.kind == "similarity":
            linear = linear @ (np.eye(3) + np.expm1(rest[-1]) * span.T @ span)
        matrix = about(self._centre, linear)
        matrix[:3, 3] += shift @ span
        return self._base @ matrix

    @cached_property
    def _at_identity(self) -> np.ndarray:
        """For the kinds that are linear in their parameters."""
        span = self.directions
        changes = np.zeros((len(self.parameters), 3, 4))
        changes[: len(span), :, 3] = span
        if self.kind == "affine":
            linear = (span[:, None, :, None] * span[None, :, None, :]).reshape(-1, 3, 3)
            changes[len(span) :, :, :3] = linear / self._radius
            changes[len(span) :, :, 3] = -linear @ self._centre / self._radius
        return self._base[:3, :3] @ changes

    def _differences(self, parameters: np.ndarray) -> np.ndarray:
        nudge = 1e-6 * self._radius
        moved = [self._matrix_at(parameters + step) for step in nudge * np.eye(len(parameters))]
        return (np.array(moved) - self._matrix_at(parameters))[:, :3] / nudge


def free_axes(grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """The unit vectors along which a grid may move, and those about which it may turn."""
    if grid.ndim == 3:
        return np.eye(3), np.eye(3)
    first = grid.affine[:3, np.argmax(grid.extended)]
    first = first / np.linalg.norm(first)
    return np.array([first, np.cross(grid.normal, first)]), grid.normal[np.newaxis]


class LatticeModel(Model):
    """A vector at each node of a grid. Its gradient is too large to clear and add to in vain."""

    def __init__(self, backend: Backend, grid: Grid, parameters: Array) -> None:
        self.backend, self.grid, self.parameters = backend, grid, parameters
        self._gradient, self._is_clear = backend.empty(parameters.shape), True

    @property
    def gradient(self) -> Array:
        if self._is_clear:
            self._gradient.fill(0)
            self._is_clear = False
        return self._gradient

    def clear_gradient(self) -> None:
        self._is_clear = True

    @contextmanager
    def adding(self) -> Iterator[Array]:
        """A buffer to overwrite with a term's gradient: for the first term, the sum itself."""
        part = self._gradient if self._is_clear else self.backend.empty(self._gradient.shape)
        yield part
        if not self._is_clear:
            self.backend.vectors.combine(1, self._gradient, 1, part, self._gradient)
        self._is_clear = False

    def add_forces(self, points: Array, vectors: Array, factors: Array) -> None:
        with self.adding() as out:
            self.backend.spline.spread(vectors, factors, points, self.grid.affine, out)

    def like_parameters(self, values: np.ndarray) -> Array:
        return self.backend.asarray(values)

    def inner(self, a: Array, b: Array) -> Scalar:
        return self.backend.vectors.inner(a, b)

    def largest(self, a: Array) -> Scalar:
        return self.backend.vectors.largest(a)

    def step(self, start: Array, length: float, direction: Array) -> None:
        self.backend.vectors.combine(1, start, length, direction, self.parameters)


class SplineModel(LatticeModel):
    """The coefficients of a cubic B-spline. Each point moves with the 4 x 4 x 4 nodes round it."""

    def __init__(self, backend: Backend, spline: BSpline) -> None:
        super().__init__(backend, spline.lattice, spline.coefficients)
        self._spline = spline

    @property
    def map(self) -> BSpline:
        return self._spline


class KnotModel(LatticeModel):
    """A displacement in RAS millimetres at each knot, read linearly. It begins as `coarser`."""

    def __init__(self, backend: Backend, knots: Grid, coarser: "KnotModel | None" = None) -> None:
        super().__init__(backend, knots, backend.zeros((3, *knots.shape)))
        if coarser is not None:
            to_coarser = coarser.grid.inverse_affine @ knots.affine
            for before, after in zip(coarser.parameters, self.parameters, strict=True):
                backend.sampling.resample(before, to_coarser, after)

    @property
    def map(self) -> DenseField:
        shifts, to_knots = self.parameters.copy(), self.grid.inverse_affine[:3, :3]
        self.backend.points.transform(compose_affine(to_knots), shifts.reshape(3, -1))
        return DenseField(self.grid, shifts)

    def set_to(self, field: DenseField) -> None:
        self.parameters[...] = field.shifts
        to_world = compose_affine(self.grid.affine[:3, :3])
        self.backend.points.transform(to_world, self.parameters.reshape(3, -1))


class FieldModel(LatticeModel):
    """A displacement in voxels, at every voxel of a level.

    Its gradient is a force: the direction, in voxels, of the small move that gains most when it is
    composed with the field. A thick voxel counts as being as long as it is.
    """

    def __init__(self, level: Level) -> None:
        super().__init__(level.backend, level.grid, level.backend.zeros((3, *level.grid.shape)))
        self.level, self.mobility = level, np.maximum(level.side_lengths, 1) ** -2

    @property
    def map(self) -> DenseField:
        return DenseField(self.grid, self.parameters)

    def add_forces(self, points: Array, vectors: Array, factors: Array) -> None:
        by_voxel = (self.grid.affine[:3, :3] * self.grid.extended * self.mobility).T
        vectors = vectors.copy()
        self.backend.points.transform(compose_affine(by_voxel), vectors)
        super().add_forces(points, vectors, factors)
