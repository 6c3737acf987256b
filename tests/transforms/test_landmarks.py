import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import RBFInterpolator
from scipy.spatial.transform import Rotation

import gpureg
import phantoms
from gpureg.errors import InputError, collect_warnings
from gpureg.geometry.affines import apply_affine, compose_affine
from gpureg.transforms.landmarks import KINDS, landmark_start

TILT = Rotation.from_rotvec([0.4, -0.3, 0.2]).as_matrix()
CUBE = 20.0 * np.array(np.meshgrid(*[(-1, 1)] * 3)).reshape(3, -1).T
SQUARE = CUBE[CUBE[:, 2] > 0]
VOLUMES = (phantoms.centred_grid(),) * 2


def scattered(count, ndim=3, seed=0):
    return np.pad(
        np.random.default_rng(seed).uniform(-30, 30, (count, ndim)), ((0, 0), (0, 3 - ndim))
    )


@pytest.mark.parametrize(("ndim", "kernel"), [(3, "linear"), (2, "thin_plate_spline")])
def test_the_spline_is_scipys(ndim, kernel, backend):
    fixed, probes = scattered(25, ndim), 1.5 * scattered(300, ndim, seed=1)
    moving = phantoms.wave(fixed)
    spline = landmark_start(fixed, moving, "spline").map.on(backend)
    points = backend.asarray(probes.T)
    spline.move(points, backend)
    expected = RBFInterpolator(fixed[:, :ndim], moving, kernel=kernel, degree=1)(probes[:, :ndim])
    np.testing.assert_allclose(backend.to_host(points).T, expected, atol=1e-4)
    spline.inverse().move(points, backend)
    np.testing.assert_allclose(backend.to_host(points).T, probes, atol=2e-3)


@given(st.integers(0, 1000), st.sampled_from(KINDS))
def test_each_kind_recovers_its_own_matrix(seed, kind):
    rng = np.random.default_rng(seed)
    linear = Rotation.from_rotvec(rng.normal(size=3)).as_matrix()
    linear = linear * {"rigid": 1, "similarity": 1.7}.get(kind, rng.uniform(0.6, 1.5, 3))
    matrix, fixed = compose_affine(linear, rng.uniform(-500, 500, 3)), scattered(8, seed=seed)
    found = landmark_start(fixed, apply_affine(matrix, fixed), kind)
    np.testing.assert_allclose(found.map_points(CUBE), apply_affine(matrix, CUBE), atol=1e-3)


def test_a_rigid_fit_to_noisy_points_is_scipys():
    fixed = scattered(12)
    moving = fixed @ TILT.T + 0.1 * scattered(12, seed=1)
    expected, _ = Rotation.align_vectors(moving - moving.mean(0), fixed - fixed.mean(0))
    found = landmark_start(fixed, moving, "rigid").matrix
    np.testing.assert_allclose(found[:3, :3], expected.as_matrix(), atol=1e-9)


@pytest.mark.parametrize(("kind", "count"), [*zip(KINDS, (2, 2, 3, 3), strict=True)])
def test_the_fewest_points_fit_an_oblique_slice(kind, count):
    grid = phantoms.centred_grid((30, 30), linear=TILT)
    turn = compose_affine(Rotation.from_rotvec(2.5 * TILT[:, 2]).as_matrix(), 4 * TILT[:, 0])
    fixed = scattered(count, 2) @ TILT.T
    found = landmark_start(fixed, apply_affine(turn, fixed), kind, (grid, grid))
    np.testing.assert_allclose(found.map_points(CUBE), apply_affine(turn, CUBE), atol=1e-3)


def test_a_spline_in_an_oblique_plane_needs_no_grids():
    flat, probes = scattered(12, 2), scattered(50, 2, seed=1)
    upright = landmark_start(flat[:, :2], phantoms.wave(flat)[:, :2], "spline")
    tilted = landmark_start(flat @ TILT.T, phantoms.wave(flat) @ TILT.T, "spline")
    expected = upright.map_points(probes) @ TILT.T
    np.testing.assert_allclose(tilted.map_points(probes @ TILT.T), expected, atol=1e-3)


def test_a_rigid_fit_never_mirrors_or_turns_a_slice_over():
    for points in scattered(9), scattered(9, 2):
        matrix = landmark_start(points, points * (-1, 1, 1), "rigid").matrix
        assert np.linalg.det(matrix) == pytest.approx(1)
    assert matrix[2, 2] == pytest.approx(1)


@pytest.mark.parametrize(
    ("fixed", "moving", "kind", "message"),
    [
        (CUBE, CUBE[:5], "rigid", "8 fixed and 5 moving"),
        (CUBE[:2], CUBE[:2], "rigid", "needs 3 pairs"),
        (CUBE[:3], CUBE[:3], "affine", "needs 4 pairs"),
        (CUBE[:, :1] * (1, 2, 3), CUBE, "similarity", "fixed landmarks all lie on one line"),
        (CUBE, 0 * CUBE, "rigid", "moving landmarks all lie at one place"),
        (SQUARE, SQUARE, "spline", "in one plane"),
        (CUBE[[*range(8), 2]], np.vstack([CUBE, (1, 2, 3)]), "spline", "3 and 9 coincide"),
        (CUBE, CUBE, "elastic", "choose rigid, similarity, affine, spline"),
    ],
)
def test_points_that_cannot_fix_a_start_are_refused(fixed, moving, kind, message):
    with pytest.raises(InputError, match=message) as refusal:
        landmark_start(fixed, moving, kind, VOLUMES)
    assert refusal.value.field == "landmarks"


def test_points_that_pair_up_wrongly_get_a_warning():
    fixed = np.vstack([CUBE, (-5, 0, 0), (5, 0, 0)])
    with collect_warnings() as warnings:
        landmark_start(fixed, phantoms.wave(fixed), "spline")
        assert not warnings
        landmark_start(fixed, fixed[[*range(8), 9, 8]], "spline")
        landmark_start(fixed, fixed * (-1, 1, 1), "affine")
    assert "folds" in warnings[0] and "mirrors" in warnings[1]


def test_a_spline_and_its_inverse_survive_a_file(tmp_path):
    fixed = scattered(10)
    spline = landmark_start(fixed, phantoms.wave(fixed), "spline")
    for transform in spline, spline.inverse():
        gpureg.save_transform(transform, tmp_path / "t.gpureg")
        loaded = gpureg.load_transform(tmp_path / "t.gpureg")
        np.testing.assert_array_equal(loaded.map_points(CUBE), transform.map_points(CUBE))


def test_a_run_goes_on_from_a_spline():
    def truth(points):
        return phantoms.wave(points) @ Rotation.from_rotvec([0, 0, 2]).as_matrix().T

    fixed, moving = phantoms.pair(truth)
    landmarks = scattered(10), truth(scattered(10))
    result = gpureg.register(
        fixed, moving, stages="flow", landmarks=landmarks, init="landmarks:spline"
    )
    start_error = phantoms.mean_error(result.init, truth, fixed)
    assert phantoms.mean_error(result.transform, truth, fixed) < 0.6 * start_error
