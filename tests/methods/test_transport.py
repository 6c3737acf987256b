"""What users bring to `transport`, and what it tells them."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gpureg
import phantoms
from benchmarks import transport_cases as cases
from gpureg import InputError, Transform, Volume
from gpureg.geometry.affines import apply_affine, compose_affine, rotation
from gpureg.transforms.field import DenseField

GRID = phantoms.centred_grid((36, 40, 32), 2.2)
GROWTH = np.array([1.1, 0.92, 1.0])
POINTS = np.random.default_rng(0).uniform(-12, 12, (50, 3))


def pair(grid=GRID, moving_grid=GRID):
    """Stretching along the axes is the gradient of a convex function, so it is optimal."""
    return phantoms.pair(lambda points: points * GROWTH, grid, moving_grid)


def solve(fixed, moving, stages="transport", options=None, **values):
    values = {f"transport.{name}": value for name, value in values.items()}
    return gpureg.register(fixed, moving, stages=stages, settings=values, **options or {})


def error(result, expected=POINTS * GROWTH):
    return np.linalg.norm(result.transform.map_points(POINTS) - expected, axis=1).mean()


@settings(max_examples=6)
@given(st.permutations(range(3)), st.tuples(*[st.booleans()] * 3), st.floats(1e-6, 1e6))
def test_storage_order_and_brightness_do_not_matter(axes, flips, gain):
    fixed, moving = pair()
    assert error(solve(fixed.reorder(axes, flips), moving.with_data(moving.data * gain))) < 0.1


def test_oblique_sheared_and_anisotropic_voxels():
    linear = rotation([0.3, -0.2, 0.4]) @ [[1, 0.05, 0], [0, 1, 0], [0, 0, 1.7]]
    result = solve(*pair(phantoms.centred_grid((44, 44, 26), 1.8, linear)))
    assert error(result) < 0.15


@pytest.mark.parametrize("flat", range(3))
def test_a_slice_in_any_plane(flat):
    fixed, moving = (Volume(np.moveaxis(v.data, 2, flat)) for v in cases.dented_sphere(48, 2))
    assert cases.mass_residual(solve(fixed, moving).transform, fixed, moving) < 0.01


def test_origins_far_apart():
    fixed, moving = pair()
    offset = np.array([500.0, -40, 3])
    result = solve(fixed, Volume(moving.data, compose_affine(offset=offset) @ GRID.affine))
    assert error(result, POINTS * GROWTH + offset) < 0.1
    distance = result.history[-1].figures["wasserstein distance"]
    assert distance == pytest.approx(np.linalg.norm(offset), rel=1e-3)


@pytest.mark.parametrize("as_field", [False, True])
def test_goes_on_from_a_start(as_field):
    fixed, moving = pair()
    matrix = compose_affine(rotation([0.2, 0.1, -0.3]), [3, -2, 1])
    moving = Volume(moving.data, matrix @ GRID.affine)
    start = Transform.from_matrix(matrix, GRID)
    if as_field:
        start = Transform(DenseField.from_world(GRID, start.displacement().data), GRID, None)
    result = solve(fixed, moving, options={"init": start})
    assert error(result, apply_affine(matrix, POINTS * GROWTH)) < 0.15


def test_after_a_linear_stage_the_reported_residual_is_the_true_one():
    fixed, moving = phantoms.pair()
    result = solve(fixed, moving, "affine,transport")
    reported = result.history[-1].figures["mass residual"]
    assert reported < 0.01
    assert cases.mass_residual(result.transform, fixed, moving) == pytest.approx(reported, abs=1e-3)


def test_mass_outside_a_mask_is_left_out():
    fixed, moving = pair()
    mask, spoiled = moving.with_data(moving.data > 0), moving.with_data(moving.data.copy())
    spoiled.data[:5, :8, :8], spoiled.data[-1, -1, -1] = 2000, -500
    assert error(solve(fixed, spoiled, options={"moving_mask": mask})) < 0.1


def test_negative_values_are_refused_with_a_way_out_that_works():
    fixed, moving = (volume.with_data(volume.data - 1000) for volume in pair())
    fixed.data[0] = -2048
    with pytest.raises(InputError, match=r"negative.*clip=true.*offset=1000") as refusal:
        solve(fixed, moving)
    assert refusal.value.field == "fixed"
    assert error(solve(fixed, moving, clip=True, offset=1000)) < 0.1


@pytest.mark.parametrize("gain", [0, -1])
def test_zero_mass_is_refused(gain):
    fixed, moving = pair()
    with pytest.raises(InputError, match=r"moving image has no mass.*above zero") as refusal:
        solve(fixed, moving.with_data(moving.data * gain), clip=True)
    assert refusal.value.field == "moving"


@pytest.mark.parametrize(("size", "advice"), [(1e-3, "larger"), (500, "smaller")])
def test_an_absurd_voxel_size_is_refused(size, advice):
    with pytest.raises(InputError, match=f"choose a {advice} one"):
        solve(*pair(), voxel_size=size)


def test_coarser_voxels_and_smoothing_find_the_same_map():
    result = solve(*pair(), voxel_size=3.5, smoothing=0.5)
    assert result.transform.map.pieces[0].grid.voxel_size == pytest.approx(3.5)
    assert error(result) < 0.2


def test_equal_images_need_no_transport():
    fixed, _ = pair()
    figures = solve(fixed, fixed).history[-1].figures
    assert (figures["converged"], figures["wasserstein distance"]) == (
        1,
        pytest.approx(0, abs=1e-3),
    )


def test_a_run_that_did_not_converge_says_so(tmp_path):
    result = solve(cases.blobs((20, 20), 0), cases.blobs((20, 20), 1), iterations=1)
    result.save(tmp_path / "out")
    report = json.loads((tmp_path / "out" / "report.json").read_text())
    assert report["stages"][0]["figures"]["converged"] == 0
    (warning,) = (text for text in report["warnings"] if "did not converge" in text)
    assert "transport.iterations" in warning


def test_a_near_miss_is_polished_further():
    rng = np.random.default_rng(0)
    noisy = [volume.with_data(volume.data * rng.uniform(0.7, 1.3, GRID.shape)) for volume in pair()]
    missed = solve(*noisy, tolerance=1e-4).history[-1].figures
    again = solve(*noisy, tolerance=0.97 * missed["mass residual"]).history[-1].figures
    assert (missed["converged"], again["converged"]) == (0, 1)


def test_progress_rises_and_only_the_last_step_is_converged():
    steps = solve(*pair()).history
    assert (np.diff([step.fraction_done for step in steps]) > 0).all()
    assert [step.figures["converged"] for step in steps] == [0] * (len(steps) - 1) + [1]


def test_it_reports_its_head_start_and_its_cubes():
    thick = gpureg.Grid((18, 40, 32), GRID.affine @ np.diag([2, 1, 1, 1]))
    fixed, _ = pair(thick)
    apart = gpureg.Grid(thick.shape, compose_affine(offset=(0, 22, 0)) @ thick.affine)
    shifted = Volume(fixed.data, apart)
    cubes, head_start = solve(fixed, shifted, iterations=1).decisions
    assert cubes.values == {"voxel_size": pytest.approx(2.2)}
    assert "22 mm apart" in head_start.reason
    same = pair()[0]
    assert not solve(same, same).decisions
