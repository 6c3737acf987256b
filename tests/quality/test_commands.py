import csv
import json
import shutil
import subprocess
import sys
from html.parser import HTMLParser
from pathlib import Path

import pytest

import gpureg
from gpureg.cli.app import main
from gpureg.cli.quality_inputs import QualityInputs
from gpureg.quality.pictures.figure import Style
from gpureg.quality.pictures.html_report import save_report

LABELS = "--labels fixed_labels.nii moving_labels.nii"
LANDMARKS = "--landmarks fixed.csv moving.csv"


@pytest.fixture
def run(scans, tmp_path, monkeypatch, capsys):
    """Runs a command in a copy of `scans`, and gives its exit code and all that it printed."""
    monkeypatch.chdir(shutil.copytree(scans, tmp_path / "scans"))

    def command(words):
        with pytest.raises(SystemExit) as ending:
            main(words.split())
        return ending.value.code, "".join(capsys.readouterr())

    return command


def edit_report(**changes):
    file = Path("result/report.json")
    file.write_text(json.dumps(json.loads(file.read_text()) | changes))


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(Path(path).read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, text):
        self.texts += [text] if text.strip() else []


def test_evaluate_shows_what_a_registration_gained(run):
    assert run(f"evaluate {LABELS} {LANDMARKS} -o before.json")[0] == 0
    code, printed = run(f"evaluate result {LABELS} {LANDMARKS} -o after.csv")
    before = json.loads(Path("before.json").read_text())
    rows = csv.DictReader(Path("after.csv").read_text("utf-8-sig").splitlines())
    after = {(row["measure"], row["of"]): float(row["value"]) for row in rows}
    assert code == 0 and before["folding"] is None
    assert after["dice", "mean"] > before["mean"]["dice"] + 0.1
    assert after["landmark_error_mm", "mean"] < 0.4 * before["landmark_error_mm"]["mean"]
    assert f"Mean Dice {after['dice', 'mean']:.3f}" in " ".join(printed.split())
    report = json.loads(Path("result/report.json").read_text())
    assert after["min_jacobian", ""] == pytest.approx(report["folding"]["min_jacobian"])


def test_evaluate_reads_another_tools_transform(run):
    gpureg.export_transform(
        gpureg.load_transform("result/transform.gpureg"), "warp.nii", "itk-field"
    )
    run(f"evaluate result {LANDMARKS} -o own.json")
    assert run(f"evaluate warp.nii {LANDMARKS} -o itk.json")[0] == 0
    own, itk = (json.loads(Path(f"{name}.json").read_text()) for name in ("own", "itk"))
    assert itk["landmark_error_mm"] == pytest.approx(own["landmark_error_mm"], abs=0.05)


def test_a_report_is_one_file_in_which_names_stay_text(run):
    name = "<b>&amp;$x$.nii"
    shutil.copy("moving.nii", "a&amp;$x$.nii")
    edit_report(warnings=[name])
    assert run(f"figure result -o report.html {LABELS} --moving a&amp;$x$.nii")[0] == 0
    page = Page("report.html")
    assert {name, "a&amp;$x$.nii registered to fixed.nii", "Mean Dice"} <= set(page.texts)
    assert not {"b", "script", "link"} & {tag for tag, _ in page.tags}
    sources = [attributes["src"] for tag, attributes in page.tags if tag == "img"]
    assert len(sources) == 3 and all(source.startswith("data:image/") for source in sources)
    change = page.texts.index("0.37")
    assert page.texts[change - 4 : change] == ["1", "flow", "13", "step"]


def test_a_report_says_what_the_stages_decided(scans, tmp_path):
    inputs, text = QualityInputs(scans / "result"), "flow: a <b>smaller</b> step"
    report, preset = inputs.run_record()
    report["decisions"] = [{"text": text}]
    page, style = tmp_path / "a.html", Style(before=False, overlays=("grid",))
    save_report(inputs.subject(), page, report, preset, inputs.evaluation(), style)
    assert text in Page(page).texts


def test_a_figure_needs_no_pyplot_or_qt(scans, tmp_path):
    program = (
        "import atexit, sys; from gpureg.cli.app import main\n"
        "atexit.register(lambda: print({'matplotlib.pyplot', 'qtpy'} & set(sys.modules)))\n"
        "main()"
    )
    words = [sys.executable, "-c", program, "figure", scans / "result", "-o", tmp_path / "a.svg"]
    assert subprocess.run(words, capture_output=True, text=True, check=True).stdout == "set()\n"
    assert ">Before<" in (tmp_path / "a.svg").read_text("utf-8")


def test_images_that_have_moved_can_be_given(run):
    edit_report(sources={"fixed": "gone.nii", "moving": "moving.nii"})
    assert run("figure result -o a.png") == (
        1, "error: the fixed image is no longer at gone.nii: give it with --fixed\n",
    )  # fmt: skip
    assert run("figure result -o a.png --fixed fixed.nii --dpi 50") == (0, "")
    code, printed = run("evaluate result")
    assert code == 0 and "whole grid" in printed and "Folded voxels" in printed


@pytest.mark.parametrize(
    ("words", "report", "message"),
    [
        ("evaluate", {}, "nothing to evaluate"),
        ("evaluate .", {}, "not a result folder"),
        ("evaluate result -o a.xls", {}, ".csv or .json"),
        ("evaluate result -o result/report.json", {}, "is also an input"),
        (f"evaluate {LANDMARKS} -o fixed.csv", {}, "is also an input"),
        ("evaluate --labels fixed.nii moving.nii", {}, "holds fractions"),
        ("evaluate --landmarks fixed.nii moving.nii", {}, "--landmarks needs points"),
        ("figure result -o a.bmp", {}, "choose .png, .svg, .pdf or .html"),
        ("figure result -o a.png --overlay arrows", {}, "choose grid, contours, jacobian"),
        ("figure result -o a.png --dpi 90000", {}, "from 30 to 1200"),
        ("figure result/transform.gpureg -o a.png", {}, "not on record"),
        ("figure result/transform.gpureg -o a.html", {}, "needs a result folder"),
        ("figure result -o a.html", {"version": 99}, "format version 99"),
        ("figure result -o a.html", {"stages": [{}]}, "damaged at stages.0.method"),
    ],
)
def test_bad_input_gets_one_line(run, words, report, message):
    edit_report(**report)
    code, printed = run(words)
    assert code == 1 and message in printed and printed.count("\n") == 1
    assert not list(Path().glob("a.*"))
