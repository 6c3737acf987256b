import threading

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gpureg
from gpureg.errors import InputError
from series.films import errors, film, grid_of, jitter, motion, scene, seen

FLAT = grid_of((96, 80, 1))


@pytest.mark.parametrize("reference", ["first", "middle", "mean", "previous", 3])
def test_every_reference_finds_the_motion(reference):
    truth = jitter(8)
    result = gpureg.register_series(film(FLAT, truth, noise=10), reference=reference)
    assert errors(result, truth, relative=reference not in ("first", "previous")).max() < 0.1
    assert {frame.verdict for frame in result.frames} == {"good"}


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.floats(-18, 18), st.floats(-18, 18), st.floats(-180, 180))
def test_a_jump_of_any_angle_is_found_and_reported(x, y, degrees):
    movie = film(FLAT, [np.eye(4), motion((x, y, 0), (0, 0, degrees))])
    found = gpureg.register_series(movie, reference="first").frames[1].parameters
    assert found["shift_x"] == pytest.approx(x, abs=0.03)
    assert found["shift_y"] == pytest.approx(y, abs=0.03)
    assert (found["rotation_z"] - degrees + 180) % 360 - 180 == pytest.approx(0, abs=0.05)


def test_thick_oblique_volumes_to_a_tenth_of_a_millimetre_and_degree():
    upright = grid_of((44, 44, 24), (1.5, 1.5, 2.5))
    grid = gpureg.Grid(upright.shape, motion(degrees=(20, -10, 100)) @ upright.affine)
    truth = jitter(5, 3, 3, flat=False)
    result = gpureg.register_series(film(grid, truth, noise=5), reference="first")
    assert errors(result, truth).max() < 0.05
    for transform, matrix in zip(result.transforms, truth, strict=True):
        assert np.abs(transform.matrix - matrix)[:3, :3].max() < np.radians(0.1)


def test_a_slow_turn_is_followed_from_neighbour_to_neighbour():
    truth = [motion(degrees=(0, 6 * index, 0)) for index in range(16)]
    movie = film(grid_of((28, 28, 28), (2, 2, 2)), truth)
    assert errors(gpureg.register_series(movie, reference="first"), truth).max() < 0.1


def test_affine_motion():
    stretch = np.eye(4)
    stretch[:2] += [(0.05, 0.03, 0, 1.3), (0, -0.04, 0, -2.2)]
    truth = [np.eye(4), stretch]
    result = gpureg.register_series(film(FLAT, truth), reference=0, stages="affine")
    assert errors(result, truth).max() < 0.02
    found = result.frames[1].parameters
    assert [found[name] for name in ("scale_x", "scale_y", "shear_xy")] == pytest.approx(
        [1.05, 0.96, 0.03], abs=1e-3
    )


def test_frames_that_are_mostly_noise_reach_the_bound_that_the_noise_sets():
    truth, noise = jitter(40, degrees=0), 200
    clean = seen(FLAT, np.eye(4))[..., 0]
    assert noise > 2 * clean.std()
    result = gpureg.register_series(film(FLAT, truth, noise), stages="translation")
    # Cramér and Rao's, for a known scene. A mean distance is 0.89 of the root mean square.
    bound = noise * np.sqrt(sum(1 / (slope**2).sum() for slope in np.gradient(clean)))
    assert errors(result, truth, relative=True).mean() < 1.5 * bound < 0.3
    assert not result.flagged


@pytest.mark.parametrize("reference", ["mean", "first", "previous"])
def test_bad_frames_are_flagged_and_spoil_no_other(reference):
    truth = jitter(14)
    movie = film(FLAT, truth, noise=5)
    movie.data[..., 3], movie.data[..., 4] = 0, np.nan
    movie.data[..., 8] = np.random.default_rng(0).normal(500, 100, FLAT.shape)
    movie.data[:30, :, :, 11] = np.nan
    result = gpureg.register_series(movie, reference=reference)
    assert {f.index: f.verdict for f in result.flagged} == dict.fromkeys((3, 4, 8), "failed")
    assert np.delete(errors(result, truth, reference == "mean"), (3, 4, 8)).max() < 0.1
    assert np.array_equal(result.transforms[3].matrix, result.transforms[2].matrix)


def test_bleaching_and_a_cell_that_fires_move_nothing():
    truth = jitter(6)
    movie = film(FLAT, truth, noise=5)
    movie.data[...] = movie.data * np.linspace(1, 0.3, 6) + 40
    movie.data[30:36, 40:46, :, 2] += 600
    assert errors(gpureg.register_series(movie, reference=0), truth).max() < 0.1


def test_a_reference_on_another_grid_is_placed_by_its_header():
    truth, finer = jitter(3), grid_of((150, 150, 1), (0.7, 0.7, 1))
    reference = gpureg.Volume(seen(finer, np.eye(4)), finer)
    assert (
        errors(gpureg.register_series(film(FLAT, truth), reference=reference), truth).max() < 0.03
    )


def test_one_channel_leads_and_all_are_carried():
    truth = jitter(4)
    still = np.repeat(20 * seen(FLAT, np.eye(4), seed=5)[..., None], 4, axis=3)
    data = np.stack([still, film(FLAT, truth).data], axis=-1)
    movie = gpureg.Volume(data, FLAT, axes="xyztc", channel_names=["dirt", "cells"])
    result = gpureg.register_series(movie, reference=0, use_channel="cells")
    assert errors(result, truth).max() < 0.02
    assert result.aligned.channel_names == ("dirt", "cells")
    gap = result.aligned.channel("cells").time_point(3).data - data[..., 0, 1]
    assert np.abs(gap[12:-12, 12:-12]).max() < 3


@pytest.mark.parametrize("reference", ["first", "previous"])
def test_deformable_stages_follow_the_linear_fit(reference, tmp_path):
    points = FLAT.points()
    bent = points + (2, 0, 0) + 1.5 * np.sin(points[..., 1:2] / 12) * (1, 0, 0)
    movie = gpureg.Volume(np.stack([scene(points), scene(bent)], -1), FLAT, axes="xyzt")
    result = gpureg.register_series(movie, reference=reference, stages="rigid,flow")
    result.transforms.save(tmp_path / "t.gpuregseries")
    loaded = gpureg.SeriesTransform.load(tmp_path / "t.gpuregseries")
    middle = np.s_[28:-28, 20:-20, 0]
    found = loaded[1].map_points(bent[middle].reshape(-1, 3))
    assert np.linalg.norm(found - points[middle].reshape(-1, 3), axis=1).mean() < 0.2


def test_stopping_keeps_what_is_done():
    truth, stop, heard = jitter(8), threading.Event(), []

    def listen(frame):
        heard.append(frame.index)
        if len(heard) == 3:
            stop.set()

    result = gpureg.register_series(film(FLAT, truth), reference=0, on_frame=listen, stop=stop)
    assert result.stopped
    assert [frame.verdict for frame in result.frames] == ["good"] * 3 + ["skipped"] * 5
    assert errors(result, truth)[:3].max() < 0.02
    early = gpureg.register_series(film(FLAT, truth), stop=stop)
    assert {frame.verdict for frame in early.frames} == {"skipped"}


def test_threads_and_workers_change_no_bit():
    pytest.importorskip("distributed")
    movie = film(grid_of((400, 260, 1), (0.25, 0.25, 1)), jitter(4), noise=20)
    runs = [
        gpureg.register_series(movie, reference=0, backend="cpu", **how)
        for how in ({"threads": 1}, {"threads": 3}, {"workers": 1})
    ]
    one, *others = (np.array([each.matrix for each in run.transforms]) for run in runs)
    assert np.array_equal(one, others[0])
    assert np.allclose(one, others[1], atol=1e-4)  # a worker's BLAS may have other threads


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"reference": 9}, "frames 0 to 2"),
        ({"reference": "meen"}, "no file, frame number or one of"),
        ({"stages": "auto"}, "name a series' stages"),
        ({"stages": "wobble"}, "wobble"),
        ({"use_channel": 2}, "no one channel"),
        ({"interpolation": "sinc"}, "unknown interpolation"),
        ({"reference": "previous", "workers": 2}, "workers cannot help"),
        ({"sections": True}, "--axes"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(InputError, match=message):
        gpureg.register_series(film(FLAT, jitter(3)), **options)


def test_a_blank_film_and_a_bare_array_are_refused():
    with pytest.raises(InputError, match="no frame can be used"):
        gpureg.register_series(np.zeros((3, 20, 20)), axes="tyx")
    with pytest.raises(InputError, match='axes="tyx"'):
        gpureg.register_series(np.zeros((3, 20, 20)))
