"""Iterative closest points: find the closest points, take a Gauss-Newton step, and again."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from gpureg.backends import CPU
from gpureg.geometry import Grid, Shape
from gpureg.geometry.affines import compose_affine
from gpureg.geometry.clouds import Cloud
from gpureg.problem.inputs import Pair
from gpureg.terms.closest_points import Springs
from gpureg.terms.models import MatrixModel

_CLOUD_POINTS = 60_000
_VOXELS_ACROSS = 64


def clouds_of(pairs: Sequence[Pair[Shape]], rng: np.random.Generator) -> list[Pair[Cloud]]:
    sample = partial(Cloud.of, count=_CLOUD_POINTS, rng=rng)
    return [Pair(sample(pair.fixed), sample(pair.moving), pair.weight) for pair in pairs]


def frame_of(clouds: Sequence[Pair[Cloud]], like: Grid) -> Grid:
    """A grid about the fixed shapes, with the axes of `like`: it sets the unit and the plane."""
    points = np.concatenate([pair.fixed.body for pair in clouds])
    side = 2 * np.sqrt(3 * points.var(axis=0).sum()) / _VOXELS_ACROSS
    axes, shape = like.affine[:3, :3] / like.spacing * side, np.where(like.extended, 65, 1)
    return Grid(shape.tolist(), compose_affine(axes, points.mean(axis=0) - axes @ (shape - 1) / 2))


class ClosestPointFit:
    """`matrix` takes the fixed clouds to the moving ones. `gap` is theirs before the last step."""

    def __init__(
        self, clouds: Sequence[Pair[Cloud]], kind: str, frame: Grid, matrix: np.ndarray
    ) -> None:
        self._clouds, self._kind, self._frame = clouds, kind, frame
        self.matrix, self.gap = matrix, np.inf

    def step(self, count: int, least_reach: float = 0.0, longest: float = np.inf) -> float:
        """With `count` points of each cloud. Returns its length. Lengths are in fixed space."""
        model = MatrixModel(CPU, self._kind, self._frame, self.matrix)
        scale = abs(np.linalg.det(self.matrix)) ** (1 / self._frame.ndim)
        springs = [
            Springs.between(p, self.matrix, count, scale * least_reach) for p in self._clouds
        ]
        weights = [pair.weight for pair in self._clouds]
        hessian, gradient = (
            np.average(parts, axis=0, weights=weights)
            for parts in zip(*(s.normal_equations(self.matrix) for s in springs), strict=True)
        )
        by_parameter = model.derivatives().reshape(-1, 12)
        hessian = by_parameter @ hessian @ by_parameter.T
        # What the shapes leave open, as a flat one does of an affine map, stays as it is.
        hessian += 1e-6 * np.trace(hessian) * np.eye(len(hessian))
        move = -np.linalg.solve(hessian, by_parameter @ gradient)
        length = float(np.linalg.norm(move))
        # A tenth of the frame can neither mirror it nor flatten it.
        longest = min(longest, 0.1 * float(self._frame.extent.max()))
        model.parameters[...] = move * min(1, longest / max(length, 1e-300))
        self.matrix = model.matrix
        self.gap = float(np.average([s.gap for s in springs], weights=weights)) / scale
        return min(length, longest)
