"""A family of matrices, described by a few numbers."""

from functools import cached_property

import numpy as np

from gpureg.geometry import Grid
from gpureg.geometry.affines import about, compose_affine, rotation


class LinearModel:
    """Translation, rigid, similarity or affine maps about the centre of a grid.

    Zero is the identity, and a unit of any parameter moves the grid's voxels by about a
    millimetre, so an optimiser can treat them alike. A 2D grid stays in its plane.
    """

    def __init__(self, kind: str, grid: Grid) -> None:
        self.kind, self._centre = kind, grid.centre
        self._radius = float(np.sqrt(np.mean(grid.extent[grid.extended] ** 2) / 12))
        if grid.ndim == 3:
            self.directions = self.rotation_axes = np.eye(3)
        else:
            first = grid.affine[:3, np.argmax(grid.extended)]
            first = first / np.linalg.norm(first)
            self.directions = np.array([first, np.cross(grid.normal, first)])
            self.rotation_axes = grid.normal[np.newaxis]
        turns = len(self.rotation_axes)
        extra = {"translation": 0, "rigid": turns, "similarity": turns + 1, "affine": grid.ndim**2}
        self.size = grid.ndim + extra[kind]

    def matrix(self, parameters: np.ndarray) -> np.ndarray:
        span = self.directions
        shift, rest = parameters[: len(span)], parameters[len(span) :] / self._radius
        linear = np.eye(3)
        if self.kind == "affine":
            linear += span.T @ rest.reshape(len(span), -1) @ span
        elif self.kind != "translation":
            linear = rotation(rest[: len(self.rotation_axes)] @ self.rotation_axes)
        if self.kind == "similarity":
            linear = linear @ (np.eye(3) + np.expm1(rest[-1]) * span.T @ span)
        return compose_affine(offset=shift @ span) @ about(self._centre, linear)

    def derivatives(self, parameters: np.ndarray) -> np.ndarray:
        """The derivative of the matrix's top three rows by each parameter, (size, 3, 4)."""
        is_constant = self.kind in ("translation", "affine")
        return self._at_identity if is_constant else self._differences(parameters)

    @cached_property
    def _at_identity(self) -> np.ndarray:
        return self._differences(np.zeros(self.size))

    def _differences(self, parameters: np.ndarray) -> np.ndarray:
        nudge = 1e-6 * self._radius
        here = self.matrix(parameters)
        moved = [self.matrix(parameters + nudge * unit) for unit in np.eye(self.size)]
        return (np.array(moved) - here)[:, :3] / nudge
