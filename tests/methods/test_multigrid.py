"""Multigrid and conjugate gradients, against SciPy's Laplacian and closed forms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from benchmarks.transport_cases import cycle_reductions
from gpureg.backends import CPU
from gpureg.backends.poisson import solve
from gpureg.backends.transfer import halved
from gpureg.methods.transport.staggered import potential_of, refined

shapes = st.tuples(st.integers(1, 40), st.integers(3, 40), st.integers(3, 70))


@given(shapes)
def test_each_cycle_cuts_the_residual_fivefold(shape):
    assert cycle_reductions(shape).min() > 5


@pytest.mark.parametrize("shape", [(65, 65, 65), (64, 64, 64), (1, 513, 400), (3, 129, 130)])
def test_the_rate_holds_on_larger_grids(shape):
    assert cycle_reductions(shape).min() > 5


@given(shapes)
def test_full_weighting_is_the_transpose_of_trilinear_interpolation(shape):
    rng = np.random.default_rng(0)
    fine, coarse = rng.random(shape, np.float32), rng.random(halved(shape), np.float32)
    restricted = np.empty_like(coarse)
    CPU.multigrid.restrict(fine, restricted)
    zoom = np.divide(shape, coarse.shape)
    prolonged = ndimage.zoom(coarse, zoom, order=1, mode="nearest", grid_mode=True)
    assert np.vdot(restricted, coarse) == pytest.approx(np.vdot(fine, prolonged), rel=1e-4)


def test_conjugate_gradients_solve_a_full_tensor():
    offsets = np.stack(np.indices((41, 47, 45)), -1) - [20, 23, 22]
    matrix, sigma = np.array([[2, 0.5, -0.4], [0.5, 1, 0.3], [-0.4, 0.3, 0.7]]), 5
    exact = np.exp(-(offsets**2).sum(axis=-1) / (2 * sigma**2))
    squared = np.einsum("...i,ij,...j", offsets, matrix, offsets)
    source = exact * (np.trace(matrix) / sigma**2 - squared / sigma**4)
    entries = matrix[[0, 1, 2, 1, 2, 0], [0, 1, 2, 2, 0, 1]]
    tensor = CPU.asarray(entries[:, None, None, None] * np.ones(exact.shape))
    found = solve(CPU, tensor, CPU.asarray(source), 1e-3)
    np.testing.assert_allclose(found - found.mean(), exact - exact.mean(), atol=0.015)


def test_a_gradient_gives_its_potential_back_across_a_hundredfold_contrast():
    potential = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(21, 30, 27)), 2)
    faces = np.stack([np.diff(potential, axis=a, append=potential.take([-1], a)) for a in range(3)])
    weight = np.pad(np.ones((11, 20, 17), np.float32), 5, constant_values=0.01)
    found = potential_of(CPU, CPU.asarray(faces), weight)
    assert np.std(found - potential) < 2e-3 * np.std(potential)


def test_refining_keeps_a_displacement_in_its_place():
    def sines(shape):
        places = zip(np.indices(shape), shape, strict=True)
        return CPU.asarray([n / 10 * np.sin(np.pi * (index + 1) / n) for index, n in places])

    fine = 31, 40, 25
    np.testing.assert_allclose(refined(CPU, sines(halved(fine)), fine), sines(fine), atol=0.03)
