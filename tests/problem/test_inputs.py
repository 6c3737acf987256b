"""What users bring: each kind of input gives the right map, or a clear refusal."""

import itertools

import numpy as np
import pytest

import gpureg
import phantoms
from gpureg import Grid, InputError, Volume
from gpureg.geometry.affines import apply_affine, compose_affine, rotation
from phantoms import centred_grid, mean_error, wave

FIXED, MOVING = phantoms.pair()
POINTS = FIXED.grid.points()[FIXED.data > 50][::20]
ORDERS = list(
    itertools.product(itertools.permutations(range(3)), itertools.product([False, True], repeat=3))
)


def error_of(fixed, moving, truth=wave, **options):
    return mean_error(gpureg.register(fixed, moving, **options).transform, truth, FIXED)


def test_all_48_storage_orders_give_the_same_map():
    grid = centred_grid((20, 22, 14), (4.0, 4.0, 5.5), rotation([0.2, 0.1, -0.15]))
    fixed, moving = phantoms.pair(grid=grid)
    quick = {
        "affine.start": "headers",
        "affine.samples": 2000,
        "affine.iterations": 4,
        "flow.iterations": 4,
    }
    expected = gpureg.register(fixed, moving, settings=quick).transform.map_points(POINTS)
    for one, other in zip(ORDERS, np.roll(np.array(ORDERS), 7, axis=0).tolist(), strict=True):
        result = gpureg.register(fixed.reorder(*one), moving.reorder(*other), settings=quick)
        np.testing.assert_allclose(result.transform.map_points(POINTS), expected, atol=0.01)


def test_thick_oblique_sheared_slices():
    linear = rotation([0.15, 0, 0.2]) @ [[1, 0.03, 0], [0, 1, 0.02], [0, 0, 1]]
    fixed, moving = phantoms.pair(
        grid=centred_grid((56, 60, 5), (1.4, 1.4, 16.0), linear),
        moving_grid=centred_grid((56, 60, 50), 1.4),
    )
    before = mean_error(gpureg.Transform.from_matrix(np.eye(4)), wave, fixed)
    assert mean_error(gpureg.register(fixed, moving).transform, wave, fixed) < 0.5 * before


@pytest.mark.parametrize("axis", [(1, 0, 0), (0, -1, 0), (0.6, 0.48, 0.64)])
def test_far_origins_and_a_40_degree_tilt(axis):
    offset = compose_affine(rotation(np.radians(40) * np.array(axis)), [500, -200, 90])
    fixed, moving = phantoms.pair(lambda points: points, contrast=phantoms.other_contrast)
    moved = Volume(moving.data, offset @ moving.grid.affine)
    assert error_of(fixed, moved, lambda points: apply_affine(offset, points), stages="rigid") < 0.2


@pytest.mark.parametrize("slab_is_fixed", [True, False])
def test_a_slab_finds_its_place_in_a_whole_head(data, slab_is_fixed):
    t1, pd = (gpureg.read(data / "t1-pd" / f"chris_{name}.nii.gz") for name in ("t1", "PD"))
    to_t1 = gpureg.register(pd, t1, stages="rigid").transform
    offset = compose_affine(rotation([0.15, -0.1, 0.1]), [300, 0, -200])
    slab = pd.crop((slice(0, 191), slice(0, 256), slice(34, 46)))
    points = slab.grid.to_world(np.argwhere(slab.data > 30)[::100])
    slab = Volume(slab.data, offset @ slab.grid.affine)
    found = gpureg.register(
        *((slab, t1) if slab_is_fixed else (t1, slab)), stages="rigid"
    ).transform
    arrived = (found if slab_is_fixed else found.inverse()).map_points(apply_affine(offset, points))
    assert np.linalg.norm(arrived - to_t1.map_points(points), axis=1).mean() < 1


def hot_voxel(values):
    values = values.copy()
    values[20, 20, 20] = 1e9
    return values


def padded_ct(values):
    air = np.random.default_rng(0).normal(-1000, 3, values.shape)
    return np.pad((air + 8 * values)[2:-2, 2:-2], [(2, 2), (2, 2), (0, 0)], constant_values=-2048)


@pytest.mark.parametrize(
    "change",
    [
        hot_voxel,
        padded_ct,
        lambda values: (8 * values - 1024).astype(">i2"),
        lambda values: -values,
        lambda values: values.astype(float) * 1e-9,
        lambda values: values.astype(float) + 1e9,
        lambda values: values.astype(np.uint8),
        lambda values: values.astype(np.float16),
        lambda values: values[..., np.newaxis],
    ],
)
def test_odd_values(change):
    result = gpureg.register(FIXED, Volume(change(MOVING.data), MOVING.grid))
    assert mean_error(result.transform, wave, FIXED) < 0.8
    assert np.isfinite(result.warped.data).all()


def test_nan_and_infinite_voxels_are_left_out_with_a_warning():
    fixed, moving = FIXED.data.copy(), MOVING.data.copy()
    fixed[15:19, 20:24, 15:19], moving[22:25, 15:18, 18:21] = np.nan, np.inf
    result = gpureg.register(FIXED.with_data(fixed), MOVING.with_data(moving))
    assert mean_error(result.transform, wave, FIXED) < 0.8
    assert [text.split(" has ")[1][:9] for text in result.warnings] == ["64 NaN or", "27 NaN or"]


@pytest.mark.parametrize("side", ["fixed", "moving"])
def test_a_mask_on_another_grid_hides_a_misleading_region(side):
    """One side of the image is shifted, and would drag the map along."""
    images = {"fixed": FIXED, "moving": MOVING}
    spoiled = images[side].data.copy()
    spoiled[24:] = np.roll(spoiled, 3, axis=1)[24:]
    grid = centred_grid((30, 30, 30), 3.0)
    mask = {f"{side}_mask": Volume((grid.points()[..., 0] < -1).astype(float), grid)}

    def dragged(**options):
        clean = gpureg.register(**images, **options).transform
        misled = gpureg.register(**images | {side: images[side].with_data(spoiled)}, **options)
        return mean_error(misled.transform, clean.map_points, FIXED)

    assert dragged(**mask) < 0.25 * dragged()


@pytest.mark.parametrize("shape", [(1, 64, 64), (64, 1, 64), (3, 64, 64)])
def test_thin_images(shape):
    def shifted(points):
        return points + np.where(np.array(shape) > 3, 3.0, 0)

    fixed, moving = phantoms.pair(shifted, centred_grid(shape, 1.25))
    assert mean_error(gpureg.register(fixed, moving).transform, shifted, fixed) < 0.5


def test_slices_in_different_planes_are_laid_on_each_other():
    fixed, moving = phantoms.pair(grid=centred_grid((64, 64), 1.25))
    placed = compose_affine(rotation([0.5, 0, 0]), [0, 0, 40])
    result = gpureg.register(fixed, Volume(moving.data, placed @ moving.grid.affine))
    assert mean_error(result.transform, lambda p: apply_affine(placed, wave(p)), fixed) < 0.8
    assert np.corrcoef(result.warped.data.ravel(), fixed.data.ravel())[0, 1] > 0.98


def test_a_colour_picture_stays_one():
    fixed, moving = phantoms.pair(grid=centred_grid((64, 64), 1.25))
    colours = Volume(
        (np.asarray(moving)[..., None] * [1, 0.8, 0.3]).astype("u1"), moving.grid, rgb=True
    )
    result = gpureg.register(fixed, colours)
    assert mean_error(result.transform, wave, fixed) < 0.8
    assert (np.asarray(result.warped).shape, result.warped.data.dtype) == ((64, 64, 3), np.uint8)


def test_one_frame_of_a_series_can_be_picked():
    series = MOVING.with_data(np.stack([np.ones_like(MOVING.data), MOVING.data], axis=-1))
    with pytest.raises(InputError, match="series of 2 frames: pick one with --moving-frame"):
        gpureg.register(FIXED, series)
    assert error_of(FIXED, series, moving_frame=1) < 0.8


def half(side):
    return FIXED.with_data(side * FIXED.grid.points()[..., 0] > 12)


@pytest.mark.parametrize(
    ("options", "cause", "field"),
    [
        (
            {"fixed": FIXED.with_data(np.full_like(FIXED.data, 5))},
            "fixed image is constant",
            "fixed",
        ),
        ({"moving": MOVING.with_data(MOVING.data * np.nan)}, "no finite values", "moving"),
        ({"moving": Volume(MOVING.data[:, :, 18])}, "3D and the moving image is 2D", "moving"),
        (
            {"moving": Volume(MOVING.data, np.diag([2e3, 2e3, 2e3, 1]))},
            "80 x 88 x 72 mm and",
            "moving",
        ),
        ({"fixed_mask": np.zeros(FIXED.grid.shape)}, "fixed mask is empty", "fixed_mask"),
        ({"fixed_mask": np.ones((3, 3, 3))}, "shape", "fixed_mask"),
        (
            {"moving_mask": Volume(np.ones((3, 3, 3)), compose_affine(offset=900))},
            "outside",
            "moving_mask",
        ),
        (
            {"fixed_mask": half(1), "moving_mask": half(-1), "stages": "flow"},
            "do not overlap",
            "moving_mask",
        ),
        (
            {
                "moving": Volume(MOVING.data, Grid((40, 44, 36), compose_affine(offset=900))),
                "stages": "flow",
            },
            "do not overlap",
            "moving",
        ),
        ({"stages": "affine,flwo"}, "unknown stage 'flwo'", "stages"),
        ({"settings": {"flow.stp": 1}}, "did you mean step", "flow.stp"),
        ({"settings": {"flow.step": 7}}, "from 0.01 to 1, not 7", "flow.step"),
        ({"settings": {"flow.step": "nan"}}, "from 0.01 to 1", "flow.step"),
        ({"settings": {"rigid.step": 1}}, "the stages are affine, flow", "rigid.step"),
        ({"threads": 0}, "threads must be", "threads"),
        ({"seed": -1}, "seed", "seed"),
    ],
)
def test_refusals_name_the_cause_and_the_field(options, cause, field):
    with pytest.raises(InputError, match=cause) as caught:
        gpureg.register(**{"fixed": FIXED, "moving": MOVING} | options)
    assert caught.value.field == field
    assert "\n" not in str(caught.value)
