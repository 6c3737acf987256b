"""The B-spline transform, against SciPy and SimpleITK."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

import gpureg
from gpureg import Grid, Transform
from gpureg.backends import CPU
from gpureg.backends.threads import thread_limit
from gpureg.errors import InputError
from gpureg.geometry.affines import compose_affine, rotation
from gpureg.io.transforms.native import save_transform
from gpureg.transforms.bspline import BSpline
from gpureg.transforms.bspline_lattice import aligned_positions, lattice_over, refine

OBLIQUE = compose_affine(rotation([0.3, -0.2, 0.5]) * [5, 6, 7], [-20, 4, 9])
SHAPES = [(7, 8, 9), (1, 8, 9), (8, 1, 9), (8, 9, 1)]
shapes = st.tuples(*[st.integers(1, 9)] * 3)
seeds = st.integers(0, 1000)


def random_spline(lattice, seed=0, size=1.5, extend=True):
    rng = np.random.default_rng(seed)
    return BSpline(lattice, rng.uniform(-size, size, (3, *lattice.shape)), extend)


def points_round(lattice, count=500, margin=3):
    rng = np.random.default_rng(1)
    return lattice.to_world(rng.uniform(-margin, np.array(lattice.shape) - 1 + margin, (count, 3)))


def scipy_shifts(spline, points):
    padded = np.pad(spline.coefficients, [(0, 0), *[(6, 6)] * 3], "edge")
    indices = spline.lattice.to_voxels(points).T + 6
    return np.stack([ndimage.map_coordinates(c, indices, prefilter=False) for c in padded], axis=1)


@given(shapes, seeds)
def test_points_move_as_scipy_says(shape, seed):
    spline = random_spline(Grid(shape, OBLIQUE), seed)
    points = points_round(spline.lattice)
    assert np.allclose(spline.map_points(points) - points, scipy_shifts(spline, points), atol=1e-4)


@pytest.mark.parametrize("shape", SHAPES)
def test_without_extend_nothing_moves_outside_the_support(shape):
    spline = random_spline(Grid(shape, OBLIQUE), extend=False)
    points = points_round(spline.lattice, margin=1)
    indices, lengths = spline.lattice.to_voxels(points), np.array(shape)
    inside = ((indices >= 1) & (indices < lengths - 2) | (lengths == 1)).all(axis=1)
    expected = scipy_shifts(spline, points) * inside[:, np.newaxis]
    assert 20 < inside.sum() < 480
    assert np.allclose(spline.map_points(points) - points, expected, atol=1e-4)


@pytest.mark.parametrize("extend", [True, False])
@pytest.mark.parametrize("shape", SHAPES[::3])
def test_the_separable_path_agrees_with_scattered_points(shape, extend, backend):
    spline = random_spline(Grid(shape, OBLIQUE), extend=extend)
    grid = Grid((21, 19, 23), OBLIQUE @ compose_affine(np.eye(3) * 0.47, -1.3))
    grid = grid.reorder((2, 0, 1), (True, False, True))
    assert aligned_positions(spline.lattice, grid) is not None
    positions = backend.to_host(spline.on(backend).positions(grid, backend))
    expected = spline.map_points(grid.points().reshape(-1, 3))
    assert np.allclose(positions.reshape(3, -1).T, expected, atol=1e-4)


@pytest.mark.parametrize("shape", SHAPES)
def test_the_inverse_undoes_it(shape):
    spline = random_spline(Grid(shape, OBLIQUE), size=3)
    points = points_round(spline.lattice)
    assert np.allclose(spline.inverse().map_points(spline.map_points(points)), points, atol=2e-3)


@given(st.sampled_from([(31, 24, 17), (1, 40, 33)]), st.floats(6, 40), st.booleans(), seeds)
def test_refinement_leaves_the_map_unchanged(shape, spacing, keep_one_axis, seed):
    grid = Grid(shape, OBLIQUE @ compose_affine(np.eye(3) / 4))
    coarse = random_spline(lattice_over(grid, np.full(3, spacing)), seed)
    lattice = lattice_over(grid, spacing / np.array([2, 2, 1 if keep_one_axis else 2]))
    fine = BSpline(lattice, refine(CPU, coarse.coefficients, coarse.lattice, lattice))
    points = grid.points().reshape(-1, 3)
    assert np.allclose(fine.map_points(points), coarse.map_points(points), atol=1e-4)


@pytest.mark.parametrize("shape", [(9, 8, 7), (1, 8, 9), (2, 3, 1)])
@pytest.mark.usefixtures("small_jobs_are_split")
def test_spreading_is_the_adjoint_of_moving_on_any_number_of_threads(shape):
    spline, rng = random_spline(Grid(shape, OBLIQUE)), np.random.default_rng(2)
    points = points_round(spline.lattice, 80_000)
    points = points[np.argsort(spline.lattice.to_voxels(points)[:, 0])]
    vectors, weights = CPU.asarray(rng.random((3, len(points)))), CPU.asarray(rng.random(80_000))
    spreads = [CPU.empty((3, *shape)) for _ in range(3)]
    for threads, out in zip((1, 2, 13), spreads, strict=True):
        with thread_limit(threads):
            CPU.spline.spread(vectors, weights, CPU.asarray(points.T), OBLIQUE, out)
    terms = (spline.map_points(points) - points).T * vectors * weights
    gap = (spreads[0] * spline.coefficients).sum(dtype=float) - terms.sum()
    assert abs(gap) < 1e-5 * np.abs(terms).sum()
    assert np.array_equal(spreads[0], spreads[1])
    assert np.array_equal(spreads[0], spreads[2])


def test_it_and_its_inverse_are_stored(tmp_path):
    spline = random_spline(Grid(SHAPES[0], OBLIQUE), extend=False)
    points = points_round(spline.lattice)
    for piece in spline, spline.inverse():
        save_transform(Transform(piece, None, None), tmp_path / "spline.gpureg")
        loaded = gpureg.load_transform(tmp_path / "spline.gpureg")
        assert np.array_equal(loaded.map_points(points), piece.map_points(points))


def test_coefficients_must_fit_the_lattice():
    with pytest.raises(InputError, match="do not fit a lattice"):
        BSpline(Grid((4, 5, 6)), np.zeros((3, 4, 5, 7)))
