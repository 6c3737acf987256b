"""Templates of known deformations of one brain."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import gpureg
import phantoms
from cohort import studies
from cohort.studies import QUICK, table
from gpureg import InputError, Volume, cohort
from gpureg.geometry.affines import compose_affine, rotation

METHODS = ["iterative", "pairwise"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("subjects")


@pytest.fixture(scope="module")
def rows(folder):
    return studies.subjects(folder, 4)


@pytest.fixture
def build(folder, tmp_path):
    def run(rows, output="out", **options):
        options = {**QUICK, "store": folder / "store", "rounds": 2, **options}
        return cohort.template(table(folder / "table.csv", rows), tmp_path / output, **options)

    return run


def error_of(done, name, mapping):
    """How far template points land from themselves, through a subject and back to the brain."""
    points = done.image.grid.points()
    points = points[phantoms.head(points) > 50]
    return np.linalg.norm(mapping(done.transform(name).map_points(points)) - points, axis=1).mean()


@pytest.mark.parametrize("method", METHODS)
def test_the_brain_is_recovered_whatever_the_order(build, rows, method):
    done = build(rows, method=method)
    truth = studies.brain_at(done.image.grid.points())
    one = studies.brain_at(studies.bend(0)(done.image.grid.points()))
    assert np.abs(done.image.data - truth).mean() < 0.3 * np.abs(one - truth).mean()
    assert error_of(done, "s0", studies.bend(0)) < 0.4
    renamed = [row | {"id": f"z{-number}"} for number, row in enumerate(rows)]
    other = build([renamed[i] for i in (2, 0, 3, 1)], "other", method=method)
    assert np.array_equal(other.image.data, done.image.data)


@pytest.mark.parametrize("method", METHODS)
def test_in_3d_tilted_heads_do_not_shrink_the_template(tmp_path, method):
    rows = studies.subjects(tmp_path, 2, studies.SOLID)
    for row, angle in zip(rows, (0.35, -0.35), strict=True):
        volume = gpureg.read(tmp_path / row["image"])
        tilt = compose_affine(rotation([angle, 0, 0]), [0, 100 * angle, 0])
        gpureg.write(Volume(volume.data, tilt @ volume.grid.affine), tmp_path / row["image"])
    options = {**QUICK, "settings": {**QUICK["settings"], "affine.start": "search"}}
    done = cohort.template(
        table(tmp_path / "t.csv", rows), tmp_path, method=method, rounds=1, **options
    )
    truth = studies.brain_at(done.image.grid.points())
    assert np.sum(done.image.data > 60) == pytest.approx(np.sum(truth > 60), rel=0.04)
    assert np.corrcoef(done.image.data.ravel(), truth.ravel())[0, 1] > 0.97


@pytest.mark.parametrize("method", METHODS)
def test_slices_in_different_planes_meet_in_one(tmp_path, method):
    rows = studies.subjects(tmp_path, 2)
    for row, angle in zip(rows, (1.2, 1.5), strict=True):
        volume = gpureg.read(tmp_path / row["image"])
        tilt = compose_affine(rotation([angle, 0, 0]), [0, 40 * angle, 0])
        gpureg.write(Volume(volume.data, tilt @ volume.grid.affine), tmp_path / row["image"])
    done = cohort.template(
        table(tmp_path / "t.csv", rows), tmp_path, method=method, rounds=1, **QUICK
    )
    assert done.image.grid.ndim == 2
    area = np.sum(studies.brain_at(studies.FLAT.points()) > 60)
    assert np.sum(done.image.data > 60) == pytest.approx(area, rel=0.03)


@pytest.mark.parametrize("method", METHODS)
def test_test_subjects_and_new_ones_are_mapped_and_change_nothing(build, rows, folder, method):
    new = studies.subject(folder, "new", studies.bend(7))
    alone = build(rows, method=method)
    marked = [row | {"set": "train"} for row in rows] + [new | {"set": "test"}]
    together = build(marked, "together", method=method)
    assert np.array_equal(together.image.data, alone.image.data)
    assert together.members == alone.members
    later = build([new], "later", template=alone.folder, settings=None)
    assert error_of(later, "new", studies.bend(7)) < 0.45
    assert error_of(later, "new", studies.bend(7)) == error_of(together, "new", studies.bend(7))


@pytest.mark.parametrize("method", METHODS)
def test_a_subject_that_cannot_be_registered_is_left_out(build, rows, folder, method):
    volume = gpureg.read(folder / rows[0]["image"])
    gpureg.write(Volume(volume.data, np.diag([1500, 1500, 1, 1])), folder / "microns.nii")
    (folder / "text.nii").write_text("no image")
    bad = [{"id": name, "image": f"{name}.nii"} for name in ("microns", "text")]
    done = build(bad + rows, method=method)
    assert set(done.failures) == {"microns", "text"}
    assert "voxel sizes" in done.failures["microns"]
    assert error_of(done, "s0", studies.bend(0)) < 0.4


def test_the_cost_of_the_iterative_template_is_linear(build, rows, tmp_path):
    build(rows, rounds=1, store=tmp_path / "store")
    assert len(studies.stored(tmp_path / "store")) == (4 - 1) + 4 + 4


def test_refusals(build, rows, folder, tmp_path):
    with pytest.raises(InputError, match="two training subjects"):
        build(rows[:1])
    shutil.copy(folder / rows[1]["image"], folder / "copy.nii.gz")
    done = build([rows[0], {"id": "copy", "image": "copy.nii.gz"}], method="pairwise")
    with pytest.raises(InputError, match="other stages"):
        build(rows, "new", template=done.folder, stages="rigid", settings=None)
    with pytest.raises(InputError, match="holds the template"):
        build(rows, template=done.folder)
    shutil.copy(folder / rows[2]["image"], folder / "copy.nii.gz")
    with pytest.raises(InputError, match=r"copy\.nii\.gz has changed"):
        build(rows, "new", template=done.folder)


def test_the_sample_of_version_1_opens_and_a_newer_one_is_refused(build, rows, tmp_path):
    record = json.loads((Path(__file__).parents[2] / "stored" / "template-1.json").read_text())
    grid = studies.FLAT
    gpureg.write(Volume(studies.brain_at(grid.points()), grid), tmp_path / "template.nii.gz")
    (tmp_path / "template.json").write_text(json.dumps(record))
    done = build(rows[:1], template=tmp_path, settings=None)
    assert done.members == ["a", "b"]
    assert done.transform("s0").matrix is not None
    (tmp_path / "template.json").write_text(json.dumps(record | {"version": 2}))
    with pytest.raises(InputError, match="version 2"):
        build(rows, template=tmp_path)
