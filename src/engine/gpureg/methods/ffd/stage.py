"""The main loop of `ffd`."""

from collections.abc import Iterator

from gpureg.methods.ffd.objective import Objective
from gpureg.methods.ffd.settings import FfdSettings
from gpureg.methods.method import Controls, Method, Step, per_voxel
from gpureg.methods.splines.control_points import spline_levels
from gpureg.methods.splines.unfolding import without_folds
from gpureg.optimise.conjugate_gradient import ConjugateAscent
from gpureg.problem.levels import Level, level_costs
from gpureg.problem.problem import Problem
from gpureg.terms.metrics.tiled_information import NormalisedInformation
from gpureg.transforms.bspline import BSpline


def ffd(problem: Problem, controls: Controls[FfdSettings]) -> Iterator[Step]:
    for level, spline in spline_levels(problem, controls, "ffd"):
        steps = _ascend(problem, controls, level, spline)
        yield from without_folds(steps, problem, controls, spline)


def _ascend(
    problem: Problem, controls: Controls[FfdSettings], level: Level, spline: BSpline
) -> Iterator[Step]:
    objective = Objective(problem, level, spline, controls.current())
    ascent = ConjugateAscent(objective, level.grid.voxel_size)
    costs = level_costs(problem, len(controls.current().iterations))
    label, whole = NormalisedInformation.label, problem.corrected_by(spline)
    for iteration in controls.iterations(level.index):
        settings = controls.current()
        ascent.advance(settings)
        done = controls.fraction_done(level.index, iteration, costs)
        figures = {"objective": objective.value(settings)}
        yield Step(level.index, iteration, label, objective.similarity, done, whole, figures)
        if ascent.has_converged(settings.tolerance) and controls.current() == settings:
            return


FFD = Method(
    "A B-spline free-form deformation on normalised mutual information.",
    FfdSettings,
    ffd,
    reads=frozenset({"images", "landmarks"}),
    memory=per_voxel(72),
    cost=8,
)
