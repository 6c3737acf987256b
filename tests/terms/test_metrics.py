"""Each metric's value against a closed form, and its slope against finite differences."""

import numpy as np
import pytest
from scipy import ndimage

import phantoms
from gpureg.backends import CPU
from gpureg.problem.inputs import METRICS, Inputs
from gpureg.terms.images import SampledImageTerm, Samples, draw_points
from gpureg.terms.metrics.choice import make_metric
from gpureg.terms.models import MatrixModel
from gpureg.terms.term import Objective

SHAPE = (12, 13, 20)
RNG = np.random.default_rng(0)
FIXED = RNG.uniform(0.15, 0.9, SHAPE).astype("f4")
WARPED = (0.6 * FIXED + RNG.uniform(0.05, 0.35, SHAPE)).astype("f4")
WEIGHT = RNG.uniform(0.6, 1, SHAPE).astype("f4")


def value_of(name, fixed, warped):
    summed = make_metric(name, CPU, fixed).evaluate(warped, None, CPU.empty(fixed.shape))
    return float(summed) / fixed.size


@pytest.mark.parametrize("name", METRICS)
def test_slope(name, backend):
    metric = make_metric(name, backend, backend.asarray(FIXED), bins=12)
    weight, slope = backend.asarray(WEIGHT), backend.empty(SHAPE)
    if name == "local-correlation":
        metric.brightness_weight = 3
    metric.evaluate(backend.asarray(WARPED), weight, slope)
    found = backend.to_host(slope).copy()
    direction = np.pad(np.sign(found)[2:-2, 2:-2, 2:-2], 2)
    ahead, behind = (
        float(metric.evaluate(backend.asarray(WARPED + nudge * direction), weight, slope))
        for nudge in (2e-3, -2e-3)
    )
    assert (found * direction).sum() == pytest.approx((ahead - behind) / 4e-3, 5e-3)


def test_values():
    difference, correlation = (
        value_of(n, FIXED, WARPED) for n in ("squared-difference", "correlation")
    )
    assert difference == pytest.approx(-np.mean((FIXED - WARPED) ** 2), 1e-5)
    assert correlation == pytest.approx(np.corrcoef(FIXED.ravel(), WARPED.ravel())[0, 1], 1e-5)
    two_values = (np.indices(SHAPE)[0] % 2).astype("f4")
    assert value_of("mi", two_values, 1 - two_values) == pytest.approx(np.log(2), 1e-4)


def test_brightness_counts_only_where_the_contrasts_agree():
    def pull_on(warped):
        metric = make_metric("local-correlation", CPU, FIXED)
        alone = metric.evaluate(warped, None, CPU.empty(SHAPE))
        metric.brightness_weight = 10
        return (alone - metric.evaluate(warped, None, CPU.empty(SHAPE))) / warped.size

    assert pull_on(WARPED) > 0.01
    assert pull_on(1.1 - WARPED) == 0


@pytest.mark.parametrize("kind", ["translation", "rigid", "similarity", "affine"])
def test_gradient_by_linear_parameters(kind):
    volumes = [v.with_data(ndimage.gaussian_filter(v.data, 1.5)) for v in phantoms.pair()]
    scans = Inputs(*volumes).scans
    fixed, moving = scans.fixed.image(CPU), scans.moving.image(CPU)
    inner = scans.fixed.image(CPU, tuple(slice(6, n - 6) for n in scans.fixed.grid.shape))
    points = draw_points(inner, 20_000, np.random.default_rng(0))
    objective = Objective(model := MatrixModel(CPU, kind, fixed.grid))
    objective.add(SampledImageTerm(Samples(inner, moving, np.eye(4), "mi", 16, points)))
    here = np.linspace(-0.5, 0.8, len(model.parameters))

    def value_at(parameters):
        model.parameters[...] = parameters
        return float(objective.measure())

    values = [[value_at(here + s * n) for s in (1, -1)] for n in 0.02 * np.eye(len(here))]
    value_at(here)
    gradient = objective.gradient()
    expected = -np.diff(values).ravel() / 0.04
    np.testing.assert_allclose(gradient, expected, atol=0.02 * np.abs(expected).max())
