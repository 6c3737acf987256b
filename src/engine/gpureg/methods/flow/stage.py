"""The main loop of `flow`."""

from collections.abc import Callable, Iterator
from dataclasses import replace

from gpureg.methods.deformation import Deformation
from gpureg.methods.flow.adaptation import Adaptation
from gpureg.methods.flow.settings import FlowSettings
from gpureg.methods.method import Controls, Method, Step, per_voxel
from gpureg.optimise.adam import AdaptiveStep, falling_step
from gpureg.problem.levels import Level, LevelPair, extra_levels, level_costs, pyramid
from gpureg.problem.problem import Problem
from gpureg.terms.images import DenseImageTerm
from gpureg.terms.landmarks import LandmarkTerm
from gpureg.terms.metrics.choice import balanced, make_metric
from gpureg.terms.metrics.local_correlation import LocalCorrelation
from gpureg.terms.models import FieldModel
from gpureg.terms.term import Objective
from gpureg.transforms.field import DenseField

# A landmark pushes on a few voxels; after smoothing, this outweighs the images round it.
_LANDMARK_FORCE = 400.0


def flow(
    problem: Problem,
    controls: Controls[FlowSettings],
    deform: Callable[[Level, DenseField | None], Deformation] = Deformation,
) -> Iterator[Step]:
    controls.add_levels(extra_levels(problem.grid))
    costs, field = level_costs(problem, len(controls.schedule)), None
    adaptation = Adaptation(problem, controls)
    for level in pyramid(problem, len(costs), controls.current().pyramid):
        if not controls.schedule[level.index]:
            continue
        deformation, stepper = deform(level, field), AdaptiveStep(level)
        adaptation.begin(level, deformation.field)
        objective, images = _objective(problem, deformation, adaptation)
        for iteration in controls.iterations(level.index):
            settings, first = adaptation.current(), images[0]
            for image in images:
                if isinstance(image.metric, LocalCorrelation):
                    image.metric.brightness_weight = settings.brightness_weight
            objective.measure()
            objective.gradient()
            deformation.smooth_update(settings.fluid_sigma / level.side_lengths)
            step = falling_step(settings.step, iteration, controls.schedule[level.index])
            faint = settings.damping * first.metric.faint_force
            stepper.limit(deformation.update, settings.momentum, faint, step)
            deformation.advance(settings.elastic_sigma / level.side_lengths)
            field, done = deformation.map, controls.fraction_done(level.index, iteration, costs)
            similarity, whole = float(first.similarity), problem.corrected_by(field)
            yield Step(level.index, iteration, first.metric.label, similarity, done, whole)


def _objective(
    problem: Problem, deformation: Deformation, adaptation: Adaptation
) -> tuple[Objective[FieldModel], list[DenseImageTerm]]:
    """All forces are on the scale of the first pair's metric."""
    level, objective = deformation.level, Objective[FieldModel](deformation)
    images = [_image_term(level, pair, adaptation.current()) for pair in level.pairs]
    images[0].scratch = lambda: deformation.spare
    weights = balanced([image.metric for image in images], [pair.share for pair in level.pairs])
    for image, weight in zip(images, weights, strict=True):
        objective.add(image, weight)
    if problem.landmarks is not None:
        springs = LandmarkTerm(level.backend, problem.landmarks, level.grid, level.unit)
        objective.add(springs, lambda: _LANDMARK_FORCE * adaptation.current().landmark_weight)
    return objective, images


def _image_term(level: Level, pair: LevelPair, settings: FlowSettings) -> DenseImageTerm:
    name = pair.metric or settings.metric
    if settings.sharpen and name == "local-correlation":
        images = pair.fixed, pair.moving
        fixed, moving = (image.sharpened(settings.sharpen, level.unit) for image in images)
        pair = replace(pair, fixed=fixed, moving=moving)
    metric = make_metric(
        name,
        level.backend,
        pair.fixed.values,
        bins=settings.bins,
        radius=settings.radius,
        line=pair.line,
    )
    return DenseImageTerm(pair, metric)


FLOW = Method(
    "A fast deformable flow that never folds. Start here.",
    FlowSettings,
    flow,
    reads=frozenset({"images", "channels", "landmarks"}),
    memory=per_voxel(80, kept=12, per_pair=32),
    cost=4,
)
