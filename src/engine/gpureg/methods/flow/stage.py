"""The main loop of `flow`."""

from collections.abc import Iterator

from gpureg.methods.deformation import Deformation
from gpureg.methods.flow.adaptation import Adaptation
from gpureg.methods.flow.force import Force
from gpureg.methods.flow.settings import FlowSettings
from gpureg.methods.method import Controls, Method, Step, per_voxel
from gpureg.optimise.adam import AdaptiveStep, falling_step
from gpureg.problem.levels import level_costs, pyramid
from gpureg.problem.problem import Problem


def flow(problem: Problem, controls: Controls[FlowSettings]) -> Iterator[Step]:
    level_count = len(controls.current().iterations)
    costs, deformation = level_costs(problem, level_count), None
    adaptation = Adaptation(problem, controls.current())
    for level in pyramid(problem, level_count, controls.current().pyramid):
        if not controls.current().iterations[level.index]:
            continue
        deformation = Deformation(problem.backend, level.grid, deformation)
        adaptation.begin(level, deformation.field, controls.current())
        force = Force(problem, level, adaptation.applied_to(controls.current()))
        stepper = AdaptiveStep(level)
        for iteration in controls.iterations(level.index):
            settings = adaptation.applied_to(controls.current())
            step = falling_step(settings.step, iteration, settings.iterations[level.index])
            similarity = force.compute(deformation, settings)
            deformation.smooth_update(settings.fluid_sigma / level.side_lengths)
            faint = settings.damping * force.metric.faint_force
            stepper.limit(deformation.update, settings.momentum, faint, step)
            deformation.advance(settings.elastic_sigma / level.side_lengths)
            done = controls.fraction_done(level.index, iteration, costs)
            whole = problem.corrected_by(deformation.map)
            yield Step(level.index, iteration, force.metric.label, similarity, done, whole)


FLOW = Method(
    "A fast deformable flow that never folds. Start here.",
    FlowSettings,
    flow,
    reads=frozenset({"images", "landmarks"}),
    memory=per_voxel(80, kept=12),
    cost=4,
)
