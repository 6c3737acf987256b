"""Terms for a field that is linear between knots: two images, and total variation."""

import numpy as np

from gpureg.backends import Array, Later, Scalar
from gpureg.backends.spline_taps import Taps
from gpureg.geometry import Grid
from gpureg.problem.levels import LevelPair
from gpureg.problem.problem import Problem
from gpureg.problem.reader import MovingReader
from gpureg.terms.metrics.base import Metric
from gpureg.terms.models import KnotModel
from gpureg.transforms.affine import Affine
from gpureg.transforms.bspline_lattice import apply_separable, positions_along


class KnotImageTerm:
    """The mean of a metric over the voxels that are in view when it is first measured."""

    def __init__(self, problem: Problem, pair: LevelPair, knots: Grid, metric: Metric) -> None:
        backend, grid = problem.backend, pair.fixed.grid
        self.metric, self._fixed = metric, pair.fixed
        self._reader = MovingReader(problem, pair.moving, grid.size)
        along = zip(positions_along(knots, grid), knots.shape, strict=True)
        taps = [_linear_taps(*axis) for axis in along]
        self._expand = [axis.on(backend) for axis in taps]
        self._gather = [t.transposed(n).on(backend) for t, n in zip(taps, knots.shape, strict=True)]
        self._places = Affine().positions(grid, backend)
        self._weight: Array = None
        self.count = 0.0

    def value(self, model: KnotModel) -> Scalar:
        backend, fixed, reader = model.backend, self._fixed, self._reader
        points = apply_separable(backend, model.parameters, self._expand)
        backend.vectors.combine(1, points, 1, self._places, points)
        reader.read(points.reshape(3, -1))
        warped, self._slope = (a.reshape(fixed.grid.shape) for a in (reader.values, reader.seen))
        if self._weight is None:
            self._weight = self._slope * (1 if fixed.weight is None else fixed.weight)
            self.count = float(backend.vectors.inner(self._weight))
        summed = self.metric.evaluate(warped, self._weight, self._slope)
        self.similarity = Later(lambda: float(summed) / max(self.count, 1))
        return self.similarity

    def add_gradient(self, model: KnotModel, weight: float) -> None:
        backend, forces = model.backend, self._reader.gradients.reshape(self._places.shape)
        for force in forces:
            backend.vectors.combine(1, force, 0, force, force, weight=self._slope)
        with model.adding() as gradient:
            gradient[...] = apply_separable(backend, forces, self._gather)
            self._reader.to_world(gradient, weight / max(self.count, 1))


class TotalVariationTerm:
    """Minus the mean of `sqrt(|strain|² + softness)`. A jump costs only as much as it is long."""

    def __init__(self, softness: float) -> None:
        self._softness = softness

    def value(self, model: KnotModel) -> Scalar:
        self._gradient, grid = model.backend.empty(model.parameters.shape), model.grid
        given = model.parameters, grid.spacing, self._softness, self._gradient
        summed = model.backend.elastic.total_variation(*given)
        return Later(lambda: -float(summed) / grid.size)

    def add_gradient(self, model: KnotModel, weight: float) -> None:
        gradient, factor = model.gradient, -weight / model.grid.size
        model.backend.vectors.combine(1, gradient, factor, self._gradient, gradient)


def _linear_taps(positions: np.ndarray, length: int) -> Taps:
    nodes = np.floor(positions)[:, np.newaxis] + np.arange(2)
    weights = 1 - np.abs(positions[:, np.newaxis] - nodes)
    return Taps(np.clip(nodes, 0, length - 1).astype(np.int32), weights)
