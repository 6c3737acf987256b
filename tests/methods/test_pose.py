"""`pose`, and the search over all shifts that it is built on."""

import numpy as np
import pytest
from scipy import ndimage, signal
from scipy.spatial.transform import Rotation

import gpureg
import phantoms
from gpureg import Volume
from gpureg.backends import CPU
from gpureg.methods.starts.shifts import ShiftSearch
from gpureg.problem.problem import Problem
from gpureg.transforms.affine import Affine

SOLID, PLANE = phantoms.centred_grid(), phantoms.centred_grid((88, 88), 1.0)
MIRROR = np.diag([-1.0, 1, 1])


def turned(degrees, shift=(0, 0, 0), first=None):
    linear = Rotation.from_rotvec(degrees, degrees=True).as_matrix()
    linear = linear if first is None else linear @ first
    return lambda points: points @ linear.T + shift


def determinant(result):
    return np.linalg.det(result.transform.map.affine_part())


def edge_directions(image):
    """As complex numbers at twice their angle, so that an edge's sign does not count."""
    rows, columns = np.gradient(ndimage.gaussian_filter(image, 0.7))
    squares = rows**2 + columns**2
    return (rows + 1j * columns) ** 2 / (squares + 0.5 * squares.mean())


@pytest.mark.parametrize("corner", [(3, 25), (22, 2), (-8, 12)])
def test_the_shift_search_agrees_with_trying_every_shift(corner):
    scene = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(80, 80)), 1.5)
    whole = scene[10:66, 10:70]
    part = -scene[10 + corner[0] :, 10 + corner[1] :][:30, :32]
    f, m = edge_directions(part), edge_directions(whole)
    agreement = signal.correlate2d(m, f).real / 2
    spread = signal.correlate2d(abs(m) ** 2, abs(f) ** 2)
    scores = agreement / np.sqrt(np.maximum(spread, 0.05 * spread.max()))
    best = np.array(np.unravel_index(scores.argmax(), scores.shape)) + 1 - part.shape
    assert tuple(best) == corner

    inputs = gpureg.prepare(part, whole, stages="pose").inputs
    problem = Problem.of(inputs, Affine(), True, CPU, seed=0)
    found = ShiftSearch(problem, 64, turning=False).best_with(np.eye(3))
    np.testing.assert_allclose(found.matrix[:2, 3], best, atol=0.51)
    # The search leaves out each image's outermost voxels.
    assert found.significance == pytest.approx(scores.max(), rel=0.2)


@pytest.mark.parametrize("degrees", [90, -143])
def test_a_section_is_found_at_any_angle_and_in_another_contrast(degrees):
    truth = turned((0, 0, degrees), (5, -3, 0))
    fixed, moving = phantoms.pair(truth, PLANE, contrast=phantoms.other_contrast)
    result = gpureg.register(fixed, moving, stages="pose")
    assert phantoms.mean_error(result.transform, truth, fixed) < 1
    assert not any("mirror" in warning for warning in result.warnings)


def test_a_mirrored_section_is_found_with_a_warning_unless_that_is_forbidden():
    truth = turned((0, 0, 50), (2, 4, 0), MIRROR)
    fixed, moving = phantoms.pair(truth, PLANE)
    result = gpureg.register(fixed, moving, stages="pose")
    assert phantoms.mean_error(result.transform, truth, fixed) < 1
    assert any("fits best mirrored" in warning for warning in result.warnings)
    assert (
        determinant(gpureg.register(fixed, moving, stages="pose", settings={"pose.mirror": False}))
        > 0
    )


def test_a_volume_is_found_after_a_large_oblique_turn():
    truth = turned((70, -95, 40), (3, -2, 4))
    fixed, moving = phantoms.pair(truth, SOLID)
    result = gpureg.register(fixed, moving, stages="pose")
    assert phantoms.mean_error(result.transform, truth, fixed) < 1


def test_a_volume_is_never_mirrored():
    pair = phantoms.pair(turned((0, 0, 0), first=MIRROR), SOLID)
    assert determinant(gpureg.register(*pair, stages="pose", settings={"pose.iterations": 4})) > 0


@pytest.mark.parametrize("swap", [False, True])
def test_a_partial_view_is_found_far_from_its_header(swap):
    truth = turned((0, 0, 120), (8, 10, 0))
    part, whole = phantoms.pair(truth, phantoms.centred_grid((36, 32), 1.0), PLANE)
    result = gpureg.register(*((whole, part) if swap else (part, whole)), stages="pose")
    transform = result.transform.inverse() if swap else result.transform
    assert phantoms.mean_error(transform, truth, part) < 1


def test_the_headers_pose_is_kept_when_nothing_supports_another():
    fixed, moving = (Volume(np.random.default_rng(n).random(PLANE.shape), PLANE) for n in (0, 1))
    transform = gpureg.register(fixed, moving, stages="pose").transform
    np.testing.assert_allclose(transform.map_points(PLANE.corners()), PLANE.corners(), atol=1e-6)


def test_a_pose_that_was_found_is_replayed_without_a_search():
    fixed, moving = phantoms.pair(turned((0, 0, 110), (2, 4, 0), MIRROR), PLANE)
    # Far from the origin, and stored in another order.
    away = np.eye(4) + np.outer((300, -120, 0, 0), (0, 0, 0, 1))
    fixed = Volume(fixed.data, away @ PLANE.affine).reorder((1, 0, 2))
    found = gpureg.register(fixed, moving, stages="pose")
    (decision,) = found.decisions
    settings = {f"pose.{name}": value for name, value in decision.values.items()}
    replay = gpureg.register(
        fixed, moving, stages="pose", settings=settings | {"pose.search": False}
    )
    corners = fixed.grid.corners()
    assert len(replay.history) == 1
    assert determinant(replay) < 0
    np.testing.assert_allclose(
        *(r.transform.map_points(corners) for r in (replay, found)), atol=1e-3
    )
