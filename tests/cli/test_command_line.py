import json
import os
import re
import subprocess
import sys

import nibabel as nib
import numpy as np
import pytest

import gpureg
import phantoms
from gpureg.cli import main
from gpureg.cli.progress_bar import progress_bar
from gpureg.methods.catalogue import METHOD_NAMES


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs `gpureg` beside a pair of images; gives the exit code and what it printed."""
    monkeypatch.chdir(tmp_path)
    fixed, moving = phantoms.pair()
    gpureg.write(fixed, "fixed.nii.gz")
    gpureg.write(moving, "moving.nii.gz")
    gpureg.write(fixed.with_data(0 * fixed.data), "constant.nii")
    gpureg.write(gpureg.Volume(fixed.data[:, :, 18]), "slice.nii")
    (tmp_path / "broken.nii").write_text("not an image")

    def run(line):
        with pytest.raises(SystemExit) as ended:
            main(line.split())
        return ended.value.code, capsys.readouterr()

    return run


def test_register_apply_and_export(command, tmp_path):
    assert command("register fixed.nii.gz moving.nii.gz -o out --set flow.step=0.8")[0] == 0
    names = {file.name for file in (tmp_path / "out").iterdir()}
    assert names == {
        "warped.nii.gz", "transform.gpureg", "preset.toml", "report.json", "offsets.nii.gz",
        "gpureg-files.json",
    }  # fmt: skip
    fixed, warped = (nib.load(name).get_fdata() for name in ("fixed.nii.gz", "out/warped.nii.gz"))
    assert np.corrcoef(fixed.ravel(), warped.ravel())[0, 1] > 0.99
    report = json.loads((tmp_path / "out/report.json").read_text())
    assert [stage["method"] for stage in report["stages"]] == ["affine", "flow"]
    assert "step = 0.8" in (tmp_path / "out/preset.toml").read_text()

    assert command("apply out/transform.gpureg moving.nii.gz -o again.nii")[0] == 0
    np.testing.assert_allclose(nib.load("again.nii").get_fdata(), warped, atol=1e-3)
    assert command("export out/transform.gpureg -o field.nii --format itk-field")[0] == 0
    assert nib.load("field.nii").shape == (*fixed.shape, 1, 3)


def test_the_verdict_is_printed_and_only_strict_fails_by_it(command, tmp_path):
    fixed = gpureg.read("fixed.nii.gz")
    gpureg.write(fixed.with_data(np.random.default_rng(0).random(fixed.shape, "f4")), "noise.nii")
    status, printed = command("register fixed.nii.gz moving.nii.gz -o out --stages affine --strict")
    assert status == 0 and printed.out.splitlines()[-1].startswith("Verdict: good: ")
    bad = "register fixed.nii.gz noise.nii -o bad --stages translation"
    status, printed = command(f"{bad} --strict -q")
    assert status == 4 and not printed.out and "error: the verdict is failed" in printed.err
    assert json.loads((tmp_path / "bad/report.json").read_text())["verdict"]["level"] == "failed"
    status, printed = command(bad)
    assert status == 0 and "Verdict: failed: " in printed.out


def test_what_auto_chose_is_printed_unless_quiet(command, tmp_path):
    status, printed = command("register fixed.nii.gz moving.nii.gz -o out --stages auto")
    choices = json.loads((tmp_path / "out/report.json").read_text())["choices"]
    assert status == 0 and choices and "\n".join(choices) in printed.out
    assert not command("register fixed.nii.gz moving.nii.gz -o out --preset auto -q")[1].out


def test_a_run_with_a_start_keeps_it_for_the_replay(command, tmp_path):
    command("register fixed.nii.gz moving.nii.gz -o first --stages rigid")
    command(
        "register fixed.nii.gz moving.nii.gz -o second --stages flow --init first/transform.gpureg"
    )
    replay = "--preset second/preset.toml --init second/start.gpureg"
    assert command(f"register fixed.nii.gz moving.nii.gz -o third {replay}")[0] == 0
    second, third = (nib.load(f"{name}/warped.nii.gz").get_fdata() for name in ("second", "third"))
    np.testing.assert_array_equal(second, third)
    command("register fixed.nii.gz moving.nii.gz -o third --stages rigid")
    assert not (tmp_path / "third/start.gpureg").exists()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("missing.nii moving.nii.gz", "missing.nii"),
        ("broken.nii moving.nii.gz", "broken.nii"),
        ("constant.nii moving.nii.gz", "constant.nii is constant"),
        ("slice.nii moving.nii.gz", "slice.nii is 2D"),
        ("fixed.nii.gz moving.nii.gz --set flow.nope=1", "no parameter 'nope'"),
        ("fixed.nii.gz moving.nii.gz --set flow.step=-1", "from 0.01 to 1"),
        ("fixed.nii.gz moving.nii.gz --set flow.step", "STAGE.NAME=VALUE"),
        ("fixed.nii.gz moving.nii.gz --preset nope", "nope"),
        ("fixed.nii.gz moving.nii.gz --backend tpu", "unknown backend"),
        ("fixed.nii.gz moving.nii.gz --device -1", "a GPU's number"),
        ("fixed.nii.gz moving.nii.gz --channel-metric mi", "0 --channel pairs but 1 metrics"),
        (
            "fixed.nii.gz moving.nii.gz --stages transport --channel constant.nii moving.nii.gz",
            "channels (constant.nii, moving.nii.gz) would be ignored by transport: add ",
        ),
        ("fixed.nii.gz out/warped.nii.gz", "also an input"),
    ],
)
def test_bad_input_gets_one_line_and_touches_nothing(command, tmp_path, arguments, cause):
    (tmp_path / "out").mkdir()
    (tmp_path / "out/warped.nii.gz").write_text("earlier")
    code, printed = command(f"register {arguments} -o out")
    assert code == 1
    assert printed.err.startswith("error: ")
    assert cause in printed.err
    assert printed.err.count("\n") == 1
    assert [file.read_text() for file in (tmp_path / "out").iterdir()] == ["earlier"]


def test_each_channel_gets_its_weight_and_metric(command, monkeypatch):
    def refuse(request):
        raise gpureg.InputError(str([(pair.weight, pair.metric) for pair in request.job.channels]))

    monkeypatch.setattr("gpureg.run.api.plan", refuse)
    first = "--channel fixed.nii.gz moving.nii.gz --channel-weight 2 --channel-metric="
    second = "--channel moving.nii.gz fixed.nii.gz --channel-weight 3 --channel-metric mi"
    _, printed = command(f"register fixed.nii.gz moving.nii.gz -o out {first} {second}")
    assert "[(2.0, ''), (3.0, 'mi')]" in printed.err


def test_the_help_names_every_stage(command):
    printed = re.sub(r"\s", "", command("register --help")[1].out)
    assert ",".join(METHOD_NAMES) in printed


def test_doctor_names_the_backend_and_runs_kernels(command):
    code, printed = command("doctor")
    assert code == 0
    assert "Backend" in printed.out
    assert "FAILED" not in printed.out


def test_the_progress_bar_shows_text_as_it_is(capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    with progress_bar() as show:
        show(0.5, "[bold]flow")
    assert "[bold]flow" in capsys.readouterr().err


def test_a_name_that_the_console_cannot_spell_is_no_error(command):
    words = "-m", "gpureg", "register", "slice.nii", "slice.nii", "--stages", "rigid", "-o", "脑"
    narrow = os.environ | {"PYTHONIOENCODING": "cp1252"}
    assert b"wrote \\u8111" in subprocess.check_output([sys.executable, *words], env=narrow)


def imported_by(code):
    script = f"import sys\n{code}\nprint(*sys.modules)"
    return set(subprocess.check_output([sys.executable, "-c", script], text=True).split())


def test_help_imports_no_numerics():
    assert not imported_by("import gpureg.cli") & {"numpy", "numba", "pydantic"}


def test_the_public_names_exist_and_import_no_qt():
    assert not imported_by("from gpureg import *") & {"qtpy", "PyQt5", "PyQt6", "napari"}
