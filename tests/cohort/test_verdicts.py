"""Studies say which of their registrations are bad, and `auto` shares a store only when it may."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import gpureg
import phantoms
from cohort import studies
from cohort.studies import QUICK, QUICK_WORDS, rows_of, table
from gpureg import InputError, cohort
from gpureg.cli import main
from gpureg.cohort.store import Store
from gpureg.cohort.templates.averaging import mean_poses
from gpureg.errors import collect_warnings
from gpureg.geometry.affines import compose_affine, rotation
from gpureg.quality.measures.overlap import mean_dice
from gpureg.run.api import make_preset

AUTO = {"backend": "cpu", "threads": 1}
PLAIN = {**AUTO, "stages": "affine,flow"}


@pytest.fixture
def rows(tmp_path):
    """Three brains, and then noise with a brain's labels."""
    rows = studies.subjects(tmp_path, 4)
    image = gpureg.read(tmp_path / "s3.nii.gz")
    noise = np.random.default_rng(0).random(image.data.shape, "f4")
    gpureg.write(image.with_data(noise), tmp_path / "s3.nii.gz")
    return [*rows[:3], rows[3] | {"id": "noise"}]


@pytest.fixture
def pairs(tmp_path, rows):
    listed = [{"id": r["id"], "fixed": "s0.nii.gz", "moving": r["image"]} for r in rows[2:]]
    return table(tmp_path / "pairs.csv", listed)


@pytest.fixture
def runs(monkeypatch):
    """Whether each registration in this process was automatic."""
    made, run = [], Store.run

    def counted(store, *pair, **inputs):
        made.append(store.is_automatic)
        return run(store, *pair, **inputs)

    monkeypatch.setattr(Store, "run", counted)
    return made


def mottled(points):
    """The made-up brain looks alike from three sides. This has one pose only."""
    rng = np.random.default_rng(0)
    texture = np.sin(points @ rng.normal(0, 0.2, (3, 40)) + rng.uniform(0, 7, 40)).sum(axis=-1)
    return ((150 + 10 * texture) * np.clip(50 - np.linalg.norm(points, axis=-1), 0, 1)).astype("f4")


def section(folder, name, seed, angle=0.0):
    """With an angle it also lies face down, where `affine` does not look."""
    grid = phantoms.centred_grid((110, 110), 1.0)
    pose = rotation([0, 0, angle]) @ np.diag([-1 if angle else 1, 1, 1])
    points = studies.bend(seed, amplitude=1.0)(grid.points() @ pose)
    row = {"id": name, "image": f"{name}.nii", "labels": f"{name}_labels.nii"}
    gpureg.write(gpureg.Volume(mottled(points), grid), folder / row["image"])
    gpureg.write(gpureg.Volume(studies.labels_at(points), grid), folder / row["labels"])
    return row


def levels(done):
    return {name: verdict.level for name, verdict in done.verdicts.items()}


def status_of(*words):
    with pytest.raises(SystemExit) as ending:
        main([*map(str, words), *QUICK_WORDS])
    return ending.value.code


def test_a_batch_names_its_bad_pair_everywhere_and_again_on_a_rerun(tmp_path, pairs, runs):
    direct = gpureg.register(tmp_path / "s0.nii.gz", tmp_path / "s3.nii.gz", **QUICK).verdict
    for _ in range(2):
        with collect_warnings() as warnings:
            done = cohort.batch(pairs, tmp_path / "out", **QUICK)
        assert levels(done) == {"s2": "good", "noise": "failed"}
        assert [v.report() for v in done.bad_pairs.values()] == [direct.report()]
        (warning,) = (each for each in warnings if "probably failed" in each)
        assert warning.startswith("the registration of noise ")
        for name in "summary.csv", "verdicts.csv":
            listed = [(row["id"], row["verdict"]) for row in rows_of(done.folder / name)]
            assert listed == [("noise", "failed"), ("s2", "good")]
        assert '<td class="bad">failed<br>' in done.page.read_text()
    assert len(runs) == 2


def test_the_commands_list_bad_pairs_and_only_strict_fails(tmp_path, rows, pairs, capsys):
    subjects = table(tmp_path / "subjects.csv", rows[1:])
    for name, *words in [
        ("noise", "batch", pairs),
        ("atlas noise", "segment", tmp_path / "s0.nii.gz", "--atlases", subjects),
        ("noise", "template", subjects, "--rounds", 1),
    ]:
        output = tmp_path / words[0]
        assert status_of(*words, "-o", output, "--strict", "-q") == 4
        assert (output / "verdicts.csv").exists() and not capsys.readouterr().out
        assert status_of(*words, "-o", output) == 0
        assert f"verdicts.csv\n  {name}: failed: only" in capsys.readouterr().out
    table(subjects, rows[:3])
    assert status_of("template", subjects, "--rounds", 1, "-o", output, "--strict") == 0
    assert "Not good" not in capsys.readouterr().out


def test_fusion_leaves_a_failed_atlas_out(tmp_path, rows):
    def segment(rows, output):
        atlases = table(tmp_path / "atlases.csv", rows)
        options = {**QUICK, "store": tmp_path / "store", "fusion": "vote"}
        return cohort.segment(tmp_path / "s0.nii.gz", atlases, tmp_path / output, **options)

    with collect_warnings() as warnings:
        mixed = segment(rows[2:], "mixed")
    assert any("atlas noise has probably failed, and is left out" in w for w in warnings)
    assert levels(mixed) == {"atlas s2": "good", "atlas noise": "failed"} and not mixed.failures
    assert np.array_equal(mixed.labels.data, segment(rows[2:3], "alone").labels.data)
    assert mixed.confidence.data.min() == 1
    with pytest.raises(InputError, match="every atlas failed"):
        segment(rows[3:], "none")
    assert not (tmp_path / "none" / "labels.nii.gz").exists()


def test_a_target_that_every_atlas_fails_is_left_out_of_the_scores(tmp_path, rows):
    done = cohort.leave_one_out(table(tmp_path / "t.csv", rows[1:]), tmp_path / "out", **QUICK)
    assert list(done.failures) == ["noise"]
    assert done.verdicts["atlas noise for s1"].level == "failed"
    assert min(done.dice["vote"].values()) > 0.85


def test_a_pairwise_template_judges_pairs_and_subjects_also_when_reused(tmp_path, rows):
    subjects = table(tmp_path / "t.csv", rows)
    done = cohort.template(subjects, tmp_path / "mean", method="pairwise", **QUICK)
    assert {"noise", "s1 to noise", "noise to s2"} <= set(done.bad_pairs)
    assert levels(done)["noise"] == "failed" and levels(done)["s1 to s2"] == "good"
    again = cohort.template(subjects, tmp_path / "again", template=done.folder, **AUTO)
    assert levels(again) == {name: levels(done)[name] for name in ("s0", "s1", "s2", "noise")}


def test_verdicts_come_back_from_workers(tmp_path, rows):
    atlases = table(tmp_path / "atlases.csv", rows[2:])
    done = cohort.segment(tmp_path / "s0.nii.gz", atlases, tmp_path / "out", workers=1, **QUICK)
    assert levels(done) == {"atlas s2": "good", "atlas noise": "failed"}


def test_entries_with_no_verdict_are_judged_and_auto_takes_only_the_good(tmp_path, rows, runs):
    def segment(options):
        runs.clear()
        atlases = table(tmp_path / "atlases.csv", rows[2:])
        return cohort.segment(tmp_path / "s0.nii.gz", atlases, tmp_path / "out", **options)

    first, store = segment(PLAIN), tmp_path / "out" / "registrations"
    kept = studies.stored(store)
    for options, expected in (PLAIN, []), (AUTO, [True]):
        for file in kept:
            file.with_suffix(".verdict.json").unlink()
        done = segment(options)
        assert runs == expected and kept.items() <= studies.stored(store).items()
        assert levels(done) == levels(first)
        support = first.verdicts["atlas s2"].support
        assert done.verdicts["atlas s2"].support == pytest.approx(support, abs=0.01)
    assert levels(segment(AUTO)) == levels(first) and runs == []


def test_pairs_with_no_verdict_are_judged_and_auto_takes_only_the_good(tmp_path, pairs, runs):
    first = cohort.batch(pairs, tmp_path / "out", **PLAIN)
    for options, reused in (PLAIN, ["s2", "noise"]), (AUTO, ["s2"]):
        for file in first.folder.glob("*/pair.json"):
            record = json.loads(file.read_text())
            del record["verdict"]
            file.write_text(json.dumps(record))
        done = cohort.batch(pairs, first.folder, **options)
        assert done.reused == reused and levels(done) == levels(first)
    assert runs == [False, False, True]
    assert cohort.batch(pairs, first.folder, **PLAIN).reused == ["s2"]


def test_the_sample_of_a_verdict_opens_and_a_damaged_one_is_made_again(tmp_path, rows, runs):
    store = Store(tmp_path / "store", make_preset(settings=QUICK["settings"]), False, "cpu")
    pair = [store.admit(tmp_path / row["image"]) for row in rows[:2]]
    store.register(*pair)
    (file,) = store.folder.glob("??/*.verdict.json")
    shutil.copy(Path(__file__).parents[1] / "stored" / "registration-1.verdict.json", file)
    store.register(*pair)
    assert (store.verdict(*pair).level, store.verdict(*pair).support) == ("doubtful", 0.4)
    assert not replace(store, is_automatic=True).has(*pair)
    file.write_text(file.read_text().replace("doubtful", "<b>"))
    store.register(*pair)
    assert store.verdict(*pair).level == "good" and len(runs) == 1


def test_named_stages_reuse_what_auto_found_only_if_it_was_the_same(tmp_path, runs):
    target = tmp_path / section(tmp_path, "target", 0)["image"]
    rows = [section(tmp_path, "upright", 1), section(tmp_path, "turned", 2, angle=2)]
    atlases = table(tmp_path / "atlases.csv", rows)
    done = cohort.segment(target, atlases, tmp_path / "out", **AUTO)
    truth = gpureg.read(tmp_path / "target_labels.nii").data
    assert not done.bad_pairs and mean_dice(truth, done.labels.data) > 0.9
    cohort.segment(target, atlases, done.folder, **PLAIN)
    assert runs == [True, True, False]


@pytest.mark.parametrize("method", ["iterative", "pairwise"])
def test_a_template_finds_subjects_that_lie_turned_and_flipped(tmp_path, method):
    rows = [section(tmp_path, f"s{n}", n, angle) for n, angle in enumerate((0, 2, 0, -1))]
    subjects, new = table(tmp_path / "t.csv", rows[:3]), table(tmp_path / "new.csv", rows[3:])
    done = cohort.template(subjects, tmp_path / "mean", method=method, rounds=1, **AUTO)
    points = done.image.grid.points()
    inside = np.linalg.norm(points, axis=-1) < 45
    assert np.corrcoef(done.image.data[inside], mottled(points)[inside])[0, 1] > 0.9
    later = cohort.template(new, tmp_path / "new", template=done.folder, **AUTO)
    assert not done.bad_pairs and not later.bad_pairs and "s3" in later.verdicts


@pytest.mark.parametrize("anchor", [0, 2])
def test_a_mirrored_section_is_flipped_to_the_others(tmp_path, rows, anchor):
    image = Store(tmp_path, make_preset(), False, "cpu").admit(tmp_path / "s0.nii.gz")
    turns = [compose_affine(rotation([0, 0, angle])) for angle in (0.2, -0.2, 1.0)]
    turns[2] = turns[2] @ np.diag([-1, 1, 1, 1])
    poses = mean_poses([image] * 3, [turn @ np.linalg.inv(turns[anchor]) for turn in turns])
    for pose, turn in zip(poses, turns, strict=True):
        assert np.allclose((pose @ turn)[:3, :3], np.eye(3))
