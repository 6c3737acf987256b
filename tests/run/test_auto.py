"""The default: what it chooses, what it says, and what it leaves alone."""

import numpy as np
import pytest
from scipy import ndimage

import gpureg
from gpureg import Volume
from gpureg.backends import CPU
from gpureg.problem.inputs import Inputs
from gpureg.run.auto.harm import without_harm
from gpureg.run.preset import Preset
from gpureg.transforms.affine import Affine
from hard_pairs import PAIRS, brain, motion, seen, smooth_blob, through, tracer
from phantoms import centred_grid


def methods(result):
    return ",".join(stage.method for stage in result.preset.stages)


def texture(seed, size=120, sigma=2.5):
    values = ndimage.gaussian_filter(np.random.default_rng(seed).random((size, size)), sigma)
    return Volume(values.astype("f4"), centred_grid((size, size), 1.0))


def turned_tile(degrees=130):
    moving, truth = texture(1, 180), motion((0, 0, degrees), (6, -4, 0))
    return seen(moving, truth, centred_grid((100, 100), 1.0)), moving, truth


@pytest.mark.parametrize("swap", [False, True])
@pytest.mark.parametrize("make", PAIRS)
def test_hard_pairs_come_right_with_no_settings(data, make, swap):
    hard = make(data).swapped() if swap else make(data)
    result = gpureg.register(hard.fixed, hard.moving)
    assert hard.error(result.transform) < hard.limit
    assert result.verdict.level == "good"


def test_two_brains_get_exactly_the_usual_stages(data):
    pair = brain(data, 3), brain(data, 4)
    chosen, named = gpureg.register(*pair), gpureg.register(*pair, stages="affine,flow")
    assert chosen.preset == named.preset
    assert np.array_equal(chosen.warped.data, named.warped.data)
    assert "brain preset" in chosen.choices[-1] and not named.choices


@pytest.mark.parametrize("number", [6, 14])
def test_another_persons_turned_slice_is_not_mirrored(data, number):
    fixed, other = (
        gpureg.read(data / "brains-2d" / f"sub{n:02}_t1.nii.gz") for n in (number, number + 1)
    )
    moving = Volume(other.data, motion(90 * other.grid.normal) @ other.grid.affine)
    result = gpureg.register(fixed, moving)
    assert result.verdict.level == "good" and not result.warnings


def test_a_tracer_is_not_deformed(data):
    assert methods(gpureg.register(*tracer(data)[:2])) == "rigid"


def test_a_blob_keeps_its_size():
    matrix = gpureg.register(*smooth_blob(None)[:2]).transform.matrix
    assert np.linalg.det(matrix) == pytest.approx(1, abs=0.02)


def test_the_saved_preset_replays_a_found_pose_without_searching(tmp_path):
    fixed, moving, truth = turned_tile()
    result = gpureg.register(fixed, moving)
    points = fixed.grid.points().reshape(-1, 3)
    assert abs(result.transform.map_points(points) - through(truth, points)).mean() < 0.3
    assert "130 degrees" in result.choices[0]
    result.save(tmp_path)
    again = gpureg.register(fixed, moving, preset=tmp_path / "preset.toml")
    assert [step.stage for step in again.history].count("pose") == 1
    assert np.array_equal(again.transform.map_points(points), result.transform.map_points(points))


@pytest.mark.parametrize("size", [40, 200])
def test_two_tiles_of_noise_stay_where_they_lie(size, tmp_path):
    fixed, moving = (Volume(np.random.default_rng(n).normal(size=(size, size))) for n in (1, 2))
    result = gpureg.register(fixed, moving)
    assert result.verdict.level == "failed"
    assert np.allclose(result.transform.matrix, np.eye(4))
    assert "left where they lay" in result.choices[-1]
    result.save(tmp_path)
    again = gpureg.register(fixed, moving, preset=tmp_path / "preset.toml")
    assert np.allclose(again.transform.matrix, np.eye(4))


def test_a_stage_that_did_harm_is_undone():
    moving, truth = texture(1), motion(shift=(9, 0, 0))
    ends = [Affine(), Affine(truth), Affine(motion((0, 0, 25)))]
    inputs, preset = Inputs(seen(moving, truth), moving), Preset.of("rigid,flow")
    kept, choice = without_harm(inputs, preset, ends, CPU)
    assert kept is ends[1] and methods(choice) == "rigid"
    assert "flow was undone" in choice.lines[0]
    assert without_harm(inputs, preset, [*ends[:2], ends[1]], CPU) is None


@pytest.mark.parametrize("options", [{"stages": "auto"}, {"preset": "auto"}])
def test_it_can_be_named(options):
    assert methods(gpureg.register(*turned_tile()[:2], **options)).startswith("pose")


@pytest.mark.parametrize("key", ["flow.step", "2.step"])
def test_a_parameter_keeps_the_usual_stages(key):
    pair = turned_tile()[:2]
    run = gpureg.prepare(*pair)
    run.set(key, 0.8)
    for result in run.run(), gpureg.register(*pair, settings={key: 0.8}):
        assert methods(result) == "affine,flow"
        assert result.preset.stages[1].settings.step == 0.8


def test_a_parameter_of_a_stage_that_was_not_chosen_only_warns():
    run = gpureg.prepare(*smooth_blob(None)[:2], on_progress=lambda _: run.set("flow.step", 0.5))
    result = run.run()
    assert methods(result) == "affine"
    assert any("flow.step was ignored" in text for text in result.warnings)
    with pytest.raises(gpureg.InputError, match="stpe"):
        run.set("flow.stpe", 0.5)


def test_a_given_start_is_not_searched_past():
    fixed, moving, truth = turned_tile()
    start = gpureg.Transform(Affine(truth), fixed.grid, moving.grid)
    result = gpureg.register(fixed, moving, init=start)
    assert "pose" not in methods(result) and "given start" in result.choices[0]
    assert result.verdict.level == "good"
