"""The kernels of `pose`, `match` and `elastic` against NumPy, SciPy and finite differences."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from gpureg.backends import CPU
from gpureg.terms.metrics.windowed_correlation import WindowedCorrelation

# Rows of up to three runs of lanes, and single slices.
shapes = st.tuples(st.integers(1, 4), st.integers(2, 5), st.integers(2, 37))
reaches = st.tuples(st.integers(0, 1), st.integers(0, 2), st.integers(1, 2))
EDGES = np.array([(1, 0, 0, 0, 1, 0), (0, 2, 0, 0, 0, -2), (1, 0, 0, 0, 0, 1)], np.int32)


def noise(shape, seed=0):
    return np.random.default_rng(seed).random(shape, np.float32)


def at(image, offset, mode="nearest"):
    """`image[x + offset]`."""
    return ndimage.shift(image.astype(float), np.negative(offset), order=0, mode=mode)


def shifts_within(reach):
    return np.array([*product(*(range(-r, r + 1) for r in reach))])


def slope_along(function, point, direction, step=1e-5):
    return (function(point + step * direction) - function(point - step * direction)) / (2 * step)


@given(shapes)
def test_edge_differences(shape):
    image, out = noise(shape), CPU.empty((len(EDGES), *shape))
    CPU.descriptors.edge_differences(image, EDGES, out)
    expected = [(at(image, edge[:3]) - at(image, edge[3:])) ** 2 for edge in EDGES]
    np.testing.assert_allclose(out, expected, atol=1e-6)


@given(shapes, st.integers(1, 3))
def test_descriptors_are_cell_means_of_self_similarity(shape, side):
    differences, cells = noise((len(EDGES), *shape)), -(-np.array(shape) // side)
    out = CPU.empty((2 * len(EDGES) + 1, *cells))
    CPU.descriptors.describe(differences, EDGES, 0.01, (side,) * 3, out)

    # Cells that reach past the image repeat its last column, but read on past its other ends.
    over = cells * side - shape
    grown = np.pad(differences, [(0, 0), (0, over[0]), (0, over[1]), (0, 0)], "edge")
    distances = np.array(
        [at(d, -far * (e[:3] + e[3:])) for d, e in zip(grown, EDGES, strict=True) for far in (0, 1)]
    )
    distances -= distances.min(axis=0)
    variance = distances.mean(axis=0)
    voxels = np.array([*np.exp(-distances / (variance + 0.01)), variance])
    voxels = np.pad(voxels, [(0, 0)] * 3 + [(0, over[2])], "edge")
    expected = voxels.reshape(-1, cells[0], side, cells[1], side, cells[2], side).mean((2, 4, 6))
    # The kernel's (1 - t / 16)^16 is within 0.0173 of exp(-t).
    np.testing.assert_allclose(out[:-1], expected[:-1], atol=0.018)
    np.testing.assert_allclose(out[-1], expected[-1], atol=1e-5)


@given(shapes, reaches)
def test_shift_costs(shape, reach):
    fixed, moving = noise((4, *shape)), noise((4, *shape), 1)
    weights, shifts = (noise(shape, 2), noise(shape, 3).round(1)), shifts_within(reach)
    out = CPU.empty((len(shifts), *shape))
    CPU.descriptors.shift_costs(fixed, moving, weights, reach, 0.8, out)

    squares = np.array([((fixed - at(moving, (0, *s))) ** 2).mean(axis=0) for s in shifts])
    seen = np.array([at(weights[1], shift, "grid-constant") for shift in shifts])
    mean = (seen * squares).sum(axis=0) / np.maximum(seen.sum(axis=0), 1e-12)
    expected = weights[0] * (seen * squares + (1 - seen) * 0.8 * mean)
    np.testing.assert_allclose(out, expected, atol=1e-5)


@given(shapes, reaches, st.sampled_from([1, 9]))
def test_best_shifts_are_those_of_an_exhaustive_search(shape, reach, radius):
    shifts, guess, out = shifts_within(reach), noise((3, *shape), 1) - 0.5, CPU.empty((5, *shape))
    costs, allowed = noise((len(shifts), *shape)), np.abs(shifts).max(axis=1) <= radius
    CPU.descriptors.best_shifts(costs, reach, radius, guess, 0.05, out)

    totals = costs + 0.05 * ((shifts[..., None, None, None] - guess) ** 2).sum(axis=1)
    best = np.moveaxis(shifts[allowed][totals[allowed].argmin(axis=0)], -1, 0)
    assert np.abs(out[:3] - best).max() <= 0.5
    np.testing.assert_allclose(out[3], totals[allowed].min(axis=0), atol=1e-5)
    np.testing.assert_allclose(out[4], costs[allowed].mean(axis=0), atol=1e-5)


def test_best_shifts_find_the_bottom_of_a_bowl_between_cells():
    shape, reach = (3, 20, 21), (2, 2, 2)
    bottom, guess, out = 2 * noise((3, *shape)) - 1, noise((3, *shape), 1), CPU.empty((5, *shape))
    costs = ((shifts_within(reach)[..., None, None, None] - bottom) ** 2).sum(axis=1)
    CPU.descriptors.best_shifts(CPU.asarray(costs), reach, 9, guess, 0.5, out)
    np.testing.assert_allclose(out[:3], (bottom + 0.5 * guess) / 1.5, atol=1e-4)


@given(shapes)
def test_edge_tensors_multiply_as_traceless_tensors_do(shape):
    ndim = 3 if shape[0] > 1 else 2
    weight = np.where(noise(shape, 2) < 0.05, 0, 0.5 + noise(shape, 3) / 2).astype(np.float32)
    seen = np.min([at(weight, sign * axis) for axis in np.eye(3) for sign in (1, -1)], axis=0)
    found, expected = [], []
    for image in noise(shape), noise(shape, 1):
        found.append(out := CPU.empty((3 * ndim - 3, *shape)))
        sums = CPU.edges.edge_tensors(image, weight, 0.02, out)
        gradient = np.array([at(image, a) - at(image, -a) for a in np.eye(3)[-ndim:]]) / 2
        squares = (gradient**2).sum(axis=0)
        n = seen * gradient / np.sqrt(squares + 0.02)
        trace = (n**2).sum(axis=0)
        expected.append(n[:, None] * n - np.multiply.outer(np.eye(ndim), trace) / ndim)
        np.testing.assert_allclose(out[-1], trace**2, atol=1e-5)
        np.testing.assert_allclose(sums, [seen.sum(), (seen * squares).sum()], rtol=1e-4)
    products = np.prod(found, axis=0)[:-1].sum(axis=0)
    np.testing.assert_allclose(products, np.prod(expected, axis=0).sum(axis=(0, 1)), atol=1e-5)


@pytest.mark.parametrize("shape", [(12, 13, 21), (1, 15, 35)])
def test_windowed_correlation_and_its_slope(shape):
    fixed, sigmas = noise(shape), np.array([1.0, 1.3, 1.0])
    warped = 0.5 * (fixed + noise(shape, 1))
    # The slope is exact where no window reaches past the image.
    weight = noise(shape, 2) * ndimage.minimum_filter(
        np.ones(shape, np.float32), (7 if shape[0] > 1 else 1, 9, 7), mode="constant"
    )

    def summed(moving):
        f, m, ff, mm, fm = (
            ndimage.gaussian_filter(image.astype(float), sigmas, mode="nearest", truncate=3)
            for image in (fixed, moving, fixed * fixed, moving * moving, fixed * moving)
        )
        return (weight * (fm - f * m) / np.sqrt((ff - f * f + 1e-3) * (mm - m * m + 1e-3))).sum()

    slope = CPU.empty(shape)
    value = WindowedCorrelation(CPU, fixed, sigmas, 1e-3).evaluate(warped, weight, slope)
    assert float(value) == pytest.approx(summed(warped), rel=1e-4)
    for direction in np.random.default_rng(0).normal(size=(3, *shape)):
        expected = slope_along(summed, warped.astype(float), direction)
        assert (slope * direction).sum() == pytest.approx(expected, rel=1e-3, abs=1e-3)


@given(shapes)
def test_total_variation_and_its_gradient(shape):
    field, spacing, gradient = noise((3, *shape)), np.array([3, 1, 0.7]), CPU.empty((3, *shape))

    def variation(u):
        strains = [(at(u, (0, *axis)) - u) / h for axis, h in zip(np.eye(3), spacing, strict=True)]
        return np.sqrt(np.square(strains).sum(axis=(0, 1)) + 0.005).sum()

    value = CPU.elastic.total_variation(field, spacing, 0.005, gradient)
    assert float(value) == pytest.approx(variation(field), rel=1e-5)
    direction = np.random.default_rng(1).normal(size=field.shape)
    expected = slope_along(variation, field.astype(float), direction)
    assert (gradient * direction).sum() == pytest.approx(expected, rel=1e-3, abs=1e-3)
