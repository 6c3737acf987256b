"""L-BFGS on functions whose maximum is known."""

import numpy as np
from scipy.optimize import rosen, rosen_der

from gpureg import Grid
from gpureg.backends import CPU
from gpureg.optimise.lbfgs import Lbfgs
from gpureg.terms.models import KnotModel
from gpureg.terms.term import Objective


class Falling:
    """Minus a function of the parameters, as a term."""

    def __init__(self, function, derivative):
        self.function, self.derivative = function, derivative

    def value(self, model):
        return -self.function(model.parameters.ravel().astype(float))

    def add_gradient(self, model, weight):
        slope = self.derivative(model.parameters.ravel().astype(float))
        model.gradient[...] -= weight * slope.reshape(model.parameters.shape)


def climber(shape, function, derivative):
    objective = Objective(KnotModel(CPU, Grid(shape)))
    objective.add(Falling(function, derivative))
    return Lbfgs(objective), objective.model.parameters.reshape(-1)


def test_it_solves_an_ill_conditioned_quadratic_in_bounded_steps_that_all_gain():
    rng = np.random.default_rng(0)
    axes, top = np.linalg.qr(rng.normal(size=(60, 60)))[0], rng.uniform(-2, 2, 60)
    bowl = axes * np.geomspace(1, 400, 60) @ axes.T
    ascent, x = climber(
        (2, 2, 5), lambda x: (x - top) @ bowl @ (x - top) / 2, lambda x: bowl @ (x - top)
    )
    # Steepest ascent would shrink the error by only (399 / 401)^100 = 0.6.
    for _ in range(100):
        before, value = x.copy(), ascent.value
        assert ascent.advance(0.5)
        assert ascent.value > value
        assert np.abs(x - before).max() <= 0.5 + 1e-6
    np.testing.assert_allclose(x, top, atol=0.01)


def test_it_follows_rosenbrocks_valley_to_its_end_and_stays_there():
    ascent, x = climber((1, 1, 2), rosen, rosen_der)
    assert not all(ascent.advance(0.5) for _ in range(200))
    np.testing.assert_allclose(x, 1, atol=1e-3)
    assert ascent.value == -rosen(x.astype(float))


def test_it_does_not_move_where_there_is_no_slope():
    ascent, x = climber((1, 1, 2), lambda x: x @ x, lambda x: 2 * x)
    assert not ascent.advance(1.0)
    assert not x.any()
