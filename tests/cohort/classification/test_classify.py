"""`features` and `classify` on a cohort in which the patients' structure 70 has shrunk."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import gpureg
from cohort import studies
from cohort.studies import QUICK, rows_of, table
from gpureg import InputError, Volume, cohort
from gpureg.cli import main
from gpureg.cohort.templates.building import Recipe

pytest.importorskip("sklearn")

SAMPLES = Path(__file__).parents[2] / "stored"
SHRUNK = np.array(studies.CENTRES[70])


def anatomy(seed, is_patient):
    def mapping(points):
        points = studies.bend(seed, amplitude=1.0)(points)
        nearness = np.exp(-np.sum((points - SHRUNK) ** 2, axis=-1, keepdims=True) / 150)
        return points + 0.45 * is_patient * nearness * (points - SHRUNK)

    return mapping


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("cohort")


@pytest.fixture(scope="module")
def labelled(folder):
    return [
        studies.subject(folder, f"s{i:02}", anatomy(i, i % 2))
        | {"diagnosis": "AD" if i % 2 else "control", "set": "train" if i < 8 else "test"}
        for i in range(14)
    ]


@pytest.fixture(scope="module")
def rows(labelled):
    return without("labels", labelled)


@pytest.fixture(scope="module")
def options(folder):
    return {**QUICK, "store": folder / "store", "rounds": 1}


@pytest.fixture(scope="module")
def measured(folder, rows, options):
    atlases = table(folder / "atlases.csv", [studies.subject(folder, "atlas", studies.bend(99))])
    subjects = table(folder / "subjects.csv", rows)
    return cohort.features(subjects, folder / "features", atlases=atlases, **options)


@pytest.fixture
def classify(folder, tmp_path, measured):
    def run(rows, output="out", **options):
        options = {"features": measured.folder, **options}
        return cohort.classify(table(folder / "table.csv", rows), tmp_path / output, **options)

    return run


def without(column, rows):
    return [{name: cell for name, cell in row.items() if name != column} for row in rows]


@pytest.mark.parametrize("grid", [studies.FLAT, studies.SOLID], ids=["2D", "3D"])
def test_features_of_given_maps_match_their_sums(tmp_path, grid):
    rows = [studies.subject(tmp_path, f"s{i}", anatomy(i, i), grid) for i in range(2)]
    for row in rows:
        labels = gpureg.read(tmp_path / row["labels"])
        row |= {"grey": f"{row['id']}_grey.nii", "icv": 2000}
        gpureg.write(labels.with_data((labels.data > 0) * np.uint8(80)), tmp_path / row["grey"])
    done = cohort.features(table(tmp_path / "t.csv", rows), tmp_path / "out", rounds=1, **QUICK)
    size = grid.voxel_size**grid.ndim
    for row in rows:
        labels, grey = gpureg.read(tmp_path / row["labels"]).data, done.grey(row["id"])
        assert grey.data.sum() == pytest.approx(0.8 * np.sum(labels > 0), rel=0.02)
        assert done.regions[row["id"]][70] == pytest.approx(
            0.8 * np.sum(labels == 70) * size / 2000
        )
    assert float(rows_of(done.folder / "regions.csv")[1]["70"]) == pytest.approx(
        done.regions["s1"][70]
    )


def test_the_atlases_masks_give_the_intracranial_volume(folder, rows, options, measured, tmp_path):
    inside = np.linalg.norm(studies.bend(99)(studies.FLAT.points()), axis=-1) < 24
    gpureg.write(Volume(inside.astype(np.uint8), studies.FLAT), folder / "mask.nii")
    atlases = table(
        folder / "masked.csv", [rows_of(folder / "atlases.csv")[0] | {"mask": "mask.nii"}]
    )
    cohort.features(
        table(folder / "one.csv", rows[:1]), tmp_path, kind="region", atlases=atlases, **options
    )
    truth = np.sum(np.linalg.norm(anatomy(0, False)(studies.FLAT.points()), axis=-1) < 24) * 1.5**2
    assert float(rows_of(tmp_path / "regions.csv")[0]["icv"]) == pytest.approx(truth, rel=0.04)


@pytest.mark.parametrize("kind", ["voxel", "region"])
def test_planted_atrophy_is_found_where_it_was_planted(classify, rows, kind):
    done = classify(rows, kind=kind)
    assert done.positive == "AD"
    assert done.auc > 0.9
    assert done.interval[0] < 0.9
    assert [p.predicted for p in done.predictions] == [row["diagnosis"] for row in rows[8:]]
    weights = done.weights
    lowest = weights.grid.points()[weights.data <= np.percentile(weights.data, 1)]
    assert np.linalg.norm(lowest - SHRUNK, axis=1).mean() < 10
    assert gpureg.read(done.folder / "anatomy.nii.gz").grid == weights.grid
    assert gpureg.read(done.folder / "roc.png").data.std() > 5
    assert json.loads((done.folder / "classification.json").read_text())["auc"] == done.auc


def test_test_subjects_teach_nothing(classify, rows):
    everyone = classify(rows)
    alone = classify([*rows[:8], rows[9] | {"diagnosis": ""}], "alone")
    assert np.array_equal(alone.weights.data, everyone.weights.data)
    assert alone.predictions[0].score == pytest.approx(everyone.predictions[1].score, 1e-4)
    assert "needs both" in str(alone)


def test_each_fold_builds_its_template_from_its_training_subjects(
    classify, rows, options, monkeypatch
):
    built, build = [], Recipe.build

    def spy(self, study, images, folder):
        built.append(set(images))
        return build(self, study, images, folder)

    monkeypatch.setattr(Recipe, "build", spy)
    done = classify(without("set", rows[:8]), features=None, folds=2, **options)
    everyone = {row["id"] for row in rows[:8]}
    tested = [{p.id for p in done.predictions if p.fold == fold} for fold in (1, 2)]
    assert built == [everyone - tested[0], everyone - tested[1], everyone]
    assert tested[0] | tested[1] == everyone
    assert done.auc > 0.75


def test_a_template_that_saw_the_test_subjects_is_refused(classify, rows):
    with pytest.raises(InputError, match="built from 8 of the subjects to be tested"):
        classify(without("set", rows))


def test_shuffled_diagnoses_give_chance(classify, rows):
    rng, areas = np.random.default_rng(0), []
    for _ in range(4):
        shuffled = rng.permutation([row["diagnosis"] for row in rows])
        changed = [row | {"diagnosis": d} for row, d in zip(rows, shuffled, strict=True)]
        areas.append(classify(without("set", changed), kind="region", folds=2).auc)
    assert 0.25 < np.mean(areas) < 0.7


@pytest.mark.parametrize(
    ("change", "given", "words"),
    [
        ({"diagnosis": "MCI"}, {}, "two diagnoses, and the table has 3"),
        ({}, {"positive": "ill"}, "no subject is 'ill'"),
        ({}, {"kind": "mesh"}, "no 'mesh' ones"),
        ({}, {"features": None, "kind": "region"}, "regions need atlases"),
    ],
)
def test_refusals(classify, rows, change, given, words):
    with pytest.raises(InputError, match=words):
        classify([rows[0] | change, *rows[1:]], **given)


def test_two_runs_are_compared(tmp_path, capsys):
    for run, right in ("a", range(8)), ("b", (0, 8)):
        (tmp_path / run).mkdir()
        guesses = [{"id": i, "diagnosis": "x", "predicted": "yx"[i in right]} for i in range(10)]
        table(tmp_path / run / "predictions.csv", guesses)
    found = cohort.compare(tmp_path / "a", tmp_path / "b")
    assert (found.subjects, found.only_first, found.only_second) == (10, 7, 1)
    assert found.p_value == 2 * (1 + 8) / 256
    with pytest.raises(SystemExit):
        main(["classify", "--compare", str(tmp_path / "a"), str(tmp_path / "b")])
    assert "p = 0.0703" in capsys.readouterr().out


def test_the_sample_of_version_1_opens(classify, rows, measured, tmp_path):
    stored = shutil.copytree(measured.folder, tmp_path / "stored")
    shutil.copy(SAMPLES / "features-1.json", stored / "features.json")
    done = classify(rows, features=stored)
    assert (done.kind, [p.id for p in done.predictions]) == ("region", ["s08", "s09"])
    assert len(done.failures) == 8
