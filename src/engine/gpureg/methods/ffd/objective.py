"""What `ffd` maximises, and its gradient at the control points."""

import numpy as np

from gpureg.backends import Array
from gpureg.backends.spline_taps import RUN
from gpureg.methods.ffd.settings import FfdSettings
from gpureg.methods.splines.control_points import Penalties
from gpureg.methods.splines.reader import MovingReader
from gpureg.methods.splines.region import check_overlap, find_region
from gpureg.methods.splines.tiles import Tiles
from gpureg.problem.levels import Level
from gpureg.problem.problem import Problem
from gpureg.terms.metrics.tiled_information import NormalisedInformation
from gpureg.transforms.bspline import BSpline
from gpureg.transforms.bspline_lattice import expansion, positions_along

# At a weight of 1, a landmark outweighs the image round a control point.
_LANDMARK_SCALE = 2.0


class Objective:
    """`(1 - alpha) NMI - alpha P`, less the landmarks' energy, for the spline as it stands.

    Only runs of voxels that touch the region are kept, packed one after another.
    """

    def __init__(
        self, problem: Problem, level: Level, spline: BSpline, settings: FfdSettings
    ) -> None:
        self._backend = backend = problem.backend
        self._problem, self._grid, self.spline = problem, level.grid, spline
        region, shape = find_region(problem, level, spline), spline.lattice.shape
        self._runs, self._region, fixed = self._packed(region.weight, level.fixed.values)
        self._reader = MovingReader(problem, level.moving, fixed.size)
        halvings = len(settings.iterations) - 1 - level.index
        self._penalties = Penalties(
            problem, spline, region, halvings, settings.cross_contrast_stiffening
        )
        taps = expansion(positions_along(spline.lattice, level.grid), shape)
        self._expand = [axis.on(backend) for axis in taps]
        self._gather = [axis.transposed(n).on(backend) for axis, n in zip(taps, shape, strict=True)]
        self._rows = backend.empty((3, *shape[:2], level.grid.shape[2]))
        self._planes = backend.zeros((3, shape[0], *level.grid.shape[1:]))
        self._points = backend.empty((3, fixed.size))
        self._weight = backend.zeros(fixed.size)
        self._place_points()
        tiles = Tiles(problem, settings.tile_size, halvings)
        tiling = tiles.of(self._points), tiles.count, tiles.bins(settings.bins, region.volume)
        self._metric, self.similarity = NormalisedInformation(backend, fixed, *tiling), 0.0

    def warp(self) -> None:
        """Read the moving image through the spline, whose coefficients have changed."""
        kernels = self._backend.lattice
        kernels.apply_taps(self.spline.coefficients, 3, self._expand[2], self._rows)
        kernels.apply_taps(self._rows, 2, self._expand[1], self._planes)
        self._place_points()
        self._reader.read(self._points)
        self.similarity = self._metric.value(self._reader.values, self._weight)

    def reweigh(self) -> None:
        """Count the voxels that now land in the moving mask and field of view.

        This waits until a line search is over, or that would gain by pushing misfits out of view.
        """
        weight = self._points[0]
        self._backend.xp.multiply(self._region, self._reader.seen, out=weight)
        check_overlap(self._problem, float(weight.sum()) * self._grid.voxel_volume)
        if bool((weight != self._weight).any()):
            self._weight[...] = weight
            self.similarity = self._metric.value(self._reader.values, self._weight)

    def value(self, settings: FfdSettings) -> float:
        share = 1 - settings.bending_weight
        return share * self.similarity - self._penalties.value(*_weights(settings))

    def gradient(self, settings: FfdSettings) -> Array:
        """Found at each voxel, and gathered by convolution with the spline along each axis."""
        kernels, reader, slope = self._backend.lattice, self._reader, self._points[0]
        gradient = self._backend.empty(self.spline.coefficients.shape)
        self._metric.slope(reader.values, self._weight, slope)
        kernels.gather_runs(reader.gradients, slope, self._expand[0], self._runs, self._planes)
        kernels.apply_taps(self._planes, 2, self._gather[1], self._rows)
        kernels.apply_taps(self._rows, 3, self._gather[2], gradient)
        reader.to_world(gradient)
        gradient *= 1 - settings.bending_weight
        self._penalties.subtract_gradient(*_weights(settings), gradient)
        return gradient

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


def _weights(settings: FfdSettings) -> tuple[float, float]:
    """Of bending and of landmarks."""
    alpha = settings.bending_weight
    return alpha, (1 - alpha) * _LANDMARK_SCALE * settings.landmark_weight
