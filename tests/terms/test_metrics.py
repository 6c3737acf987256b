"""Each metric's value against a closed form, and its slope against finite differences."""

import numpy as np
import pytest
from scipy import ndimage

import phantoms
from gpureg.backends import CPU
from gpureg.methods.linear.model import LinearModel
from gpureg.methods.linear.samples import SampledSimilarity
from gpureg.problem.inputs import Inputs
from gpureg.terms.metrics.choice import make_metric

SHAPE = (12, 13, 20)
RNG = np.random.default_rng(0)
FIXED = RNG.uniform(0.15, 0.9, SHAPE).astype("f4")
WARPED = (0.6 * FIXED + RNG.uniform(0.05, 0.35, SHAPE)).astype("f4")
WEIGHT = RNG.uniform(0.6, 1, SHAPE).astype("f4")


def value_of(name, fixed, warped):
    return make_metric(name, CPU, fixed).evaluate(warped, None, CPU.empty(fixed.shape))


@pytest.mark.parametrize("name", ["squared-difference", "correlation", "local-correlation", "mi"])
def test_slope(name, backend):
    metric = make_metric(name, backend, backend.asarray(FIXED), bins=12)
    weight, slope = backend.asarray(WEIGHT), backend.empty(SHAPE)
    if name == "local-correlation":
        metric.brightness_weight = 3
        metric.calibrate(backend.asarray(WARPED), weight)
    metric.evaluate(backend.asarray(WARPED), weight, slope)
    found = backend.to_host(slope).copy()
    direction = np.pad(np.sign(found)[2:-2, 2:-2, 2:-2], 2)
    ahead, behind = (
        metric.evaluate(backend.asarray(WARPED + nudge * direction), weight, slope)
        for nudge in (2e-3, -2e-3)
    )
    assert (found * direction).sum() / WEIGHT.sum() == pytest.approx((ahead - behind) / 4e-3, 5e-3)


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
        metric.calibrate(warped, None)
        alone = metric.evaluate(warped, None, CPU.empty(SHAPE))
        metric.brightness_weight = 10
        return alone - metric.evaluate(warped, None, CPU.empty(SHAPE))

    assert pull_on(WARPED) > 0.01
    assert pull_on(1.1 - WARPED) == 0


@pytest.mark.parametrize("kind", ["translation", "rigid", "similarity", "affine"])
def test_gradient_by_linear_parameters(kind):
    volumes = [v.with_data(ndimage.gaussian_filter(v.data, 1.5)) for v in phantoms.pair()]
    scans = Inputs(*volumes).scans
    fixed, moving = scans.fixed.image(CPU), scans.moving.image(CPU)
    inner = scans.fixed.image(CPU, tuple(slice(6, n - 6) for n in scans.fixed.grid.shape))
    similarity = SampledSimilarity(inner, moving, "mi", 16, 20_000, np.random.default_rng(0))
    model = LinearModel(kind, fixed.grid)
    here = np.linspace(-0.5, 0.8, model.size)
    gradient = np.tensordot(model.derivatives(here), similarity.evaluate(model.matrix(here))[1])
    values = [
        [similarity.evaluate(model.matrix(here + s * n))[0] for s in (1, -1)]
        for n in 0.02 * np.eye(model.size)
    ]
    expected = -np.diff(values).ravel() / 0.04
    np.testing.assert_allclose(gradient, expected, atol=0.02 * np.abs(expected).max())
