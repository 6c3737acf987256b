"""What every stage in the catalogue must do. A new stage is tested here by being listed."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gpureg
import phantoms
from gpureg import Grid, InputError, Points, Volume
from gpureg.backends import CPU
from gpureg.methods.catalogue import METHOD_NAMES, find_method
from gpureg.methods.method import Controls, Workload
from gpureg.problem.inputs import Inputs
from gpureg.problem.problem import Problem
from gpureg.transforms.affine import Affine

every_stage = pytest.mark.parametrize("stage", METHOD_NAMES)

SOLID, PLANE = phantoms.centred_grid((34, 38, 32), 2.2), phantoms.centred_grid((72, 80), 1.0)
SHIFT = np.array([2.4, -1.8, 0])
LENGTH = np.linalg.norm(SHIFT)


def shifted(points):
    """The one map that every kind of stage can find."""
    return points + SHIFT


def stages_that_read(kind):
    return [name for name in METHOD_NAMES if kind in find_method(name).reads]


def brief(stage, count=3):
    """Settings for a few iterations on the last two levels."""
    planned = find_method(stage).settings().iterations
    return {"1.iterations": count if isinstance(planned, int) else (count, count)}


def register(stage, fixed, moving, **options):
    return gpureg.register(fixed, moving, stages=stage, **{"backend": "cpu"} | options)


@every_stage
@pytest.mark.parametrize("grid", [SOLID, PLANE], ids=["3D", "2D"])
def test_finds_a_known_map(stage, grid):
    fixed, moving = phantoms.pair(shifted, grid)
    result = register(stage, fixed, moving)
    assert phantoms.mean_error(result.transform, shifted, fixed) < 0.25 * LENGTH
    assert (result.transform.matrix is not None) == find_method(stage).is_linear(
        result.preset.stages[0].settings
    )
    positions = [progress.position for progress in result.history]
    assert positions == sorted(set(positions))
    assert all(np.isfinite(p.metric) and 0 <= p.fraction_done <= 1 for p in result.history)


@every_stage
@settings(max_examples=4)
@given(
    seed=st.integers(0, 2**16),
    grid=st.sampled_from([PLANE, phantoms.centred_grid((20, 22, 18), 3.8)]),
    junk=st.sampled_from([-1e6, 1e4, np.nan, np.inf]),
)
def test_what_is_masked_does_not_exist(stage, seed, grid, junk):
    rng, images, points = np.random.default_rng(seed), phantoms.pair(shifted, grid), grid.points()
    holes = [np.linalg.norm(points - rng.uniform(-9, 9, 3), axis=-1) < 11 for _ in images]
    masks = [~hole & (points[..., side] < rng.uniform(14, 40)) for side, hole in enumerate(holes)]
    spoilt = [
        image.with_data(np.where(mask, image.data, junk * rng.uniform(0.1, 1, grid.shape)))
        for image, mask in zip(images, masks, strict=True)
    ]
    options = {"fixed_mask": masks[0], "moving_mask": masks[1], "settings": brief(stage)}
    spoilt = [image.with_data(image.data.astype("f4")) for image in spoilt]
    plain, changed = (register(stage, *pair, **options) for pair in (images, spoilt))
    np.testing.assert_array_equal(*(r.transform.displacement().data for r in (plain, changed)))
    assert [p.metric for p in plain.history] == [p.metric for p in changed.history]
    assert plain.warnings == changed.warnings


@every_stage
@pytest.mark.parametrize(("scale", "away"), [(1e-3, 0), (1, 1e7)], ids=["small", "far"])
def test_units_and_place_do_not_matter(stage, scale, away):
    fixed, moving = phantoms.pair(shifted, PLANE)
    to_other = np.diag([scale] * 3 + [1.0])
    to_other[:3, 3] = away * np.array([1, -0.7, 0.4])
    grid = Grid(PLANE.shape, to_other @ PLANE.affine)
    here = register(stage, fixed, moving).transform
    there = register(stage, Volume(fixed.data, grid), Volume(moving.data, grid)).transform
    inside = np.argwhere(fixed.data > 50)
    found = PLANE.to_world(grid.to_voxels(there.map_points(grid.to_world(inside))))
    error = np.linalg.norm(found - shifted(PLANE.to_world(inside)), axis=1).mean()
    assert error < 1.2 * phantoms.mean_error(here, shifted, fixed) + 0.03


@every_stage
def test_stops_where_asked_and_replays_to_there(stage):
    fixed, moving = phantoms.pair(grid=PLANE)
    run = gpureg.prepare(fixed, moving, stages=stage, backend="cpu")
    run.on_progress = lambda _: len(run.history) == 2 and run.stop()
    result = run.run()
    assert result.stopped
    assert len(result.history) == 2
    again = gpureg.register(fixed, moving, preset=result.preset, backend="cpu")
    np.testing.assert_array_equal(*(r.transform.displacement().data for r in (result, again)))


@every_stage
def test_follows_live_tuning(stage):
    fixed, moving = phantoms.pair(grid=PLANE)
    ((key, value),) = brief(stage, 1).items()
    longer = brief(stage, 6)

    def run(tuned):
        run = gpureg.prepare(fixed, moving, stages=stage, settings=longer, backend="cpu")
        run.on_progress = lambda _: tuned and len(run.history) == 1 and run.set(key, value)
        return run.run()

    assert len(run(tuned=True).history) < len(run(tuned=False).history)


@every_stage
def test_both_backends_agree(stage, cuda):
    fixed, moving = phantoms.pair(shifted, phantoms.centred_grid((18, 20, 17), 4.2))
    values = brief(stage, 2)
    if "samples" in find_method(stage).settings.parameters():
        values["1.samples"] = 2000
    start = gpureg.Transform.from_matrix(np.eye(4))
    on_cpu, on_cuda = (
        register(stage, fixed, moving, backend=backend, settings=values, init=start).transform
        for backend in (CPU, cuda)
    )
    points = fixed.grid.points()[fixed.data > 50]
    moves = [transform.map_points(points) - points for transform in (on_cpu, on_cuda)]
    assert np.abs(moves[0] - moves[1]).mean() < 0.02 * np.abs(moves[0]).mean()


@pytest.mark.parametrize(
    ("stage", "values"),
    [
        *((stage, {}) for stage in METHOD_NAMES),
        ("ffd", {"spacing": 1.5}),
        ("asgd", {"spacing": 1.5}),
        ("asgd", {"transform": "rigid", "samples": 200_000}),
    ],
)
def test_declares_the_memory_that_it_takes(stage, values):
    method, grid = find_method(stage), phantoms.centred_grid((64, 72, 60), 1.0)
    chosen = method.settings().changed({"iterations": brief(stage, 1)["1.iterations"]}, stage)
    chosen, pair = chosen.changed(values, stage), phantoms.pair(shifted, grid)

    def peak():
        problem = Problem.of(Inputs(*pair), Affine(), False, CPU, 0)
        assert problem.images
        tracemalloc.start()
        try:
            for _ in method.run(problem, Controls(chosen)):
                pass
            return tracemalloc.get_traced_memory()[1], problem.grid
        finally:
            tracemalloc.stop()

    peak()  # which loads the kernels
    taken, region = peak()
    assert 0.4 < taken / method.memory(chosen, Workload(region)).working < 1.1


@pytest.mark.parametrize("stage", stages_that_read("channels"))
def test_each_pair_of_images_counts_by_its_own_metric(stage):
    """Each pair shows one half, and the second is in another contrast."""
    x = PLANE.points()[..., 0]
    fixed, moving = phantoms.pair(shifted, PLANE)
    left, right = (
        [
            fixed.with_data(fixed.data * (side * (x + SHIFT[0]) > 0)),
            moving.with_data(moving.data * (side * x > 0)),
        ]
        for side in (-1, 1)
    )
    right[1] = right[1].with_data(phantoms.other_contrast(right[1].data))
    channels = [(*left, 1, "correlation"), (*right, 1, "mi")]
    found = register(stage, None, None, channels=channels).transform
    assert phantoms.mean_error(found, shifted, fixed) < 0.25 * LENGTH


@pytest.mark.parametrize("stage", stages_that_read("landmarks"))
def test_a_landmark_pulls_against_the_images(stage):
    image, _ = phantoms.pair(shifted, PLANE)
    here, there = np.array([[3.0, 4, 0]]), np.array([[7.0, 1, 0]])
    found = register(stage, image, image, landmarks=(here, there, 5)).transform
    assert np.linalg.norm(found.map_points(here) - there) < 0.5 * np.linalg.norm(here - there)


@every_stage
def test_refuses_masks_that_do_not_overlap(stage):
    image, x = phantoms.pair(grid=PLANE)[0], PLANE.points()[..., 0]
    with pytest.raises(InputError, match="do not overlap"):
        register(stage, image, image, fixed_mask=x < -8, moving_mask=x > 8)


@pytest.mark.parametrize(
    "stage", [name for name in METHOD_NAMES if name not in stages_that_read("landmarks")]
)
def test_names_an_input_that_it_does_not_read(stage):
    points = Points([[0, 0, 0.0]], name="marks.csv")
    with pytest.raises(InputError, match=r"marks\.csv"):
        register(stage, *phantoms.pair(grid=PLANE), landmarks=(points, points))
