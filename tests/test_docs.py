"""The manual's examples run, its links lead somewhere, and its references are complete."""

import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
import typer

import gpureg
import phantoms
from gpureg.cli import main
from gpureg.cli.app import app
from scripts import make_parameter_reference

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
# These open a window and wait for the user; the viewer's own tests cover them.
INTERACTIVE = ("view", "demo")

every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)


@pytest.fixture(scope="module")
def starting_files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("docs")
    for name, volume in zip(("fixed", "moving"), phantoms.pair(), strict=True):
        labels = np.digitize(volume.data, (30, 85, 115)).astype(np.uint8)
        gpureg.write(volume, folder / f"{name}.nii.gz")
        gpureg.write(volume.with_data(labels), folder / f"{name}_labels.nii.gz")
    gpureg.register(folder / "fixed.nii.gz", folder / "moving.nii.gz").save(folder / "result")
    return folder


def examples(page):
    return re.findall(r"^```(python|sh)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


@pytest.mark.parametrize("page", [p for p in PAGES if examples(p)], ids=lambda page: page.stem)
def test_examples_run(page, starting_files, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(starting_files, tmp_path / "work"))
    names = {"__name__": "example"}
    for language, code in examples(page):
        if language == "python":
            exec(code, names)
            continue
        for line in code.replace("\\\n", " ").splitlines():
            words = shlex.split(line, comments=True)
            if words[:1] == ["gpureg"] and words[1] not in INTERACTIVE:
                with pytest.raises(SystemExit) as ended:
                    main(words[1:])
                assert ended.value.code == 0, line


@every_page
def test_links_lead_to_files_and_headings(page):
    for target, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", page.read_text("utf-8")):
        file = page.parent / target if target else page
        assert file.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", file.read_text("utf-8").lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", text).replace(" ", "-") for text in headings]


def test_the_parameter_reference_is_current():
    assert make_parameter_reference.PAGE.read_text("utf-8") == make_parameter_reference.text()


def test_every_public_name_and_command_is_documented():
    python, commands = (
        (ROOT / "docs" / name).read_text("utf-8") for name in ("python.md", "command-line.md")
    )
    assert [name for name in gpureg.__all__ if f"`{name}" not in python] == []
    assert [
        name for name in typer.main.get_command(app).commands if f"`{name}`" not in commands
    ] == []
