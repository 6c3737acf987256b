"""The main loop of `asgd`."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from gpureg.methods.asgd.models import MatrixModel, Model, SplineModel
from gpureg.methods.asgd.objective import SampledObjective
from gpureg.methods.asgd.settings import AsgdSettings
from gpureg.methods.method import Controls, Method, Step, per_voxel
from gpureg.methods.splines.control_points import Penalties, spline_levels
from gpureg.methods.splines.region import Region, find_region
from gpureg.methods.splines.unfolding import without_folds
from gpureg.methods.starts.tilts import find_start
from gpureg.optimise.stochastic import estimate_gain
from gpureg.problem.levels import Level, pyramid, voxel_sizes
from gpureg.problem.problem import Problem
from gpureg.transforms.affine import Affine

_SETTLING = 0.3  # of a level's iterations
# A matrix moves every point by about the longest move; a spline moves most by far less.
_MATRIX_STEP_SHARE = 0.2
# At a weight of 1, a landmark outweighs the image round a control point.
_LANDMARK_SCALE = 3.0


def asgd(problem: Problem, controls: Controls[AsgdSettings]) -> Iterator[Step]:
    fit = _fit_spline if controls.current().transform == "bspline" else _fit_matrix
    return fit(problem, controls)


def _fit_spline(problem: Problem, controls: Controls[AsgdSettings]) -> Iterator[Step]:
    settings = controls.current()
    for level, spline in spline_levels(problem, controls, "asgd"):
        region = find_region(problem, level, spline)
        halvings = len(settings.iterations) - 1 - level.index
        penalties = Penalties(problem, spline, region, halvings, settings.cross_contrast_stiffening)
        steps = _descend(problem, controls, level, region, SplineModel(problem, spline, penalties))
        yield from without_folds(steps, problem, controls, spline)


def _fit_matrix(problem: Problem, controls: Controls[AsgdSettings]) -> Iterator[Step]:
    settings = controls.current()
    if problem.is_first:
        fixed, rng = problem.inputs.scans.fixed.image(problem.backend), _generator(problem, 0)
        start = find_start(problem, fixed, settings.transform, True, rng)
        problem = replace(problem, start=Affine(start), is_first=False)
    model = MatrixModel(problem, settings.transform)
    for level in pyramid(problem, len(settings.iterations), settings.pyramid):
        if controls.current().iterations[level.index]:
            region = find_region(problem, level, model.map)
            yield from _descend(problem, controls, level, region, model)


def _descend(
    problem: Problem, controls: Controls[AsgdSettings], level: Level, region: Region, model: Model
) -> Iterator[Step]:
    settings, rng = controls.current(), _generator(problem, level.index)
    sizes = voxel_sizes(problem, len(settings.iterations))
    objective = SampledObjective(problem, level, region, settings, rng)
    objective.warm_up(model, settings)
    evaluate = partial(objective.evaluate, model, settings)
    gains = estimate_gain(model, evaluate, objective.points, sizes[level.index], rng)
    costs = [1 / size for size in sizes]
    for iteration in controls.iterations(level.index):
        settings = controls.current()
        similarity, gradient = objective.evaluate(model, settings)
        weights = settings.bending_weight, _LANDMARK_SCALE * settings.landmark_weight
        stiffness = model.penalise(*weights, gradient)
        gain = gains.next(gradient, _step(settings, level, iteration) * sizes[level.index])
        gradient *= min(gain, 1 / stiffness) if stiffness else gain
        model.parameters += gradient
        done = controls.fraction_done(level.index, iteration, costs)
        whole, figures = problem.corrected_by(model.map), {"time": gains.time}
        yield Step(level.index, iteration, objective.metric.label, similarity, done, whole, figures)


def _step(settings: AsgdSettings, level: Level, iteration: int) -> float:
    """The step falls at the end of a level, which averages the noise out of its result."""
    left = 1 - iteration / settings.iterations[level.index]
    share = 1 if settings.transform == "bspline" else _MATRIX_STEP_SHARE
    return settings.step * share * min(left / _SETTLING, 1)


def _generator(problem: Problem, level: int) -> np.random.Generator:
    return np.random.default_rng([problem.seed, level])


ASGD = Method(
    "A B-spline or a matrix, by adaptive stochastic gradient descent.",
    AsgdSettings,
    asgd,
    reads=frozenset({"images", "landmarks"}),
    memory=per_voxel(22),
    is_linear=lambda settings: settings.transform != "bspline",
    cost=3,
)
