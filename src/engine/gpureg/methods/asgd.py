"""`asgd`: adaptive stochastic gradient descent, as Shamonin et al. (2014) run it."""

from collections.abc import Callable, Iterator
from typing import Literal

import numpy as np

from gpureg.methods.method import Controls, Memory, Method, Step, Workload
from gpureg.methods.settings import Settings, parameter
from gpureg.methods.splines import settings as shared
from gpureg.methods.splines.control_points import (
    add_penalties,
    spacing_for,
    spline_levels,
    spline_memory,
)
from gpureg.methods.splines.unfolding import without_folds
from gpureg.methods.starts.tilts import find_start
from gpureg.optimise.stochastic import estimate_gain
from gpureg.problem.levels import Level, extra_levels, pyramid, voxel_sizes
from gpureg.problem.problem import Problem
from gpureg.problem.pyramid import PyramidMode
from gpureg.problem.region import Region, find_region
from gpureg.terms.landmarks import LandmarkTerm
from gpureg.terms.metrics.mutual_information import MutualInformation
from gpureg.terms.metrics.tiles import Tiles
from gpureg.terms.models import MatrixModel, Model, SplineModel
from gpureg.terms.stochastic_images import StochasticImageTerm
from gpureg.terms.term import Objective
from gpureg.transforms.affine import Affine

_BRAIN_SPACING = 6.0  # mm
_SETTLING = 0.3  # of a level's iterations
# A matrix moves every point by about the longest move; a spline moves most by far less.
_MATRIX_STEP_SHARE = 0.2
# At a weight of 1, a landmark outweighs the image round a control point.
_LANDMARK_SCALE = 3.0
_BYTES_PER_SAMPLE = 90


class AsgdSettings(Settings):
    transform: Literal["bspline", "translation", "rigid", "similarity", "affine"] = parameter(
        "bspline", "The kind of map to find."
    )
    metric: Literal["mi", "correlation", "squared-difference", "kappa"] = parameter(
        "mi", "What to match. Mutual information (mi) suits any two scans; kappa suits two masks."
    )
    spacing: float = shared.spacing()
    iterations: tuple[int, ...] = parameter(
        (100, 200, 200),
        "Iterations on each level. The last is the full resolution; each before it halves that.",
        low=0, high=100_000, live=True,
    )  # fmt: skip
    samples: int = parameter(
        20_000, "Fresh random points for each iteration; halved for each level before the last.",
        low=100, high=5_000_000, live=True,
    )  # fmt: skip
    step: float = parameter(
        3.0, "The gain is set so that no step moves a point much further than this.",
        low=0.01, high=10, unit="voxels", live=True,
    )  # fmt: skip
    bending_weight: float = parameter(
        0.3, "The weight of the B-spline's bending energy. Larger is stiffer.",
        low=0, high=1000, live=True,
    )  # fmt: skip
    no_folding: bool = shared.no_folding()
    cross_contrast_stiffening: float = shared.cross_contrast_stiffening()
    landmark_weight: float = shared.landmark_weight()
    bins: int = parameter(24, "The most histogram bins for mi.", low=8, high=96, advanced=True)
    tile_size: int = shared.tile_size()
    pyramid: PyramidMode = shared.pyramid()


def asgd(problem: Problem, controls: Controls[AsgdSettings]) -> Iterator[Step]:
    settings = controls.current()
    if settings.transform == "bspline":
        for level, spline in spline_levels(problem, controls, "asgd", _BRAIN_SPACING):
            steps = _descend(problem, controls, level, spline)
            yield from without_folds(steps, problem, controls, spline.map)
        return
    if problem.is_first:
        start = find_start(problem, settings.transform, True, _generator(problem, 0))
        problem = problem.started_at(Affine(start))
    controls.add_levels(extra_levels(problem.grid))
    matrix = MatrixModel(problem.backend, settings.transform, problem.grid)
    for level in pyramid(problem, len(controls.schedule), settings.pyramid, pointwise=True):
        if controls.schedule[level.index]:
            yield from _descend(problem, controls, level, matrix)


def _descend(
    problem: Problem, controls: Controls[AsgdSettings], level: Level, model: Model
) -> Iterator[Step]:
    """`mu += gain(t) * g`, where g is the gradient at fresh samples."""
    sizes, rng = voxel_sizes(problem, len(controls.schedule)), _generator(problem, level.index)
    regions = [find_region(problem, level, model.map, index) for index in range(len(level.pairs))]
    objective, images = similarity_of(problem, controls, level, regions, model, rng)
    gains = estimate_gain(objective, images[0].points, sizes[level.index], rng)
    stiffness = _add_penalties(objective, problem, controls, level, regions[0])
    for iteration in controls.iterations(level.index):
        objective.measure()
        gradient = objective.gradient()
        gain = gains.next(gradient, _step(controls, level, iteration) * sizes[level.index])
        model.step(model.parameters, gain / max(gain * stiffness(), 1), gradient)
        done = controls.fraction_done(level.index, iteration, [1 / size for size in sizes])
        label, similarity = images[0].metric.label, float(images[0].similarity)
        whole = problem.corrected_by(model.map)
        yield Step(level.index, iteration, label, similarity, done, whole, {"time": gains.time})


def similarity_of(
    problem: Problem,
    controls: Controls[AsgdSettings],
    level: Level,
    regions: list[Region],
    model: Model,
    rng: np.random.Generator,
) -> tuple[Objective[Model], list[StochasticImageTerm]]:
    """Each metric's forces are brought to the size of MI's, so that penalties weigh the same."""
    settings, halvings = controls.current(), controls.halvings(level.index)
    tiles = Tiles(problem, settings.tile_size, halvings) if isinstance(model, SplineModel) else None
    objective, images = Objective(model), []
    for index, (pair, region) in enumerate(zip(level.pairs, regions, strict=True)):
        metric = controls.metric_for_points(pair.metric, settings.metric)
        image = StochasticImageTerm(
            problem, level, index, region, metric, settings.bins, tiles,
            lambda: controls.current().samples, halvings, rng,
        )  # fmt: skip
        objective.add(image, pair.share * MutualInformation.faint_force / image.metric.faint_force)
        images.append(image)
    return objective, images


def _add_penalties(
    objective: Objective[Model],
    problem: Problem,
    controls: Controls[AsgdSettings],
    level: Level,
    region: Region,
) -> Callable[[], float]:
    """Returns a bound on their curvature. A matrix does not bend."""

    def landmarks() -> float:
        return _LANDMARK_SCALE * controls.current().landmark_weight

    if isinstance(objective.model, SplineModel):
        weights = lambda: controls.current().bending_weight, landmarks
        return add_penalties(objective, problem, controls, level, region, *weights)
    if problem.landmarks is None:
        return lambda: 0.0
    grid = problem.grid
    springs = LandmarkTerm(problem.backend, problem.landmarks, grid, 2 * grid.voxel_size)
    objective.add(springs, lambda: landmarks() / springs.count)
    # A unit of a parameter moves a far landmark by up to about 2 mm.
    return lambda: 4 * landmarks() * springs.stiffness


def _step(controls: Controls[AsgdSettings], level: Level, iteration: int) -> float:
    """The step falls at the end of a level, which averages the noise out of its result."""
    settings, left = controls.current(), 1 - iteration / controls.schedule[level.index]
    share = 1 if settings.transform == "bspline" else _MATRIX_STEP_SHARE
    return settings.step * share * min(left / _SETTLING, 1)


def _generator(problem: Problem, level: int) -> np.random.Generator:
    return np.random.default_rng([problem.seed, level])


def _memory(settings: AsgdSettings, load: Workload) -> Memory:
    samples = load.pairs * _BYTES_PER_SAMPLE * min(settings.samples, 2 * load.region.size)
    if settings.transform != "bspline":
        return Memory(samples + 22 * load.region.size * load.pairs)
    spacing = spacing_for(load.region, settings.spacing, _BRAIN_SPACING)
    working, kept = spline_memory(load, spacing, 20, 120, settings.no_folding)
    return Memory(working + samples, kept)


ASGD = Method(
    "A B-spline or a matrix, by adaptive stochastic gradient descent.",
    AsgdSettings,
    asgd,
    reads=frozenset({"images", "channels", "landmarks"}),
    memory=_memory,
    is_linear=lambda settings: settings.transform != "bspline",
    cost=3,
)
