"""The similarity and its gradient, estimated from fresh random points at each call."""

import numpy as np

from gpureg.backends import Array
from gpureg.errors import InputError
from gpureg.methods.asgd.models import Model
from gpureg.methods.asgd.settings import AsgdSettings
from gpureg.methods.splines.reader import MovingReader
from gpureg.methods.splines.region import MIN_SAMPLES, Region, check_overlap
from gpureg.methods.splines.tiles import Tiles
from gpureg.problem.levels import Level
from gpureg.problem.problem import Problem
from gpureg.terms.metrics.base import Metric
from gpureg.terms.metrics.choice import make_metric
from gpureg.terms.metrics.kappa import Kappa
from gpureg.terms.metrics.mutual_information import MutualInformation
from gpureg.terms.metrics.tiled_information import RunningInformation

_FEWEST_ON_A_LEVEL = 2000
_MOST_PER_VOXEL = 2
_WARM_UP = 10


class SampledObjective:
    """`points` are the last samples, in fixed space. Buffers change only with their number."""

    def __init__(
        self,
        problem: Problem,
        level: Level,
        region: Region,
        settings: AsgdSettings,
        rng: np.random.Generator,
    ) -> None:
        self._problem, self._level, self._region, self._rng = problem, level, region, rng
        backend = problem.backend
        inside = backend.xp.flatnonzero(region.weight >= 0.5 * float(region.weight.max()))
        self._voxels = backend.asarray(inside, np.int32)
        self._halvings = len(settings.iterations) - 1 - level.index
        self._is_tiled = settings.metric == "mi" and settings.transform == "bspline"
        self._tiles = Tiles(problem, settings.tile_size if self._is_tiled else 0, self._halvings)
        self._allocate(self._sample_count(settings), settings)

    def warm_up(self, model: Model, settings: AsgdSettings) -> None:
        """Fill the histograms that are carried from call to call."""
        for _ in range(_WARM_UP if self._is_tiled else 0):
            self.evaluate(model, settings)

    def evaluate(self, model: Model, settings: AsgdSettings) -> tuple[float, Array]:
        if (count := self._sample_count(settings)) != self.points.shape[1]:
            self._allocate(count, settings)
            self.warm_up(model, settings)
        self.draw()
        return self.measure(model)

    def draw(self) -> None:
        backend, fixed = self._problem.backend, self._level.fixed
        seed = int(self._rng.integers(2**63))
        backend.draws.draw(self._voxels, fixed.grid.shape, seed, self.points)
        for axis in self._level.thick_axes:
            self.points[axis] = backend.xp.rint(self.points[axis])
        backend.sampling.sample(fixed.values, np.eye(4), self.points, 0.0, self._fixed)
        backend.points.transform(fixed.grid.affine, self.points)
        if self._is_tiled:
            self._tile_of[...] = self._tiles.of(self.points)

    def measure(self, model: Model) -> tuple[float, Array]:
        """The similarity at `points`, and `scale` times its gradient by the model's parameters."""
        reader = self._reader
        self._moved[...] = self.points
        model.map.move(self._moved, self._problem.backend)
        reader.read(self._moved)
        counted = self._count_seen()
        similarity = self.metric.evaluate(reader.values, reader.seen, self._slope)
        self._slope *= self.scale / counted
        reader.to_world(reader.gradients)
        return similarity, model.pull_back(reader.gradients, self._slope, self.points)

    @property
    def scale(self) -> float:
        """Brings each metric's forces to the size of MI's, so that penalties weigh the same."""
        return MutualInformation.faint_force / self.metric.faint_force

    def _sample_count(self, settings: AsgdSettings) -> int:
        halved = settings.samples >> self._halvings
        useful = min(halved, _MOST_PER_VOXEL * self._voxels.size)
        return max(useful, min(settings.samples, _FEWEST_ON_A_LEVEL))

    def _allocate(self, count: int, settings: AsgdSettings) -> None:
        backend = self._problem.backend
        self.points, self._moved = backend.empty((3, count)), backend.empty((3, count))
        self._fixed, self._slope = backend.empty(count), backend.empty(count)
        self._reader = MovingReader(self._problem, self._level.moving, count)
        self._tile_of = backend.empty(count, np.int32)
        self.metric = self._make_metric(settings)

    def _make_metric(self, settings: AsgdSettings) -> Metric:
        backend, bins = self._problem.backend, self._tiles.bins(settings.bins, self._region.volume)
        if self._is_tiled:
            return RunningInformation(backend, self._fixed, self._tile_of, self._tiles.count, bins)
        if settings.metric == "kappa":
            return Kappa(self._fixed)
        return make_metric(settings.metric, backend, self._fixed, bins=bins)

    def _count_seen(self) -> float:
        counted, count = float(self._reader.seen.sum()), self._slope.size
        check_overlap(self._problem, self._region.volume * counted / count)
        if counted < MIN_SAMPLES / 4:
            part = "image" if self._problem.inputs.moving_mask is None else "mask"
            raise InputError(
                f"too few samples: only {counted:.0f} of {count} fall inside the moving {part}. "
                "Raise asgd.samples",
                "asgd.samples",
            )
        return counted
