"""The main loop of `currents`."""

from collections.abc import Iterator

from gpureg.methods.currents.anatomies import Anatomies
from gpureg.methods.currents.force import Force
from gpureg.methods.currents.navier_stokes import NavierStokes
from gpureg.methods.currents.settings import CurrentsSettings
from gpureg.methods.deformation import Deformation
from gpureg.methods.method import Controls, Method, Step, per_voxel
from gpureg.optimise.adam import AdaptiveStep, falling_step
from gpureg.problem.problem import Problem


def currents(problem: Problem, controls: Controls[CurrentsSettings]) -> Iterator[Step]:
    anatomies, deformation = Anatomies(problem, controls.current()), None
    level_count = len(controls.current().iterations)
    costs = [2.0 ** (anatomies.grid.ndim * index) for index in range(level_count)]
    for level, channels in anatomies.levels(level_count):
        if not controls.current().iterations[level.index]:
            continue
        deformation = Deformation(problem.backend, level.grid, deformation)
        force, stepper = Force(anatomies, level, channels), AdaptiveStep(level)
        fluid = NavierStokes(problem.backend, level.grid.shape, level.side_lengths)
        for iteration in controls.iterations(level.index):
            settings = controls.current()
            step = falling_step(settings.step, iteration, settings.iterations[level.index])
            mismatch = force.compute(deformation, settings)
            fluid.solve(deformation.update, settings)
            stepper.limit(deformation.update, settings.momentum, settings.damping, step)
            deformation.advance(settings.elastic_sigma / level.side_lengths)
            done = controls.fraction_done(level.index, iteration, costs)
            whole = anatomies.problem.corrected_by(deformation.map)
            yield Step(
                level.index, iteration, "mismatch", sum(mismatch.values()), done, whole, mismatch
            )


CURRENTS = Method(
    "Matches probability maps, surfaces, curves and points together.",
    CurrentsSettings,
    currents,
    reads=frozenset({"images", "channels", "shapes"}),
    memory=per_voxel(78, kept=12, per_pair=8),
    cost=8,
)
