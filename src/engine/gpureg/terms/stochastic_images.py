"""Two images as a term for any model, estimated from fresh random points at each call."""

from collections.abc import Callable

import numpy as np

from gpureg.backends import Later, Scalar
from gpureg.errors import InputError
from gpureg.problem.levels import Level
from gpureg.problem.problem import Problem
from gpureg.problem.reader import MovingReader
from gpureg.problem.region import MIN_SAMPLES, Region, check_overlap
from gpureg.terms.metrics.base import Metric
from gpureg.terms.metrics.choice import make_metric
from gpureg.terms.metrics.tiled_information import RunningInformation
from gpureg.terms.metrics.tiles import Tiles
from gpureg.terms.models import Model

_FEWEST_ON_A_LEVEL = 2000
_MOST_PER_VOXEL = 2
_WARM_UP = 10


class StochasticImageTerm:
    """The mean of a metric over pair `index` of a level. With `tiles`, "mi" is taken in each.

    `samples` gives the number that the user asks for, which is halved `halvings` times. `points`
    are the last ones, in fixed space. Buffers change only with their number.
    """

    metric: Metric

    def __init__(
        self,
        problem: Problem,
        level: Level,
        index: int,
        region: Region,
        metric: str,
        bins: int,
        tiles: Tiles | None,
        samples: Callable[[], int],
        halvings: int,
        rng: np.random.Generator,
    ) -> None:
        self._problem, self._level, self._pair = problem, level, level.pairs[index]
        self._region, self._samples, self._halvings, self._rng = region, samples, halvings, rng
        self._name, self._tiles = metric, tiles if metric == "mi" else None
        self._bins = (self._tiles or Tiles(problem, 0, halvings)).bins(bins, region.volume)
        inside = problem.backend.xp.flatnonzero(region.weight >= 0.5 * region.weight.max())
        self._voxels = problem.backend.asarray(inside, np.int32)
        self._allocate(self._sample_count())

    def value(self, model: Model) -> Scalar:
        if (count := self._sample_count()) != self.points.shape[1]:
            self._allocate(count)
        # Histograms that are carried from call to call must first be filled.
        while self._calls_to_warm_up:
            self._calls_to_warm_up -= 1
            self.draw()
            self.value_at_points(model)
        self.draw()
        return self.value_at_points(model)

    def add_gradient(self, model: Model, weight: float) -> None:
        self._reader.to_world(self._reader.gradients, weight / self._counted())
        model.add_forces(self.points, self._reader.gradients, self._slope)

    def draw(self) -> None:
        backend, fixed = self._problem.backend, self._pair.fixed
        seed = int(self._rng.integers(2**63))
        backend.draws.draw(self._voxels, fixed.grid.shape, seed, self.points)
        for axis in self._level.thick_axes:
            self.points[axis] = backend.xp.rint(self.points[axis])
        backend.sampling.sample(fixed.values, np.eye(4), self.points, 0.0, self._fixed)
        backend.points.transform(fixed.grid.affine, self.points)
        if self._tiles is not None:
            self._tile_of[...] = self._tiles.of(self.points)

    def value_at_points(self, model: Model) -> Scalar:
        backend, reader = self._problem.backend, self._reader
        self._moved[...] = self.points
        model.map.move(self._moved, backend)
        reader.read(self._moved)
        self._seen = backend.vectors.inner(reader.seen)
        summed = self.metric.evaluate(reader.values, reader.seen, self._slope)
        self.similarity = Later(lambda: float(summed) / self._counted())
        return self.similarity

    def _sample_count(self) -> int:
        asked = self._samples()
        useful = min(asked >> self._halvings, _MOST_PER_VOXEL * self._voxels.size)
        return max(useful, min(asked, _FEWEST_ON_A_LEVEL))

    def _allocate(self, count: int) -> None:
        backend, tiles = self._problem.backend, self._tiles
        self.points, self._moved = backend.empty((3, count)), backend.empty((3, count))
        self._fixed, self._slope = backend.empty(count), backend.empty(count)
        self._reader = MovingReader(self._problem, self._pair.moving, count)
        self._tile_of = backend.empty(count, np.int32)
        self._calls_to_warm_up = 0 if tiles is None else _WARM_UP
        if tiles is None:
            self.metric = make_metric(
                self._name, backend, self._fixed, bins=self._bins, line=self._pair.line
            )
        else:
            tiling = self._tile_of, tiles.count, self._bins
            self.metric = RunningInformation(backend, self._fixed, *tiling)

    def _counted(self) -> float:
        counted, count = float(self._seen), self._slope.size
        check_overlap(self._problem, self._region.volume * counted / count)
        if counted < MIN_SAMPLES / 4:
            part = "image" if self._problem.inputs.moving_mask is None else "mask"
            raise InputError(
                f"too few samples: only {counted:.0f} of {count} fall inside the moving {part}. "
                "Raise asgd.samples",
                "asgd.samples",
            )
        return counted
