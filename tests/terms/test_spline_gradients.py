"""Every analytic gradient against finite differences, and the measures against closed forms."""

import numpy as np
import pytest
from scipy import interpolate, stats

import gpureg
from gpureg import Grid
from gpureg.backends import CPU
from gpureg.geometry.affines import compose_affine, rotation
from gpureg.methods.asgd import AsgdSettings, similarity_of
from gpureg.methods.ffd import FfdSettings, objective_of
from gpureg.methods.method import Controls
from gpureg.methods.splines.control_points import add_penalties, carried_to, lattices
from gpureg.problem.inputs import Inputs, Pair
from gpureg.problem.levels import pyramid
from gpureg.problem.problem import Problem
from gpureg.problem.region import find_region
from gpureg.terms.bending import BendingTerm
from gpureg.terms.landmarks import LandmarkTerm
from gpureg.terms.metrics.second_order import Kappa
from gpureg.terms.metrics.tiled_information import NormalisedInformation, RunningInformation
from gpureg.terms.models import MatrixModel, SplineModel
from gpureg.terms.term import Objective
from gpureg.transforms.affine import Affine
from gpureg.transforms.bspline import BSpline
from phantoms import centred_grid, pair

TILT = rotation([0.2, -0.3, 0.1])
POINTS = np.array([[5.0, 3, 0], [-12, 8, 0], [0, -15, 0]])


def setting(shape, metric=""):
    """A problem with landmarks, unequal spacings and a start, its one level, and a spline."""
    is_flat = len(shape) == 2
    turn = rotation([0, 0, 0.2]) if is_flat else TILT
    grid = centred_grid(shape, 3.0, turn * [1, 0.9, 1.1])
    fixed, moving = pair(grid=grid, moving_grid=centred_grid([n + 10 for n in shape], 2.8))
    landmarks = Pair(gpureg.Points(POINTS), gpureg.Points(POINTS + np.array([2, -4, 0])))
    inputs = Inputs(channels=(Pair(fixed, moving, metric=metric),), landmarks=landmarks)
    problem = Problem.of(inputs, Affine(compose_affine(rotation([0, 0, 0.05]))), False, CPU, 0)
    spline = carried_to(problem, None, lattices(problem, 14, 1, "ffd")[0])
    in_plane = np.array([1, 1, not is_flat]).reshape(3, 1, 1, 1)
    spline.coefficients += (
        np.random.default_rng(0).normal(size=spline.coefficients.shape) * in_plane
    )
    return problem, next(pyramid(problem, 1)), SplineModel(CPU, spline)


def assert_is_gradient(gradient, parameters, value, nudge=0.02, tolerance=0.03):
    """Along the gradient, and along random reweightings of it."""
    start, rng = parameters.copy(), np.random.default_rng(1)
    for spread in 0, 1, 1:
        direction = gradient * (1 + spread * rng.uniform(-1, 1, gradient.shape))
        direction = direction / np.abs(direction).max()
        values = []
        for sign in 1, -1:
            parameters[...] = start + sign * nudge * direction
            values.append(value())
        slope = (values[0] - values[1]) / (2 * nudge)
        assert slope == pytest.approx((gradient * direction).sum(), rel=tolerance)
    parameters[...] = start


@pytest.mark.parametrize("shape", [(22, 26, 20), (24, 27)])
@pytest.mark.parametrize(
    "values",
    [
        {"bending_weight": 0, "landmark_weight": 0, "tile_size": 0},
        {"bending_weight": 0, "landmark_weight": 0, "tile_size": 200},
        {"bending_weight": 0, "landmark_weight": 0, "metric": "correlation"},
        {"bending_weight": 0.9, "landmark_weight": 0},
        {"bending_weight": 0.1, "landmark_weight": 10},
    ],
)
def test_the_gradient_of_ffd(shape, values):
    values = dict(values)
    problem, level, model = setting(shape, values.pop("metric", ""))
    controls = Controls(FfdSettings(iterations=(1,), **values))
    objective, _ = objective_of(problem, controls, level, model)
    objective.measure()
    assert_is_gradient(objective.gradient(), model.parameters, lambda: float(objective.measure()))


@pytest.mark.parametrize("shape", [(22, 26, 20), (24, 27)])
@pytest.mark.parametrize(
    ("transform", "metric"),
    [
        ("bspline", "correlation"),
        ("bspline", "squared-difference"),
        ("bspline", "kappa"),
        ("translation", "mi"),
        ("rigid", "kappa"),
        ("similarity", "correlation"),
        ("affine", "mi"),
    ],
)
def test_the_gradient_of_asgd(shape, transform, metric):
    problem, level, model = setting(shape)
    controls = Controls(AsgdSettings(iterations=(1,), transform=transform, metric=metric))
    regions, rng = [find_region(problem, level, model.map)], np.random.default_rng(0)
    if transform != "bspline":
        model = MatrixModel(CPU, transform, problem.grid)
        model.parameters += 0.7
    _, (term,) = similarity_of(problem, controls, level, regions, model, rng)
    term.value(model)
    term.add_gradient(model, 1)
    assert_is_gradient(model.gradient, model.parameters, lambda: float(term.value_at_points(model)))


@pytest.mark.parametrize("kind", ["bspline", "rigid", "affine"])
def test_one_landmark_energy_serves_each_model(kind):
    problem, _, model = setting((22, 26, 20))
    if kind != "bspline":
        model = MatrixModel(CPU, kind, problem.grid)
    objective = Objective(model)
    objective.add(LandmarkTerm(CPU, problem.landmarks, problem.grid, slack=3), 2)
    fixed, moving = (points.vertices for points in problem.landmarks.sides)
    lengths = np.linalg.norm(model.map.map_points(fixed) - moving, axis=1)
    energy = np.sum(np.hypot(1, lengths / 3) - 1)
    assert float(objective.measure()) == pytest.approx(-2 * energy, rel=1e-4)
    assert_is_gradient(objective.gradient(), model.parameters, lambda: float(objective.measure()))


def samples(count=6000):
    rng = np.random.default_rng(0)
    fixed = rng.random(count)
    moving = np.clip(0.5 + 0.3 * np.sin(6 * fixed) + rng.normal(0, 0.04, count), 0.01, 0.99)
    return (CPU.asarray(values) for values in (fixed, moving, rng.random(count)))


def test_the_slope_of_running_information():
    fixed, moving, weight = samples()
    tiles, slope = (np.arange(fixed.size) % 3).astype(np.int32), CPU.empty(fixed.size)

    def value():
        return float(RunningInformation(CPU, fixed, tiles, 3, 16).evaluate(moving, weight, slope))

    value()
    assert_is_gradient(slope.copy(), moving, value, nudge=1e-3)


def test_with_one_tile_nmi_is_that_of_the_joint_histogram():
    fixed, moving, weight = samples()
    rows = np.maximum(1 - np.abs(fixed[:, None] * 23 - np.arange(24)), 0)
    window = interpolate.BSpline.basis_element(np.arange(-2, 3), extrapolate=False)
    joint = rows.T * weight @ np.nan_to_num(window(moving[:, None] * 21 + 1 - np.arange(24)))
    information = stats.entropy(joint.ravel(), np.outer(joint.sum(1), joint.sum(0)).ravel())
    found = CPU.histogram.mutual_information(fixed, moving, weight, 24, CPU.empty(fixed.size))
    assert found / weight.sum() == pytest.approx(information, rel=1e-5)
    marginals = stats.entropy(joint.sum(axis=0)) + stats.entropy(joint.sum(axis=1))
    metric = NormalisedInformation(CPU, fixed, np.zeros(fixed.size, np.int32), 1, 24)
    assert float(metric.value(moving, weight)) == pytest.approx(
        marginals / stats.entropy(joint.ravel())
    )


def test_kappa_is_dice_for_masks():
    a, b = CPU.asarray([1, 1, 1, 0, 0, 1]), CPU.asarray([1, 1, 0, 0, 1, 0])
    assert Kappa(CPU, a).evaluate(b, None, CPU.empty(6)) / 6 == pytest.approx(2 * 2 / (4 + 3))


@pytest.mark.parametrize("shape", [(6, 7, 19), (1, 7, 8)])
def test_bending_energy_of_a_quadratic(shape):
    lattice = Grid(shape, compose_affine(TILT * [2, 3, 1.5]))
    points = lattice.points() - lattice.centre
    hessian = np.random.default_rng(0).normal(size=(3, 3)) / 10
    hessian += hessian.T
    if lattice.ndim == 2:
        in_plane = np.eye(3) - np.outer(lattice.normal, lattice.normal)
        hessian = in_plane @ hessian @ in_plane
    coefficients = CPU.asarray(np.moveaxis(points @ TILT + 1, -1, 0) / 10)
    bending, model = BendingTerm(CPU, lattice), SplineModel(CPU, BSpline(lattice, coefficients))
    assert -float(bending.value(model)) == pytest.approx(0, abs=1e-3)
    coefficients[1] += np.einsum("...i,ij,...j", points, hessian, points) / 2
    inner_nodes = np.prod([max(n - 2, 1) for n in shape])
    assert -float(bending.value(model)) == pytest.approx(inner_nodes * (hessian**2).sum(), rel=1e-3)


def test_stiffness_bounds_the_curvature_of_the_penalties():
    problem, level, model = setting((22, 26, 20))
    objective, region = Objective(model), find_region(problem, level, model.map)
    controls = Controls(FfdSettings(iterations=(1,)))
    stiffness = add_penalties(objective, problem, controls, level, region, lambda: 1, lambda: 0)
    for _ in range(40):
        model.parameters /= np.linalg.norm(model.parameters)
        objective.measure()
        model.parameters[...] = objective.gradient()
    assert 0.3 < np.linalg.norm(model.parameters) / stiffness() < 1
