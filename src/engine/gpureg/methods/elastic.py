"""`elastic`: local correlation with total variation, which lets organs slide past each other."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gpureg.errors import warn
from gpureg.methods.deformation import MIN_JACOBIAN, unfold
from gpureg.methods.method import Controls, Method, Step, per_voxel
from gpureg.methods.settings import Settings, parameter
from gpureg.optimise.lbfgs import Lbfgs
from gpureg.problem.levels import Level, LevelPair, extra_levels, level_at, size_for
from gpureg.problem.problem import Problem
from gpureg.terms.elastic import KnotImageTerm, TotalVariationTerm
from gpureg.terms.landmarks import LandmarkTerm
from gpureg.terms.metrics.base import Metric
from gpureg.terms.metrics.choice import make_metric
from gpureg.terms.metrics.windowed_correlation import WindowedCorrelation
from gpureg.terms.models import KnotModel
from gpureg.terms.term import Objective

_SHRINK = 0.7
_FEWEST_ACROSS = 16
_NARROWEST_WINDOW = 0.8  # voxels
# Below a strain of its root, total variation acts as a spring.
_SOFTNESS = 0.005
# At a weight of 1, a landmark outweighs the image round this many knots.
_LANDMARK_KNOTS = 30


class ElasticSettings(Settings):
    iterations: tuple[int, ...] = parameter(
        (40, 40, 40, 40, 30, 20),
        "The most iterations on each level. The last is the full resolution; each before it has "
        "0.7 of that.",
        low=0, high=10_000, live=True,
    )  # fmt: skip
    stiffness: float = parameter(
        0.11, "The weight of total variation. Larger is stiffer, and slides less.",
        low=0.001, high=10, live=True,
    )  # fmt: skip
    window: float = parameter(
        1.8, "The sigma of the window at full resolution. Raise it for noisy images.",
        low=0.8, high=4.9, unit="voxels",
    )  # fmt: skip
    spacing: float = parameter(
        4.0, "Between the knots of the field. Larger is smoother and quicker.",
        low=1, high=32, unit="voxels",
    )  # fmt: skip
    no_folding: bool = parameter(True, "Smooth away any folds at the end of each level.", live=True)
    noise: float = parameter(
        0.01, "Contrast below this share of the image's range counts as flat.",
        low=0.001, high=1, advanced=True,
    )  # fmt: skip
    landmark_weight: float = parameter(
        1.0, "How hard paired landmarks pull, if there are any.",
        low=0, high=100, live=True, advanced=True,
    )  # fmt: skip


def elastic(problem: Problem, controls: Controls[ElasticSettings]) -> Iterator[Step]:
    grid, model, step = problem.grid, None, None
    controls.add_levels(2 * extra_levels(grid))
    shrinks = _SHRINK ** -np.arange(len(controls.schedule))[::-1]
    sizes = np.minimum(grid.voxel_size * shrinks, size_for(grid, _FEWEST_ACROSS)).tolist()
    for index, size in enumerate(sizes):
        if not controls.schedule[index]:
            continue
        level, settings = level_at(problem, size, index=index), controls.current()
        knots = level.grid.shrink(np.maximum(settings.spacing / level.side_lengths**0.5, 1))
        model = KnotModel(problem.backend, knots, model)
        objective, image = _objective(problem, controls, level, model)
        ascent = Lbfgs(objective)
        if image.count < 1:
            raise problem.no_overlap()
        for iteration in controls.iterations(index):
            if controls.current() is not settings:  # and so is the function that was being climbed
                ascent, settings = Lbfgs(objective), controls.current()
            has_gained = ascent.advance(longest_step=2 * size)
            done = controls.fraction_done(index, iteration, (shrinks**-grid.ndim).tolist())
            whole, figures = problem.corrected_by(model.map), {"objective": ascent.value}
            step = Step(
                index, iteration, image.metric.label, float(image.similarity), done, whole, figures
            )
            yield step
            if not has_gained:
                break
        if step is not None and controls.current().no_folding and _unfolded(model):
            whole = problem.corrected_by(model.map)
            yield replace(step, iteration=step.iteration + 1, map=whole)
    if model is not None and (folds := _count_folds(model, 0.0)):
        warn(f"elastic folds at {folds} knots: raise elastic.stiffness, or set elastic.no_folding")


def _objective(
    problem: Problem, controls: Controls[ElasticSettings], level: Level, model: KnotModel
) -> tuple[Objective[KnotModel], KnotImageTerm]:
    settings, objective, grid = controls.current(), Objective(model), level.grid
    sigmas = np.maximum(settings.window * problem.grid.voxel_size / grid.spacing, _NARROWEST_WINDOW)
    images = [
        KnotImageTerm(problem, pair, model.grid, _metric(pair, sigmas, settings.noise))
        for pair in level.pairs
    ]
    for image, pair in zip(images, level.pairs, strict=True):
        objective.add(
            image, pair.share * WindowedCorrelation.faint_force / image.metric.faint_force
        )
    objective.add(TotalVariationTerm(_SOFTNESS), lambda: controls.current().stiffness)
    if problem.landmarks is not None:
        springs = LandmarkTerm(problem.backend, problem.landmarks, grid, level.unit)
        objective.add(
            springs, lambda: controls.current().landmark_weight * _LANDMARK_KNOTS / model.grid.size
        )
    return objective, images[0]


def _metric(pair: LevelPair, sigmas: np.ndarray, noise: float) -> Metric:
    backend, fixed = pair.fixed.backend, pair.fixed.values
    if pair.metric in ("", "local-correlation"):
        return WindowedCorrelation(backend, fixed, sigmas, noise**2)
    return make_metric(pair.metric, backend, fixed, line=pair.line)


def _count_folds(model: KnotModel, floor: float) -> int:
    marks = model.backend.empty(model.grid.shape)
    return model.backend.fields.find_folds(model.map.shifts, floor, marks)


def _unfolded(model: KnotModel) -> bool:
    """Says whether there was a fold."""
    if not _count_folds(model, MIN_JACOBIAN):
        return False
    field = model.map
    unfold(model.backend, field.shifts, MIN_JACOBIAN)
    model.set_to(field)
    return True


ELASTIC = Method(
    "For one subject in motion: a field that may slide along the edges of organs.",
    ElasticSettings,
    elastic,
    reads=frozenset({"images", "channels", "landmarks"}),
    memory=per_voxel(110, kept=1, per_pair=80),
    cost=6,
)
