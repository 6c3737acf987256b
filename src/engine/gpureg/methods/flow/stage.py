"""The main loop of `flow`."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from gpureg.errors import InputError
from gpureg.methods.deformation import Deformation
from gpureg.methods.flow.adaptation import Adaptation
from gpureg.methods.flow.halves import Halves
from gpureg.methods.flow.settings import FlowSettings
from gpureg.methods.method import Controls, Memory, Method, Step, Workload, per_voxel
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
    if controls.current().symmetric and problem.landmarks is not None:
        raise InputError("flow.symmetric cannot be used with landmarks", "flow.symmetric")
    controls.add_levels(extra_levels(problem.grid))
    costs, adaptation = level_costs(problem, len(controls.schedule)), Adaptation(problem, controls)
    fields: list[DenseField | None] = [None] * (1 + controls.current().symmetric)
    for level in pyramid(problem, len(costs), controls.current().pyramid):
        if not controls.schedule[level.index]:
            continue
        deformations = [deform(level, field) for field in fields]
        adaptation.begin(level, deformations[0].field)
        level = _sharpened(level, adaptation.current())
        halves = Halves(level, deformations) if len(fields) > 1 else None
        flows = [
            _Flow(problem, side, deformation, adaptation)
            for side, deformation in zip(
                halves.levels if halves else [level], deformations, strict=True
            )
        ]
        for iteration in controls.iterations(level.index):
            settings, count = adaptation.current(), controls.schedule[level.index]
            if halves:
                halves.meet()
            for each in flows:
                each.advance(settings, falling_step(settings.step, iteration, count) / len(flows))
            fields = [deformation.map for deformation in deformations]
            whole = problem.corrected_by(halves.map if halves else deformations[0].map)
            shown, done = flows[0].images[0], controls.fraction_done(level.index, iteration, costs)
            yield Step(
                level.index, iteration, shown.metric.label, float(shown.similarity), done, whole
            )


class _Flow:
    """One field on one level, with the terms that push it."""

    def __init__(
        self, problem: Problem, level: Level, deformation: Deformation, adaptation: Adaptation
    ) -> None:
        self._deformation, self._stepper = deformation, AdaptiveStep(level)
        if (axis := adaptation.current().axis) != "all":
            in_file = problem.inputs.grids.fixed.canonical_order()[0]
            deformation.mobility *= np.equal(in_file, "ijk".index(axis))
            if not deformation.mobility[level.grid.extended].any():
                raise InputError(f"flow.axis {axis} is not in the image's plane", "flow.axis")
        self._objective, self.images = _objective(problem, level, deformation, adaptation)

    def advance(self, settings: FlowSettings, step: float) -> None:
        deformation, sides = self._deformation, self._deformation.level.side_lengths
        for image in self.images:
            if isinstance(image.metric, LocalCorrelation):
                image.metric.brightness_weight = settings.brightness_weight
        self._objective.measure()
        self._objective.gradient()
        deformation.smooth_update(settings.fluid_sigma / sides)
        faint = settings.damping * self.images[0].metric.faint_force
        self._stepper.limit(deformation.update, settings.momentum, faint, step)
        deformation.advance(settings.elastic_sigma / sides)


def _objective(
    problem: Problem, level: Level, deformation: Deformation, adaptation: Adaptation
) -> tuple[Objective[FieldModel], list[DenseImageTerm]]:
    """All forces are on the scale of the first pair's metric."""
    objective = Objective[FieldModel](deformation)
    images = [_image_term(level, pair, adaptation.current()) for pair in level.pairs]
    images[0].scratch = lambda: deformation.spare
    weights = balanced([image.metric for image in images], [pair.share for pair in level.pairs])
    for image, weight in zip(images, weights, strict=True):
        objective.add(image, weight)
    if problem.landmarks is not None:
        springs = LandmarkTerm(level.backend, problem.landmarks, level.grid, level.unit)
        objective.add(springs, lambda: _LANDMARK_FORCE * adaptation.current().landmark_weight)
    return objective, images


def _sharpened(level: Level, settings: FlowSettings) -> Level:
    def each(pair: LevelPair) -> LevelPair:
        if not settings.sharpen or (pair.metric or settings.metric) != "local-correlation":
            return pair
        fixed, moving = (
            i.sharpened(settings.sharpen, level.unit) for i in (pair.fixed, pair.moving)
        )
        return replace(pair, fixed=fixed, moving=moving)

    return replace(level, pairs=tuple(map(each, level.pairs)))


def _image_term(level: Level, pair: LevelPair, settings: FlowSettings) -> DenseImageTerm:
    name = pair.metric or settings.metric
    metric = make_metric(
        name,
        level.backend,
        pair.fixed.values,
        bins=settings.bins,
        radius=settings.radius,
        line=pair.line,
    )
    return DenseImageTerm(pair, metric)


def _memory(settings: FlowSettings, load: Workload) -> Memory:
    one = per_voxel(80, kept=12, per_pair=32)(settings, load)
    return Memory(2 * one.working, 2 * one.kept) if settings.symmetric else one


FLOW = Method(
    "A fast deformable flow that never folds. Start here.",
    FlowSettings,
    flow,
    reads=frozenset({"images", "channels", "landmarks"}),
    memory=_memory,
    cost=4,
)
