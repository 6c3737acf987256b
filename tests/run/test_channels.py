"""Registering on some of an image's channels, and carrying them all."""

import numpy as np
import pytest
import tifffile
from scipy import ndimage

import gpureg
from gpureg import InputError, Volume
from gpureg.cli import main
from gpureg.run.api import read_request

NAMES = "actin", "nuclei", "488"
SHIFTS = np.array([(1, -2), (3, 2), (-2, 0)])  # rows and columns; each channel has its own
FIXED = ndimage.gaussian_filter(
    np.random.default_rng(0).random((3, 64, 64)), (0, 3, 3), mode="wrap"
)
FIXED = (4000 * FIXED).astype(np.uint16)
MOVING = np.stack([np.roll(plane, by, (0, 1)) for plane, by in zip(FIXED, SHIFTS, strict=True)])


def named(data, axes="cyx", names=NAMES):
    return Volume(data, axes=axes, channel_names=names)


def shift_of(result):
    centre = result.transform.fixed_grid.centre
    return (result.transform.map_points([centre])[0] - centre)[1::-1]


@pytest.fixture
def files(tmp_path):
    paths = tmp_path / "fixed.tif", tmp_path / "moving.tif"
    metadata = {"axes": "CYX", "unit": "um", "Labels": list(NAMES)}
    for path, data in zip(paths, (FIXED, MOVING), strict=True):
        tifffile.imwrite(path, data, imagej=True, resolution=(2, 2), metadata=metadata)
    return paths


@pytest.mark.parametrize(("choice", "index"), [(0, 0), ("1", 1), ("Nuclei", 1), ("488", 2)])
def test_the_chosen_channel_is_matched_and_all_are_carried(choice, index):
    result = gpureg.register(named(FIXED), named(MOVING), use_channel=choice, stages="rigid")
    np.testing.assert_allclose(shift_of(result), SHIFTS[index], atol=0.1)
    assert result.warped.channel_names == NAMES
    expected = np.roll(MOVING, -SHIFTS[index], (1, 2))[:, 8:-8, 8:-8]
    np.testing.assert_allclose(result.warped.data[8:-8, 8:-8, 0].T, expected, atol=3)


def test_weights_draw_the_answer_towards_the_heavier_channel():
    def gap_to_actin(weights):
        result = gpureg.register(
            named(FIXED),
            named(MOVING),
            use_channel=weights,
            stages="rigid",
            settings={"rigid.metric": "correlation"},
        )
        return np.linalg.norm(shift_of(result) - SHIFTS[0])

    heavy, even = gap_to_actin("actin=8, nuclei=1"), gap_to_actin(["actin", "nuclei"])
    assert 0.05 < heavy < even - 0.3 < gap_to_actin({"actin": 1, "nuclei": 8}) - 0.6


def test_channels_pair_across_orders_and_with_a_lone_image():
    run = gpureg.prepare(FIXED[::-1], MOVING, axes="cyx", use_channel="0,1=3", fixed_channel=[2, 1])
    assert [stage.method for stage in run.preset.stages] == ["affine", "flow"]
    (other,) = run.inputs.channels
    assert other.weight == pytest.approx(1 / 3)
    np.testing.assert_array_equal(np.asarray(other.fixed).T, FIXED[0])
    np.testing.assert_array_equal(np.asarray(run.inputs.fixed).T, FIXED[1])
    lone = gpureg.prepare(Volume(FIXED[1].T), named(MOVING), use_channel="nuclei").inputs
    np.testing.assert_array_equal(np.asarray(lone.moving).T, MOVING[1])


def test_with_channels_a_frame_is_a_time_point():
    film = named(np.stack([FIXED, MOVING]), "tcyx")
    inputs = gpureg.prepare(film, film, use_channel=1, fixed_frame=0, moving_frame=1).inputs
    np.testing.assert_array_equal(inputs.carried.data[:, :, 0].T, MOVING)
    with pytest.raises(InputError, match="2 frames: pick one with --fixed-frame"):
        gpureg.prepare(film, film, use_channel=1)


def test_each_channel_is_padded_with_its_own_background():
    volume = named(np.stack([np.full((2, 8, 8), 5), np.full((2, 8, 8), 90)]), "ctyx", ())
    away = np.eye(4)
    away[0, 3] = 4
    carried = gpureg.Transform.from_matrix(away, volume.grid, volume.grid).apply(volume)
    np.testing.assert_allclose(carried.data, volume.data)


def test_the_command_writes_a_tiff_like_the_moving_one(files, tmp_path):
    flags = "--use-channel", "nuclei", "--fixed-channel", "1", "--axes", "cyx", "--stages", "rigid"
    with pytest.raises(SystemExit) as ended:
        main(["register", *map(str, files), "-o", str(tmp_path / "out"), *flags])
    assert ended.value.code == 0
    with tifffile.TiffFile(tmp_path / "out" / "warped.tif") as tiff:
        assert (tiff.series[0].axes, tiff.imagej_metadata["Labels"]) == ("CYX", list(NAMES))
        np.testing.assert_allclose(tiff.asarray()[1, 8:-8, 8:-8], FIXED[1, 8:-8, 8:-8], atol=3)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, r"3 channels \(actin, nuclei, 488\): choose which to match with --use-channel"),
        ({"use_channel": "dapi"}, r"choose from 0 \(actin\), 1 \(nuclei\)"),
        ({"use_channel": 3}, "no one channel '3'"),
        ({"use_channel": "0,actin"}, "chosen twice"),
        ({"use_channel": "0=x"}, "must be a number"),
        ({"use_channel": {0: 0}}, "weight above 0"),
        ({"use_channel": "0,1", "fixed_channel": "0,1,2"}, "must pair up"),
        ({"use_channel": 0, "axes": "zyx"}, "no channels to choose from.*--axes"),
        ({"axes": "tzcyx"}, r"read as cyx \(3 x 64 x 64\)"),
    ],
)
def test_a_bad_choice_is_explained(files, options, words):
    with pytest.raises(InputError, match=words):
        gpureg.prepare(*files, **options)


def test_pages_of_no_stated_meaning_get_a_message_that_names_the_flag(tmp_path):
    path = tmp_path / "pages.tif"
    tifffile.imwrite(path, FIXED, photometric="minisblack")
    assert (
        "3 pages are: taking them as slices. Settle it with --axes"
        in read_request(path, path).warnings[0]
    )
    assert read_request(path, path, axes="zyx").warnings == ()
    assert gpureg.prepare(path, path, axes="cyx", use_channel=2).inputs.fixed.grid.ndim == 2
    tifffile.imwrite(path, np.stack([FIXED, MOVING]), photometric="minisblack")
    with pytest.raises(InputError, match=r"not fzyx \(2 x 3 x 64 x 64\), name them with --axes"):
        gpureg.prepare(path, path)
