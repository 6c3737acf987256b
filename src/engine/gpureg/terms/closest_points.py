"""Two shapes as a term: springs between closest points, which let go where there is no partner."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gpureg.backends import Backend, Later, Scalar
from gpureg.geometry.affines import apply_affine
from gpureg.geometry.clouds import Cloud
from gpureg.geometry.partners import overhanging
from gpureg.problem.inputs import Pair
from gpureg.terms.models import Model

# Sliding along a shape is nearly free. The rest holds what nothing else does, such as a plane.
_SLIDING = 0.003
_REACH = 3.0  # times the median gap


@dataclass(frozen=True, eq=False)
class Springs:
    """Each joins a fixed point x to a moving point y, with the energy `g' K g` for `g = T x - y`.

    `stiffness` is K, (N, 3, 3). `gap` is the root-mean-square length that the springs resist.
    """

    fixed: np.ndarray
    moving: np.ndarray
    stiffness: np.ndarray
    gap: float

    @classmethod
    def between(
        cls, pair: Pair[Cloud], matrix: np.ndarray, count: int, least_reach: float = 0.0
    ) -> Springs:
        """From `count` points of each side to the closest of the other, with `matrix` as T.

        A spring weakens beyond a reach that follows the usual gap (Geman and McClure's weight), and
        there is none from a point that hangs over the other's rim. The weights add up to 1.
        """
        there = Closest(pair.fixed, pair.moving, matrix, count)
        back = Closest(pair.moving, pair.fixed, np.linalg.inv(matrix), count)
        linear = matrix[:3, :3]
        scale = abs(np.linalg.det(linear)) ** (1 / 3)
        turn = np.linalg.inv(linear) * scale
        fixed = np.concatenate([pair.fixed.points[:count], pair.fixed.points[back.nearest]])
        moving = np.concatenate([pair.moving.points[there.nearest], pair.moving.points[:count]])
        across = np.concatenate([there.across, turn.T @ back.across @ turn])
        gaps = np.concatenate([there.gaps, scale * back.gaps])
        # The part of a whole is the side that knows what a good gap is.
        usual = min(there.usual_gap, scale * back.usual_gap)
        reach = max(_REACH * usual, least_reach, 1e-6 * pair.moving.radius)
        weights = np.concatenate([there.votes, back.votes]) / (1 + (gaps / reach) ** 2) ** 2
        weights /= weights.sum()
        stiffness = weights[:, None, None] * (across + _SLIDING * np.eye(3))
        return cls(fixed, moving, stiffness, float(np.sqrt(weights @ gaps**2)))

    def normal_equations(self, matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Half the energy's Hessian and gradient by the top three rows of T: (12, 12) and (12,)."""
        lifted = np.pad(self.fixed, ((0, 0), (0, 1)), constant_values=1)
        moments = (lifted[:, :, None] * lifted[:, None, :]).reshape(-1, 16)
        hessian = (self.stiffness.reshape(-1, 9).T @ moments).reshape(3, 3, 4, 4)
        forces = np.einsum("ijk,ik->ij", self.stiffness, lifted @ matrix[:3].T - self.moving)
        return hessian.transpose(0, 2, 1, 3).reshape(12, 12), (forces.T @ lifted).ravel()


class Closest:
    """The `nearest` point of `other` to each of the first points of `own`, which `matrix` carries.

    `gaps` are measured across the shape, so they do not depend on how densely it is sampled.
    `votes` is next to 0 for a point that overhangs.
    """

    def __init__(self, own: Cloud, other: Cloud, matrix: np.ndarray, count: int) -> None:
        points = apply_affine(matrix, own.points[:count])
        distances, self.nearest = other.tree.query(points, eps=0.2)
        vectors, self.across = points - other.points[self.nearest], other.across[self.nearest]
        squares = np.einsum("ij,ij->i", vectors, np.einsum("ijk,ik->ij", self.across, vectors))
        self.gaps = np.maximum(np.sqrt(np.abs(squares)), distances - 1.5 * other.spacing)
        self.overhangs = overhanging(vectors, other, self.nearest)
        self.votes = np.where(self.overhangs | other.is_stray[self.nearest], 1e-6, 1.0)
        self.usual_gap = float(np.median(self.gaps[self.votes == self.votes.max()]))


class SpringTerm:
    """Minus the energy of some springs, with lengths counted in `unit`s."""

    def __init__(self, backend: Backend, springs: Springs, unit: float) -> None:
        self._points, self._targets = (
            backend.asarray(points.T) for points in (springs.fixed, springs.moving)
        )
        self._stiffness = backend.asarray(springs.stiffness.transpose(1, 2, 0) / unit**2)

    def value(self, model: Model) -> Scalar:
        backend, gaps = model.backend, self._points.copy()
        model.map.move(gaps, backend)
        backend.vectors.combine(1, self._targets, -1, gaps, gaps)
        self._forces = (self._stiffness * gaps).sum(axis=1)
        energy = backend.vectors.inner(self._forces, gaps)
        return Later(lambda: -float(energy))

    def add_gradient(self, model: Model, weight: float) -> None:
        factors = model.backend.zeros(self._points.shape[1]) + 2 * float(weight)
        model.add_forces(self._points, self._forces, factors)
