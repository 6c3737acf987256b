"""Two images as a term: at every voxel for a dense field, and at random points for a matrix."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from gpureg.backends import Array, Later, Scalar
from gpureg.geometry.affines import compose_affine
from gpureg.problem.levels import LevelPair
from gpureg.problem.pyramid import ScaledImage
from gpureg.terms.metrics.base import Metric
from gpureg.terms.metrics.choice import make_metric
from gpureg.terms.metrics.mutual_information import MutualInformation
from gpureg.terms.models import FieldModel, MatrixModel


class DenseImageTerm:
    """The metric summed over a level's voxels; `similarity` is its mean, to show.

    `scratch` gives room for two images, which is left alone between a value and its gradient. A
    stage that has such room to spare may put it there.
    """

    def __init__(self, pair: LevelPair, metric: Metric) -> None:
        self.metric, self._pair = metric, pair
        self.scratch: Callable[[], Array] = cache(
            lambda: pair.fixed.backend.empty((2, *pair.fixed.grid.shape))
        )
        self.similarity: Scalar = 0.0

    def value(self, model: FieldModel) -> Scalar:
        pair, field = self._pair, model.parameters
        weight, (self._warped, self._slope) = pair.weight(field), self.scratch()[:2]
        summed = self.metric.evaluate(pair.warp(field, self._warped), weight, self._slope)
        count = pair.total(weight)
        self.similarity = Later(lambda: float(summed) / max(float(count), 1e-9))
        return summed

    def add_gradient(self, model: FieldModel, weight: float) -> None:
        backend = model.backend
        with model.adding() as force:
            backend.fields.image_force(self._warped, self._slope, weight * model.mobility, force)
            for axis in model.level.thick_axes:
                if model.mobility[axis]:
                    self._force_across_thick_slices(model, axis, weight, force[axis])

    def _force_across_thick_slices(
        self, model: FieldModel, axis: int, weight: float, out: Array
    ) -> None:
        """The next slice is too far off to give a gradient, so look just beside this one."""
        pair, length, spare = self._pair, float(model.level.side_lengths[axis]), self._warped
        for side, values in (0.5, out), (-0.5, spare):
            beside = pair.to_moving @ compose_affine(offset=np.eye(3)[axis] * side / length)
            replace(pair, to_moving=beside).warp(model.parameters, values)
        factor = weight / length
        model.backend.vectors.combine(factor, out, -factor, spare, out, weight=self._slope)


class Samples:
    """Random points of a fixed image, at which many matrices are tried on a moving one.

    `to_moving` leads from fixed space to the moving image's world.
    """

    def __init__(
        self,
        fixed: ScaledImage,
        moving: ScaledImage,
        to_moving: np.ndarray,
        metric: str,
        bins: int,
        points: Array,
        line: tuple[float, float] = (1, 0),
    ) -> None:
        self._moving, self._backend, self._bins = moving, fixed.backend, bins
        self._to_world, self._to_voxels = fixed.grid.affine, moving.grid.inverse_affine @ to_moving
        self._points, self.count = points, points.shape[1]
        self._values, self._work = (fixed.backend.empty(s) for s in (self.count, (6, self.count)))
        fixed.backend.sampling.sample(fixed.values, np.eye(4), points, 0.0, self._values)
        self.metric = make_metric(metric, fixed.backend, self._values, bins=bins, line=line)

    def measure(self, correction: np.ndarray) -> Array:
        """The summed similarity, the total weight, and 12 derivatives for `by_matrix`."""
        backend, moving, work = self._backend, self._moving, self._work
        index_map, bounds = self._to_voxels @ correction @ self._to_world, moving.known_bounds
        if isinstance(self.metric, MutualInformation):
            given = self._values, self._points, moving.values, moving.weight, index_map, bounds
            return backend.histogram.information_by_matrix(*given, self._bins, work)
        gradients, warped, weight, slope = work[:3], work[3], work[4], work[5]
        backend.sampling.sample_with_gradient(
            moving.values, index_map, bounds, self._points, warped, gradients, weight, moving.weight
        )
        sums = backend.vectors.inner(weight), self.metric.evaluate(warped, weight, slope)
        moments = backend.points.moments(gradients, slope, self._points)
        return np.append((float(sums[1]), float(sums[0])), moments)

    def by_matrix(self, derivatives: np.ndarray) -> np.ndarray:
        return self._to_voxels[:3, :3].T @ derivatives.reshape(3, 4) @ self._to_world.T


class SampledImageTerm:
    """The mean similarity at some samples; minus infinity if none of them is in view."""

    def __init__(self, samples: Samples) -> None:
        self.samples = samples

    @property
    def overlap(self) -> float:
        """The share of the samples that was in view for the last value."""
        return float(self._read()[1]) / self.samples.count

    def value(self, model: MatrixModel) -> Scalar:
        self._sums, self._backend = self.samples.measure(model.matrix), model.backend
        return Later(lambda: -np.inf if (sums := self._read())[1] < 1 else sums[0] / sums[1])

    def add_gradient(self, model: MatrixModel, weight: float) -> None:
        if (sums := self._read())[1] >= 1:
            model.add_by_matrix(self.samples.by_matrix(sums[2:]) * (weight / sums[1]))

    def _read(self) -> np.ndarray:
        self._sums = self._backend.to_host(self._sums)
        return self._sums


def draw_points(image: ScaledImage, count: int, rng: np.random.Generator) -> Array:
    """`count` random positions inside the image's mask, as (3, N) voxel indices.

    They lie between the voxels, so that no matrix is favoured for landing on the grid, but stay
    close to thick slices, between which an interpolated value means little.
    """
    backend, grid = image.backend, image.grid
    # Sorted, since neighbours in the list are then neighbours in memory.
    if image.weight is None:
        voxels = np.sort(rng.integers(grid.size, size=count))
    else:
        inside = backend.xp.flatnonzero(image.weight >= 0.5 * image.weight.max())
        picks = backend.asarray(np.sort(rng.integers(inside.size, size=count)), np.int64)
        voxels = backend.to_host(inside[picks])
    points = (rng.random((count, 3)) - 0.5).T.astype(np.float32, order="C")
    reach = np.minimum(2 * grid.voxel_size / grid.spacing, 1).astype(np.float32)
    for axis in 2, 1, 0:
        voxels, index = np.divmod(voxels.astype(np.int32, copy=False), grid.shape[axis])
        np.clip(points[axis] * reach[axis] + index, 0, grid.shape[axis] - 1, out=points[axis])
    return backend.asarray(points)
