"""`batch`: its results, its page, and resuming."""

import json
import subprocess
import sys
import time
from html.parser import HTMLParser
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import pytest

import gpureg
from cohort import studies
from cohort.studies import QUICK, QUICK_WORDS, rows_of, table
from gpureg import cohort
from gpureg.cli import main
from gpureg.quality.measures.overlap import mean_dice


@pytest.fixture
def pairs(tmp_path):
    first, *others = studies.subjects(tmp_path, 4)
    return [
        {"id": other["id"], "fixed": first["image"], "moving": other["image"]}
        | {"fixed_labels": first["labels"], "moving_labels": other["labels"]}
        for other in others
    ]


def run(folder, pairs, **options):
    return cohort.batch(table(folder / "pairs.csv", pairs), folder / "out", **QUICK | options)


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text, self.pictures = set(), "", []
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.pictures += [unquote(value) for name, value in attributes if name == "src"]

    def handle_data(self, data):
        self.text += data + "\n"


def test_a_pair_gets_what_register_gives(tmp_path, pairs):
    done = run(tmp_path, pairs[:1])
    direct = gpureg.register(tmp_path / "s0.nii.gz", tmp_path / "s1.nii.gz", **QUICK)
    assert np.array_equal(gpureg.read(done.folder / "s1/warped.nii.gz").data, direct.warped.data)
    fixed, moving = (gpureg.read(tmp_path / f"s{i}_labels.nii.gz") for i in (0, 1))
    dice = mean_dice(fixed.data, direct.apply(moving, labels=True).data)
    assert done.scores["s1"].dice == pytest.approx(dice, abs=1e-4)
    assert done.scores["s1"].similarity > done.scores["s1"].similarity_before


@pytest.mark.parametrize("with_labels", [True, False])
def test_the_page_puts_the_worst_first_and_keeps_text_as_text(tmp_path, pairs, with_labels):
    volume = gpureg.read(tmp_path / "s2.nii.gz")
    noise = np.random.default_rng(0).random(volume.data.shape, "f4")
    gpureg.write(volume.with_data(noise), tmp_path / "s2.nii.gz")
    (tmp_path / "a &lt; b.nii").write_text("no image")
    pairs += [pairs[0] | {"id": "=bad", "moving": "a &lt; b.nii"}]
    pairs[1]["id"] = "noise #1 &amp; 50%"
    if not with_labels:
        pairs = [{column: pair[column] for column in ("id", "fixed", "moving")} for pair in pairs]
    done = run(tmp_path, pairs)
    page, listed = Page(done.page), rows_of(done.folder / "summary.csv")
    assert [row["id"] for row in listed[:2]] == ["'=bad", "noise #1 &amp; 50%"]
    assert page.text.index("=bad") < page.text.index("noise #1 &amp; 50%") < page.text.index("s3\n")
    assert "a &lt; b.nii: it is truncated" in page.text
    assert [gpureg.read(done.folder / picture).data.std() > 10 for picture in page.pictures] == [
        True
    ] * 3


def test_only_what_changed_is_done_again(tmp_path, pairs):
    first = run(tmp_path, pairs)
    studies.subject(tmp_path, "s2", studies.bend(8))
    pairs[0]["moving_labels"] = "s0_labels.nii.gz"
    second = run(tmp_path, pairs)
    assert second.reused == ["s1", "s3"]
    assert second.scores["s3"] == first.scores["s3"]
    assert second.scores["s1"].dice < first.scores["s1"].dice - 0.05
    assert run(tmp_path, pairs[:1], seed=1).reused == []


def test_a_killed_batch_resumes(tmp_path, pairs):
    pairs = [pair | {"id": f"{pair['id']}-{copy}"} for copy in range(3) for pair in pairs]
    words = ["batch", table(tmp_path / "pairs.csv", pairs), "-o", tmp_path / "out", *QUICK_WORDS]
    with subprocess.Popen([sys.executable, "-m", "gpureg", *words]) as process:
        while len(list(tmp_path.glob("out/*/pair.json"))) < 2 and process.poll() is None:
            time.sleep(0.005)
        process.kill()
    finished = [file.with_name("transform.gpureg") for file in tmp_path.glob("out/*/pair.json")]
    times = [file.stat().st_mtime_ns for file in finished]
    assert 2 <= len(finished) < len(pairs)
    done = run(tmp_path, pairs)
    assert set(done.reused) == {file.parent.name for file in finished}
    assert [file.stat().st_mtime_ns for file in finished] == times
    assert len(done.scores) == len(pairs)
    assert not list(tmp_path.glob("out/**/.*"))


def test_the_command_says_that_a_pair_was_left_out(tmp_path, pairs, capsys):
    (tmp_path / "s2.nii.gz").write_text("no image")
    file = table(tmp_path / "pairs.csv", pairs[:2])
    with pytest.raises(SystemExit) as ending:
        main(["batch", str(file), "-o", str(tmp_path / "out"), *QUICK_WORDS])
    assert ending.value.code == 3
    assert capsys.readouterr().err.count("warning: s2 is left out: cannot read") == 1
    assert (tmp_path / "out" / "s1" / "warped.nii.gz").exists()


def test_the_sample_of_version_1_opens(tmp_path, pairs):
    unlabelled = [{column: pairs[0][column] for column in ("id", "fixed", "moving")}]
    record = run(tmp_path, unlabelled).folder / "s1" / "pair.json"
    sample = json.loads((Path(__file__).parents[1] / "stored" / "pair-1.json").read_text())
    record.write_text(json.dumps(sample | {"key": json.loads(record.read_text())["key"]}))
    assert run(tmp_path, unlabelled).scores["s1"].similarity == 1.25
