import csv
import json
import tracemalloc
import zipfile
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
import tifffile

import gpureg
from gpureg.cli import main
from series.films import errors, film, grid_of, jitter, motion, scene, seen

FLAT, SOLID = grid_of((96, 80, 1)), grid_of((32, 32, 20), (2, 2, 3))
STORED = Path(__file__).parents[1] / "stored" / "transforms-1.gpuregseries"


def command(*words):
    with pytest.raises(SystemExit) as ended:
        main([str(word) for word in words])
    return ended.value.code


def pages(truth):
    return film(FLAT, truth).data[:, :, 0].T.round().astype(np.uint16)


def table(path):
    with path.open(encoding="utf-8") as stream:
        return list(csv.DictReader(stream))


def test_a_scaled_nifti_keeps_its_type_and_timing_and_reaches_an_anatomy(tmp_path):
    truth = [np.eye(4), motion((1, 0, 0)), motion((1, -2, 0), (0, 0, 1))]
    image = nib.Nifti1Image(film(SOLID, truth).data, SOLID.affine, dtype=np.int16)
    image.header.set_xyzt_units("mm", "msec")
    image.header["pixdim"][4] = 800
    nib.save(image, source := tmp_path / "bold.nii.gz")
    out = tmp_path / "out"
    assert command("series", source, "-o", out, "--reference", "first") == 0
    before, after = nib.load(source), nib.load(out / "aligned.nii.gz")
    assert after.get_data_dtype() == np.int16
    assert after.dataobj.slope == pytest.approx(before.dataobj.slope)
    assert (after.header.get_xyzt_units()[1], after.header["pixdim"][4]) == ("msec", 800)
    middle = np.s_[5:-5, 5:-5, 3:-3]
    assert (after.get_fdata() - before.get_fdata()[..., :1])[middle].std() < 2
    rows = table(out / "motion.csv")
    assert [float(row["seconds"]) for row in rows] == [0, 0.8, 1.6]
    assert float(rows[1]["framewise_displacement"]) == pytest.approx(1, abs=0.03)
    assert float(rows[2]["power_displacement"]) == pytest.approx(2 + 50 * np.radians(1), abs=0.1)
    valid = nib.load(out / "valid.nii.gz").get_fdata()
    assert valid[middle].all()
    assert not valid[:20, 0].any()
    assert np.allclose(nib.load(out / "mean_before.nii.gz").get_fdata(), before.get_fdata().mean(3))

    anatomy, to_film = grid_of((20, 20, 20), (1.5,) * 3), motion((2, 1, -3), (5, 0, 20))
    gpureg.save_transform(
        gpureg.Transform.from_matrix(to_film, anatomy, SOLID), first := tmp_path / "t1.gpureg"
    )
    both = f"{first},{out / 'transforms.gpuregseries'}"
    assert command("apply", both, source, "-o", tmp_path / "a.nii", "--interpolation", "cubic") == 0
    expected = seen(anatomy, np.linalg.inv(to_film))[..., None]
    assert (nib.load(tmp_path / "a.nii").get_fdata() - expected).std() < 3


def test_plain_pages_are_a_film_and_apply_carries_labels_and_tracks(tmp_path):
    truth = [np.eye(4), motion((3, -2, 0)), motion((-4, 5, 0))]
    tifffile.imwrite(source := tmp_path / "film.tif", pages(truth), photometric="minisblack")
    assert command("series", source, "-o", tmp_path / "out", "--reference", 0) == 0
    aligned = tifffile.imread(tmp_path / "out" / "aligned.tif")
    assert (aligned.shape, aligned.dtype) == ((3, 80, 96), np.uint16)
    assert np.abs(aligned.astype(int) - aligned[0])[:, 8:-8, 8:-8].max() <= 2
    assert float(table(tmp_path / "out" / "motion.csv")[2]["shift_y"]) == pytest.approx(5, abs=0.02)

    series = tmp_path / "out" / "transforms.gpuregseries"
    region = np.zeros((80, 96), np.uint8)
    region[30:34, 50:53] = 7
    tifffile.imwrite(tmp_path / "region.tif", region)
    there, back = tmp_path / "there.tif", tmp_path / "back.tif"
    assert (
        command("apply", series, tmp_path / "region.tif", "-o", there, "--labels", "--inverse") == 0
    )
    assert np.array_equal(tifffile.imread(there)[1], np.roll(region, (-2, 3), (0, 1)))
    assert command("apply", series, there, "-o", back, "--labels") == 0
    assert (tifffile.imread(back) == region).all()

    (tmp_path / "tracks.csv").write_text("cell,frame,x,y\na,0,50,30\na,1,53,28\na,2,46,35\n")
    assert command("apply", series, tmp_path / "tracks.csv", "-o", tmp_path / "still.csv") == 0
    rows = table(tmp_path / "still.csv")
    assert [row["cell"] + row["frame"] for row in rows] == ["a0", "a1", "a2"]
    assert np.allclose([(float(row["x"]), float(row["y"])) for row in rows], (50, 30), atol=0.02)


def test_an_imagej_film_keeps_its_axes_and_units(tmp_path):
    data = np.stack([pages(jitter(3))] * 2, axis=1)
    facts = {"axes": "TCYX", "unit": "um", "finterval": 0.25}
    tifffile.imwrite(tmp_path / "in.tif", data, imagej=True, resolution=(2, 2), metadata=facts)
    result = gpureg.register_series(tmp_path / "in.tif", reference=0)
    assert result.frames[1].parameters["shift_x"] == pytest.approx(jitter(3)[1][0, 3] / 2, abs=0.02)
    result.save(tmp_path / "out")
    with tifffile.TiffFile(tmp_path / "out" / "aligned.tif") as tiff:
        assert (tiff.series[0].axes, tiff.series[0].shape) == ("TCYX", data.shape)
        assert tiff.imagej_metadata["finterval"] == 0.25


def test_a_corrupt_file_among_many_is_flagged(tmp_path, capsys):
    truth = jitter(11, degrees=0)
    (folder := tmp_path / "frames").mkdir()
    for index, page in enumerate(pages(truth)):
        tifffile.imwrite(folder / f"f{index}.tif", page)
    (folder / "f4.tif").write_bytes((folder / "f4.tif").read_bytes()[:900])
    assert command("series", folder, "-o", tmp_path / "out", "--reference", 0, "--strict") == 4
    assert "frame 4" in capsys.readouterr().err
    rows = table(tmp_path / "out" / "motion.csv")
    assert [row["frame"] for row in rows if row["verdict"] != "good"] == ["4"]
    assert float(rows[10]["shift_x"]) == pytest.approx(truth[10][0, 3], abs=0.02)


def test_a_damaged_page_and_a_cut_file_lose_only_those_frames(tmp_path):
    truth = jitter(5)
    tifffile.imwrite(source := tmp_path / "film.tif", pages(truth), compression="zlib")
    with tifffile.TiffFile(source) as tiff:
        offset = tiff.pages[2].dataoffsets[0]
    with source.open("r+b") as stream:
        stream.seek(offset)
        stream.write(bytes(50))
    assert [frame.index for frame in gpureg.register_series(source).flagged] == [2]
    gpureg.write(film(FLAT, truth), source := tmp_path / "film.nii")
    source.write_bytes(source.read_bytes()[:-100])
    result = gpureg.register_series(source, reference=0)
    assert [frame.index for frame in result.flagged] == [4]
    assert errors(result, truth)[:4].max() < 0.02


def test_a_volume_with_no_time_axis_names_the_flags(tmp_path, capsys):
    gpureg.write(gpureg.Volume(pages(jitter(5)).T, np.eye(4)), source := tmp_path / "a.nii.gz")
    assert command("series", source, "-o", tmp_path / "out") == 1
    message = capsys.readouterr().err
    assert "--axes tyx" in message
    assert "--sections" in message
    assert command("series", source, "-o", tmp_path / "out", "--axes", "tyx") == 0
    assert command("series", source, "-o", tmp_path / "out", "--sections") == 0
    assert nib.load(tmp_path / "out" / "aligned.nii.gz").shape == (96, 80, 5)


@pytest.mark.parametrize("name", ["film.tif", "film.nii.gz"])
def test_memory_does_not_grow_with_the_frames(name, tmp_path):
    grid = grid_of((200, 200, 1), (0.5, 0.5, 1))
    frame, peaks = scene(grid.points()).astype(np.float32)[..., None], []
    for count in 2, 5, 50:
        gpureg.write(gpureg.Volume(frame.repeat(count, 3), grid, axes="xyzt"), tmp_path / name)
        tracemalloc.start()
        result = gpureg.register_series(tmp_path / name, reference=0)
        gpureg.write(result.aligned, tmp_path / f"out-{name}")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] - peaks[1] < 3 * frame.nbytes


def test_the_stored_file_of_version_1_opens_whole():
    series = gpureg.SeriesTransform.load(STORED)
    assert (len(series), series.unit, series.sections) == (3, "µm", False)
    assert series.fixed_grid == grid_of((6, 5, 4), (1, 2, 3))
    moved = series.apply_to_points(np.zeros((3, 3)), [0, 1, 2], inverse=True)
    assert np.allclose(moved, [(0, 0, 0), (1, 2, 3), (0.5, 0, 0)], atol=1e-6)


def test_a_later_version_and_a_wrong_count_are_refused(tmp_path):
    with zipfile.ZipFile(STORED) as old, zipfile.ZipFile(tmp_path / "new", "w") as new:
        manifest = json.loads(old.read("series.json")) | {"version": 2}
        new.writestr("series.json", json.dumps(manifest))
    with pytest.raises(gpureg.InputError, match="upgrade"):
        gpureg.SeriesTransform.load(tmp_path / "new")
    with pytest.raises(gpureg.InputError, match="2 frames, and there are 3"):
        gpureg.SeriesTransform.load(STORED).apply(film(FLAT, jitter(2)))
