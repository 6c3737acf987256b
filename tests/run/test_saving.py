"""A result's folder, and how a result shows in a notebook."""

import re
from base64 import b64decode
from dataclasses import replace
from io import BytesIO

import numpy as np
import pytest
from IPython.core.formatters import DisplayFormatter
from PIL import Image
from scipy import ndimage

import gpureg

PICTURE = np.pad(ndimage.gaussian_filter(np.random.default_rng(0).random((40, 40)), 2), 8)
POINTS = 40 * np.random.default_rng(0).random((30, 3))


def register(moving=PICTURE, **options):
    return gpureg.register(PICTURE, moving, stages="translation", **options)


def of_points():
    return gpureg.register(POINTS, POINTS + 1, stages="translation")


def test_nothing_of_an_earlier_result_stays(tmp_path, caplog):
    (tmp_path / "warped_shape7.csv").write_text("the user's")
    register(init=gpureg.Transform.from_matrix(np.eye(4))).save(tmp_path)
    assert (tmp_path / "start.gpureg").exists()
    of_points().save(tmp_path)
    assert {file.name for file in tmp_path.iterdir()} == {
        "transform.gpureg", "preset.toml", "report.json", "gpureg-files.json",
        "warped_shape1.csv", "warped_shape7.csv",
    }  # fmt: skip
    assert "warped_shape7.csv is not from this run" in caplog.text


@pytest.mark.parametrize("role", ["moving", "channels", "init", "preset"])
def test_saving_writes_over_nothing_that_the_run_read(tmp_path, role):
    register().save(tmp_path)
    warped = tmp_path / "warped.nii.gz"
    given = {
        "moving": warped,
        "channels": [(PICTURE, warped)],
        "init": tmp_path / "transform.gpureg",
        "preset": tmp_path / "preset.toml",
    }
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    with pytest.raises(gpureg.InputError, match="also an input"):
        register(**{role: given[role]}).save(tmp_path)
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before


def test_a_run_may_start_from_its_folders_own_start(tmp_path):
    register(init=gpureg.Transform.from_matrix(np.eye(4))).save(tmp_path)
    register(init=tmp_path / "start.gpureg").save(tmp_path)
    assert np.array_equal(gpureg.load_transform(tmp_path / "start.gpureg").matrix, np.eye(4))


@pytest.mark.parametrize("run", [register, of_points])
def test_a_notebook_shows_the_verdict_and_a_picture(run):
    result = replace(run(), warnings=["<script>.nii is empty"])
    html = DisplayFormatter().format(result)[0]["text/html"]
    assert f"Verdict: {result.verdict.level}" in html and "&lt;script&gt;.nii" in html
    picture = Image.open(BytesIO(b64decode(re.search('base64,([^"]+)', html)[1])))
    assert picture.width > 300 and np.asarray(picture).std() > 5
