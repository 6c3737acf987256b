"""`transfer-landmarks`."""

import csv

import numpy as np
import pytest

import gpureg
from gpureg import InputError, Points, cohort
from gpureg.cli import main
from gpureg.cohort.store import Store
from gpureg.geometry.affines import apply_affine, compose_affine, rotation
from gpureg.geometry.nearest import Projector
from phantoms import wave
from shape_phantoms import cut, potato

MESH, NAMES = potato(), tuple("abcdefgh")
MARKS = MESH.vertices[50::200]
AWAY = compose_affine(1.2 * rotation((2.0, 1.0, -1.2)), (30, -20, 15))


def away(points):
    return apply_affine(AWAY, wave(points, 0.7))


@pytest.fixture
def template(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "specimens").mkdir()
    gpureg.write(MESH, "template.ply")
    gpureg.write(Points(MARKS, NAMES), "template.mrk.json")
    gpureg.write(potato(1300).moved_to(away(potato(1300).vertices)), "specimens/whole.ply")
    return "template.ply", "template.mrk.json"


def test_a_folder_from_the_command_line(template, tmp_path):
    broken = cut(MESH, 0.7, axis=2)
    gpureg.write(broken.moved_to(away(broken.vertices)), "specimens/broken.vtk")
    (tmp_path / "specimens/damaged.ply").write_text("nonsense")
    (tmp_path / "specimens/notes.txt").write_text("not a mesh")
    options = ["--template", *template, "-o", "out", "--set", "currents.iterations=10x10x0"]
    with pytest.raises(SystemExit, match="3"):
        main(["transfer-landmarks", "specimens", *options])
    whole = gpureg.read("out/whole.mrk.json")
    assert whole.labels == NAMES
    assert np.linalg.norm(whole.vertices - away(MARKS), axis=1).mean() < 0.6
    assert Projector(gpureg.read("specimens/whole.ply")).distances(whole.vertices).max() < 1e-4
    rows = list(csv.DictReader((tmp_path / "out/landmarks.csv").read_text().splitlines()))
    assert [row["status"] for row in rows] == ["placed"] * 5 + ["missing"] * 3 + ["placed"] * 8
    table = [[float(row[axis]) for axis in "ras"] for row in rows[8:]]
    np.testing.assert_allclose(table, whole.vertices, atol=1e-4)
    assert "damaged" in (tmp_path / "out/failures.csv").read_text()


def test_the_median_outvotes_a_wrong_template_and_a_rerun_registers_nothing(template, monkeypatch):
    gpureg.write(Points(np.roll(MARKS, 1, axis=0), NAMES), "wrong.fcsv")
    gpureg.write(Points(MARKS[::-1], NAMES[::-1]), "reversed.csv")
    templates = [("template.ply", "wrong.fcsv"), template, ("template.ply", "reversed.csv")]
    first = cohort.transfer_landmarks("specimens", templates, "out", stages="affine")
    assert np.linalg.norm(first.landmarks["whole"].vertices - away(MARKS), axis=1).max() < 1.5
    monkeypatch.setattr(Store, "run", None)
    again = cohort.transfer_landmarks("specimens", templates, "out", stages="affine")
    np.testing.assert_array_equal(*(run.landmarks["whole"].vertices for run in (first, again)))


def test_refusals_name_their_cause(template, tmp_path):
    gpureg.write(Points(MARKS[:5], NAMES[:5]), "few.csv")
    gpureg.write(Points(MARKS * 10, NAMES), "large.csv")
    for templates, output, cause in (
        ([template, ("template.ply", "few.csv")], "out", r"few\.csv does not have the landmarks"),
        ([("template.ply", "large.csv")], "out", r"large\.csv lie .* off template\.ply"),
        ([template], ".", r"template\.mrk\.json"),
    ):
        with pytest.raises(InputError, match=cause):
            cohort.transfer_landmarks(["specimens", "template.ply"], templates, output)
    gpureg.write(MESH, "specimens/Whole.stl")
    with pytest.raises(InputError, match="the same id"):
        cohort.transfer_landmarks("specimens", [template], "out")
    assert not (tmp_path / "out").exists()
