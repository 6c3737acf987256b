"""Pins, and repairs of one region."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import orthogonal_procrustes

import gpureg
import phantoms
from gpureg import Grid, InputError, Transform, Volume
from gpureg.backends import CPU
from gpureg.geometry.affines import compose_affine, rotation
from gpureg.geometry.regions import ball, box, covered
from gpureg.transforms.chain import chain
from gpureg.transforms.field import DenseField

SOLID, PLANE = phantoms.centred_grid((40, 44, 36), 2.0), phantoms.centred_grid((80, 88), 1.0)
SPOT = np.array([6.0, -4, 0])
both_grids = pytest.mark.parametrize("grid", [SOLID, PLANE], ids=["3D", "2D"])


def image_on(grid):
    return phantoms.pair(grid=grid)[0]


def bump(grid, centre=SPOT, shift=(3.0, 2, 0), width=7.0):
    """A start that is wrong round one place, for an image and itself."""
    weight = np.exp(-((grid.points() - centre) ** 2).sum(axis=-1) / (2 * width**2))
    return Transform(DenseField.from_world(grid, weight[..., None] * shift), grid, grid)


def repair(image, init=None, backend="cpu", **drawn):
    values = {f"repair.{name}": value for name, value in drawn.items()}
    return gpureg.register(
        image, image, stages="repair", settings=values, init=init, backend=backend
    )


def errors(transform, points):
    return np.linalg.norm(transform.map_points(points) - points, axis=1)


def test_balls_and_boxes_cover_what_their_formulas_say():
    grid = Grid(
        (30, 26, 12), compose_affine(rotation([0.2, 0, 0.5]) * [1, 1.2, 2.5], (-9, -20, -9))
    )
    points, axes = grid.points(), rotation([0.1, 0.7, 0])
    in_ball = np.linalg.norm(points - (1, 2, 3), axis=-1) <= 7.3
    in_box = (np.abs((points - (-4, 0, 12)) @ axes.T) <= (3, 9, 5)).all(axis=-1)
    region = ball((1, 2, 3), 7.3), box((-4, 0, 12), axes * [[3], [9], [5]]), ball((900, 0, 0), 4)
    assert in_ball.any() and in_box.any()
    np.testing.assert_array_equal(covered(region, grid), in_ball | in_box)


@both_grids
def test_a_region_is_mended_and_no_bit_changes_outside(grid):
    image, points = image_on(grid), grid.points().reshape(-1, 3)
    spoilt = Transform(
        chain(bump(grid).map, bump(grid, (-22, 18, 0), width=4).map),
        grid,
        grid,
    )
    result = repair(image, spoilt, region=[ball(SPOT, 20)])
    distance = np.linalg.norm(points - SPOT, axis=1)
    near, outside = points[distance < 9], points[distance > 20]
    assert errors(result.transform, near).mean() < 0.25 * errors(spoilt, near).mean()
    correction = result.transform.map.pieces[0]
    assert not correction.shifts[
        :, np.linalg.norm(correction.grid.points() - SPOT, axis=-1) > 20
    ].any()
    np.testing.assert_allclose(
        *(t.map_points(outside) for t in (result.transform, spoilt)), atol=1e-4
    )
    assert correction.grid.size < 0.5 * grid.size


@both_grids
def test_there_is_no_seam_where_the_region_cuts_through_an_error(grid):
    shifted = Transform.from_matrix(compose_affine(offset=(3, 0, 0)))
    result = repair(image_on(grid), shifted, region=[box(SPOT, np.eye(3) * 16)])
    points = grid.points().reshape(-1, 3)
    depth = np.maximum(16 - np.abs(points - SPOT).max(axis=1), 0)
    moves = np.linalg.norm(result.transform.map_points(points) - shifted.map_points(points), axis=1)
    assert errors(result.transform, SPOT[None]) < 0.7
    # The rim is known to half a voxel.
    assert (moves <= 0.5 * (depth + grid.voxel_size / 2)).all()
    assert result.transform.jacobian().data.min() > 0.2


@settings(max_examples=8)
@given(seed=st.integers(0, 2**16), grid=st.sampled_from([SOLID, PLANE]))
def test_any_pins_leave_no_fold_and_nothing_changed_far_away(seed, grid):
    rng = np.random.default_rng(seed)
    places = rng.uniform(-12, 12, (3, 3)) * grid.extended
    pins = np.hstack([places, places + rng.uniform(-9, 9, (3, 3)) * grid.extended])
    result = repair(image_on(grid), pins=pins, region=[ball((0, 0, 0), 24)], iterations="6x6")
    points = grid.points().reshape(-1, 3)
    assert result.report["folding"]["folded_voxels"] == 0
    assert errors(result.transform, points[np.linalg.norm(points, axis=1) > 24]).max() < 1e-4


@both_grids
def test_a_pin_holds_against_the_images(grid):
    feature = np.add(SPOT, (5, -3, 0))
    found = repair(image_on(grid), pins=[[*SPOT, *feature]]).transform
    assert np.linalg.norm(found.map_points(SPOT[None]) - feature) < 0.5 * grid.voxel_size
    assert errors(found, np.array([[-25.0, 20, 0]])) < 1e-4


def test_a_pin_gets_stripes_out_of_a_wrong_optimum():
    x, y, _ = np.moveaxis(PLANE.points(), -1, 0)
    image = Volume((100 + 50 * np.cos(x * np.pi / 3) + 50 * np.cos(y * np.pi / 3)), PLANE)
    off_by_one = Transform.from_matrix(compose_affine(offset=(6, 0, 0)))
    neighbours, region = SPOT + np.array([[0, 3.0, 0], [3, 0, 0], [-3, 0, 0]]), [ball(SPOT, 24)]
    options = {"region": region, "iterations": "20"}
    alone = repair(image, off_by_one, **options).transform
    pinned = repair(image, off_by_one, pins=[[*SPOT, *SPOT]], **options).transform
    assert errors(alone, neighbours).min() > 5 and errors(pinned, neighbours).max() < 1


@both_grids
def test_a_body_becomes_rigid(grid):
    fixed, moving = phantoms.pair(grid=grid)
    points = grid.points()[np.linalg.norm(grid.points() - SPOT, axis=-1) < 9]

    def misfit(transform):
        there, here = (p - p.mean(axis=0) for p in (transform.map_points(points), points))
        return np.linalg.norm(here @ orthogonal_procrustes(here, there)[0] - there, axis=1).max()

    values = {"repair.rigid": [ball(SPOT, 12)]}
    loose = gpureg.register(fixed, moving, stages="affine,flow", backend="cpu").transform
    held = gpureg.register(fixed, moving, stages="repair", settings=values, init=loose)
    assert misfit(held.transform) < 0.02 < 0.3 < misfit(loose)
    assert held.report["folding"]["folded_voxels"] == 0


@both_grids
def test_what_is_ignored_is_filled_in_and_its_voxels_do_not_count(grid):
    image, distance = image_on(grid), np.linalg.norm(grid.points() - SPOT, axis=-1)
    lesion = image.with_data(np.where(distance < 7, image.data.max() / 2, image.data))
    spoilt, values = bump(grid, width=4), {"repair.ignored": [ball(SPOT, 10)]}
    found = gpureg.register(lesion, image, stages="repair", settings=values, init=spoilt).transform
    inside = grid.points()[distance < 6]
    assert errors(found, inside).mean() < 0.25 * errors(spoilt, inside).mean()


def test_what_is_drawn_follows_the_images_far_from_the_origin():
    away = np.array([1e6, -3e5, 0])
    here = image_on(PLANE)
    there = Volume(here.data, Grid(PLANE.shape, compose_affine(offset=away) @ PLANE.affine))
    moves = [
        repair(image, pins=[[*SPOT + at, *SPOT + at + (4, 0, 0)]], region=[ball(SPOT + at, 15)])
        .transform.displacement()
        .data
        for image, at in ((here, 0 * away), (there, away))
    ]
    np.testing.assert_allclose(*moves, atol=0.05)


def test_both_backends_obey_what_is_drawn_alike(cuda):
    grid = phantoms.centred_grid((18, 20, 17), 4.2)
    drawn = {
        "pins": [[*SPOT, *SPOT + 3]], "region": [ball((0, 0, 0), 32)], "iterations": "2x2",
        "ignored": [ball((-12, 9, 0), 8)], "rigid": [ball((0, -14, 9), 9)],
    }  # fmt: skip
    on_cpu, on_cuda = (
        repair(image_on(grid), bump(grid), backend, **drawn).transform.displacement().data
        for backend in (CPU, cuda)
    )
    assert np.abs(on_cpu - on_cuda).mean() < 0.02 * np.abs(on_cpu).mean()


def test_a_saved_repair_replays_from_its_folder(tmp_path):
    image = image_on(PLANE)
    drawn = {"pins": "6,-4,0,6.5,-4,0; 0,0,0,0,0,0", "region": [box(SPOT, np.eye(3) * 15)]}
    result = repair(image, bump(PLANE), **drawn)
    result.save(tmp_path)
    again = gpureg.register(
        image, image, preset=tmp_path / "preset.toml", init=tmp_path / "start.gpureg", backend="cpu"
    )
    assert again.preset.stages[0].settings.pins[0] == (6, -4, 0, 6.5, -4, 0)
    np.testing.assert_array_equal(*(r.transform.displacement().data for r in (result, again)))


@pytest.mark.parametrize(
    ("drawn", "words"),
    [
        ({"pins": "1,2,3"}, "list of pins"),
        ({"pins": [[0, 0, 0, 0, 0, np.nan]]}, "list of pins"),
        ({"region": 4}, "list of balls"),
        ({"region": "0,0,0,-1"}, "list of balls"),
        ({"rigid": [[0.0] * 12]}, "list of balls"),
        ({"region": "500,0,0,9"}, "outside the fixed image"),
        ({"rigid": "0.5,0.5,0,0.6"}, "too small"),
        ({"region": "0,0,0,9", "ignored": "0,0,0,99"}, "is ignored"),
    ],
)
def test_bad_drawings_are_refused(drawn, words):
    with pytest.raises(InputError, match=words):
        repair(image_on(PLANE), **drawn)
