"""Every analytic gradient against finite differences, and the measures against closed forms."""

import numpy as np
import pytest
from scipy import stats

import gpureg
from gpureg import Grid
from gpureg.backends import CPU
from gpureg.geometry.affines import compose_affine, rotation
from gpureg.methods.asgd.models import MatrixModel, SplineModel
from gpureg.methods.asgd.objective import SampledObjective
from gpureg.methods.asgd.settings import AsgdSettings
from gpureg.methods.ffd.objective import Objective
from gpureg.methods.ffd.settings import FfdSettings
from gpureg.methods.splines.control_points import Penalties, carried_to, lattices
from gpureg.methods.splines.region import find_region
from gpureg.problem.levels import pyramid
from gpureg.problem.problem import Problem
from gpureg.terms.bending import BendingEnergy
from gpureg.terms.metrics.kappa import Kappa
from gpureg.terms.metrics.tiled_information import NormalisedInformation, RunningInformation
from gpureg.transforms.affine import Affine
from phantoms import centred_grid, pair

TILT = rotation([0.2, -0.3, 0.1])
POINTS = np.array([[5.0, 3, 0], [-12, 8, 0], [0, -15, 0]])


def setting(shape):
    """A problem with landmarks, unequal spacings and a start, its one level, and a spline."""
    is_flat = len(shape) == 2
    turn = rotation([0, 0, 0.2]) if is_flat else TILT
    grid = centred_grid(shape, 3.0, turn * [1, 0.9, 1.1])
    fixed, moving = pair(grid=grid, moving_grid=centred_grid([n + 10 for n in shape], 2.8))
    landmarks = POINTS, POINTS + np.array([2, -4, 0])
    inputs = gpureg.prepare(fixed, moving, landmarks=landmarks, backend="cpu").inputs
    problem = Problem(inputs, Affine(compose_affine(rotation([0, 0, 0.05]))), False, CPU, 0)
    spline = carried_to(problem, None, lattices(problem, 14, 1, "ffd")[0])
    in_plane = np.array([1, 1, not is_flat]).reshape(3, 1, 1, 1)
    spline.coefficients += (
        np.random.default_rng(0).normal(size=spline.coefficients.shape) * in_plane
    )
    return problem, next(pyramid(problem, 1)), spline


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
        {"bending_weight": 0.9, "landmark_weight": 0},
        {"bending_weight": 0.1, "landmark_weight": 10},
    ],
)
def test_the_gradient_of_ffd(shape, values):
    problem, level, spline = setting(shape)
    settings = FfdSettings(iterations=(1,), **values)
    objective = Objective(problem, level, spline, settings)
    objective.warp()
    objective.reweigh()

    def value():
        objective.warp()
        return objective.value(settings)

    assert_is_gradient(objective.gradient(settings), spline.coefficients, value)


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
    problem, level, spline = setting(shape)
    settings = AsgdSettings(iterations=(1,), transform=transform, metric=metric)
    region = find_region(problem, level, spline)
    model = SplineModel(problem, spline, Penalties(problem, spline, region, 0, 1))
    if transform != "bspline":
        model = MatrixModel(problem, transform)
        model.parameters += 0.7
    objective = SampledObjective(problem, level, region, settings, np.random.default_rng(0))
    gradient = objective.evaluate(model, settings)[1] / objective.scale
    assert_is_gradient(gradient, model.parameters, lambda: objective.measure(model)[0])


def samples(count=6000):
    rng = np.random.default_rng(0)
    fixed = rng.random(count)
    moving = np.clip(0.5 + 0.3 * np.sin(6 * fixed) + rng.normal(0, 0.04, count), 0.01, 0.99)
    return (CPU.asarray(values) for values in (fixed, moving, rng.random(count)))


def test_the_slope_of_running_information():
    fixed, moving, weight = samples()
    tiles, slope = (np.arange(fixed.size) % 3).astype(np.int32), CPU.empty(fixed.size)

    def value():
        return RunningInformation(CPU, fixed, tiles, 3, 16).evaluate(moving, weight, slope)

    value()
    assert_is_gradient(slope / weight.sum(), moving, value, nudge=1e-3)


def test_with_one_tile_nmi_is_that_of_the_joint_histogram():
    fixed, moving, weight = samples()
    joint = CPU.histogram.joint_histogram(fixed, moving, weight, 24)
    marginals = stats.entropy(joint.sum(axis=0)) + stats.entropy(joint.sum(axis=1))
    metric = NormalisedInformation(CPU, fixed, np.zeros(fixed.size, np.int32), 1, 24)
    assert metric.value(moving, weight) == pytest.approx(marginals / stats.entropy(joint.ravel()))


def test_kappa_is_dice_for_masks():
    a, b = CPU.asarray([1, 1, 1, 0, 0, 1]), CPU.asarray([1, 1, 0, 0, 1, 0])
    assert Kappa(a).evaluate(b, None, CPU.empty(6)) == pytest.approx(2 * 2 / (4 + 3))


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
    bending = BendingEnergy(CPU, lattice)
    assert bending.value(coefficients) == pytest.approx(0, abs=1e-3)
    coefficients[1] += np.einsum("...i,ij,...j", points, hessian, points) / 2
    inner_nodes = np.prod([max(n - 2, 1) for n in shape])
    assert bending.value(coefficients) == pytest.approx(inner_nodes * (hessian**2).sum(), rel=1e-3)


def test_stiffness_bounds_the_curvature_of_the_penalties():
    problem, level, spline = setting((22, 26, 20))
    penalties = Penalties(problem, spline, find_region(problem, level, spline), 0, 1)
    for _ in range(40):
        spline.coefficients /= np.linalg.norm(spline.coefficients)
        gradient = np.zeros_like(spline.coefficients)
        penalties.subtract_gradient(1, 0, gradient)
        spline.coefficients[...] = gradient
    assert 0.3 < np.linalg.norm(gradient) / penalties.stiffness(1, 0) < 1
