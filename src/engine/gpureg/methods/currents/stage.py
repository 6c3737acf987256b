"""The main loop of `currents`."""

from collections.abc import Iterator

from gpureg.methods.currents.anatomies import Mismatch, anatomies_of
from gpureg.methods.currents.navier_stokes import NavierStokes
from gpureg.methods.currents.settings import CurrentsSettings
from gpureg.methods.deformation import Deformation
from gpureg.methods.method import Controls, Method, Step, per_voxel
from gpureg.optimise.adam import AdaptiveStep, falling_step
from gpureg.problem.levels import extra_levels, level_costs, pyramid
from gpureg.problem.problem import Problem


def currents(problem: Problem, controls: Controls[CurrentsSettings]) -> Iterator[Step]:
    problem, shapes = anatomies_of(problem, controls)
    controls.add_levels(extra_levels(problem.grid))
    costs, field = level_costs(problem, len(controls.schedule)), None
    for level in pyramid(problem, len(costs)):
        if not controls.schedule[level.index]:
            continue
        deformation, stepper = Deformation(level, field), AdaptiveStep(level)
        mismatch = Mismatch(problem, shapes, deformation, controls)
        fluid = NavierStokes(
            level.backend, level.grid.shape, level.side_lengths, deformation.mobility
        )
        for iteration in controls.iterations(level.index):
            settings = controls.current()
            step = falling_step(settings.step, iteration, controls.schedule[level.index])
            fluid.solve(mismatch.force(), settings)
            stepper.limit(deformation.update, settings.momentum, settings.damping, step)
            deformation.advance(settings.elastic_sigma / level.side_lengths)
            field, done = deformation.map, controls.fraction_done(level.index, iteration, costs)
            parts, whole = mismatch.parts(), problem.corrected_by(field)
            yield Step(level.index, iteration, "mismatch", sum(parts.values()), done, whole, parts)


CURRENTS = Method(
    "Matches probability maps, surfaces, curves and points together.",
    CurrentsSettings,
    currents,
    reads=frozenset({"images", "channels", "shapes", "landmarks"}),
    memory=per_voxel(92, kept=12, per_pair=20),
    cost=8,
)
