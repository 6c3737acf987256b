"""Two images as a term for a B-spline, at every voxel (Modat 2010)."""

import numpy as np

from gpureg.backends import Array, Later, Scalar
from gpureg.backends.spline_taps import RUN
from gpureg.problem.levels import LevelPair
from gpureg.problem.problem import Problem
from gpureg.problem.reader import MovingReader
from gpureg.problem.region import Region, check_overlap
from gpureg.terms.metrics.choice import make_metric
from gpureg.terms.metrics.tiled_information import NormalisedInformation
from gpureg.terms.metrics.tiles import Tiles
from gpureg.terms.models import SplineModel
from gpureg.transforms.bspline_lattice import expansion, positions_along

_LEAST_CHANGE = 1e-3  # voxels


class SplineImageTerm:
    """Normalised mutual information over a region, unless another `metric` is named.

    Only runs of voxels that touch the region are kept, packed one after another.
    """

    def __init__(
        self,
        problem: Problem,
        pair: LevelPair,
        region: Region,
        model: SplineModel,
        tiles: Tiles,
        bins: int,
        metric: str = "",
    ) -> None:
        self._backend = backend = problem.backend
        self._problem, self._grid, shape = problem, pair.fixed.grid, model.grid.shape
        self._runs, self._region, fixed = self._packed(region.weight, pair.fixed.values)
        self._reader = MovingReader(problem, pair.moving, fixed.size)
        taps = expansion(positions_along(model.grid, self._grid), shape)
        self._expand = [axis.on(backend) for axis in taps]
        self._gather = [axis.transposed(n).on(backend) for axis, n in zip(taps, shape, strict=True)]
        self._planes = backend.zeros((3, shape[0], *self._grid.shape[1:]))
        self._points = backend.empty((3, fixed.size))
        self._weight, self._next_weight = backend.zeros(fixed.size), backend.empty(fixed.size)
        self._place_points()
        tiling = tiles.of(self._points), tiles.count, tiles.bins(bins, region.volume)
        self._information = NormalisedInformation(backend, fixed, *tiling)
        self._other = None
        if metric not in ("", "mi"):
            self._other = make_metric(metric, backend, fixed, line=pair.line)
        self._count = 0.0
        self._weight_sums: Array = None
        self._similarity: Scalar = 0.0

    @property
    def similarity(self) -> float:
        return float(self._similarity)

    def value(self, model: SplineModel) -> Scalar:
        """It follows a later `reweigh`."""
        self._backend.lattice.apply_in_planes(
            model.parameters, self._expand[1], self._expand[2], self._planes
        )
        self._place_points()
        self._reader.read(self._points)
        if self._count:
            self._compare()
        else:
            self._look_again()
            self.reweigh()
        return Later(lambda: self.similarity)

    def add_gradient(self, model: SplineModel, weight: float) -> None:
        """Found at each voxel, and gathered by convolution with the spline along each axis."""
        kernels, reader, slope = self._backend.lattice, self._reader, self._points[0]
        if self._other is None:
            self._information.slope(reader.values, self._weight, slope)
        else:
            weight *= self._other_scale()
        kernels.gather_runs(reader.gradients, slope, self._expand[0], self._runs, self._planes)
        with model.adding() as gradient:
            kernels.apply_in_planes(self._planes, self._gather[1], self._gather[2], gradient)
            reader.to_world(gradient, weight)

    def reweigh(self) -> None:
        """Count the voxels that land in the moving mask and field of view.

        This waits until a line search is over, or that would gain by pushing misfits out of view.
        It goes by where they were one call ago, so that a GPU need not be waited for.
        """
        _, count, _, new, old, both = self._backend.to_host(self._weight_sums).tolist()
        check_overlap(self._problem, count * self._grid.voxel_volume)
        if new + old - 2 * both > _LEAST_CHANGE:
            self._weight, self._next_weight, self._count = self._next_weight, self._weight, count
            self._compare()
        self._look_again()

    def _look_again(self) -> None:
        vectors, seen, weight = self._backend.vectors, self._reader.seen, self._next_weight
        vectors.combine(1, seen, 0, seen, weight, weight=self._region)
        self._weight_sums = vectors.pair_sums(weight, self._weight, None)

    def _compare(self) -> None:
        if self._other is None:
            self._similarity = self._information.value(self._reader.values, self._weight)
        else:
            summed = self._other.evaluate(self._reader.values, self._weight, self._points[0])
            self._similarity = Later(lambda: float(summed) * self._other_scale())

    def _other_scale(self) -> float:
        """To a mean, with forces of about the size of normalised mutual information's."""
        assert self._other is not None
        return NormalisedInformation.faint_force / (self._other.faint_force * self._count)

    def _place_points(self) -> None:
        kernels, affine = self._backend.lattice, self._grid.affine
        kernels.expand_runs(self._planes, self._expand[0], self._runs, affine, self._points)

    def _packed(self, weight: Array, values: Array) -> tuple[Array, Array, Array]:
        """The runs that have any weight, and the weights and values of their voxels."""
        xp, (depth, height, width) = self._backend.xp, weight.shape

        def in_runs(array: Array) -> Array:
            padded = xp.pad(array, ((0, 0), (0, 0), (0, -width % RUN)))
            return padded.reshape(depth, height, -1, RUN).transpose(1, 0, 2, 3)

        weight = in_runs(weight)
        y, z, x = kept = xp.nonzero(weight.any(axis=3))
        runs = self._backend.asarray(xp.stack([z, y, RUN * x], axis=1), np.int32)
        return runs, weight[kept].ravel(), in_runs(values)[kept].ravel()
