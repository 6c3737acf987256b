"""What a stage decides for itself is told, saved, and decided afresh in a replay."""

import json
import tomllib
from pathlib import Path

import numpy as np
import pytest

import gpureg
import phantoms
from gpureg.cli import main
from gpureg.methods.method import Decision
from gpureg.run.preset_files import load_preset
from gpureg.run.report_file import read_report
from run import deciding

PAIR = phantoms.pair(grid=phantoms.centred_grid((12, 12, 12), 6))
SAMPLE = Path(__file__).parents[1] / "stored" / "preset-2.toml"


@pytest.fixture(autouse=True)
def deciding_stage(monkeypatch):
    deciding.install(monkeypatch)


def prepare(**options):
    return gpureg.prepare(*PAIR, stages="flow", settings=deciding.SETTINGS, **options)


def test_decisions_are_collected_as_the_run_goes():
    counts = []
    run = prepare(on_progress=lambda _: counts.append(len(run.decisions)))
    assert [str(decision) for decision in run.run().decisions] == deciding.LINES
    assert counts == [2] * 6 + [3]


def test_they_are_saved_beside_the_values_that_were_asked_for(tmp_path):
    result = prepare().run()
    result.save(tmp_path)
    (stage,) = tomllib.loads((tmp_path / "preset.toml").read_text())["stages"]
    assert stage["iterations"] == [2, 1]
    assert stage["decisions"][0]["values"] == {"iterations": [2, 2, 2, 1]}
    saved = load_preset(tmp_path / "preset.toml")
    assert saved.stages[0].decisions == result.preset.stages[0].decisions
    report = json.loads((tmp_path / "report.json").read_text())
    assert report["decisions"] == result.report["decisions"]
    assert report["decisions"][2]["values"] == {"fluid_sigma": 1.5, "radius": 3}
    assert [d["text"] for d in read_report(tmp_path / "report.json")["decisions"]] == deciding.LINES


def test_a_replay_decides_afresh_and_can_be_tuned_on_an_added_level(tmp_path):
    run = prepare(on_progress=lambda now: now.position == (0, 2, 0) and run.set("flow.step", 0.1))
    result = run.run()
    result.save(tmp_path)
    file = tmp_path / "preset.toml"
    file.write_text(file.read_text().replace("It has ended", "Stale").replace("2.5", "9.0"))
    replay = gpureg.prepare(*PAIR, preset=file)
    assert not replay.decisions
    assert replay.run().decisions == result.decisions
    np.testing.assert_array_equal(replay.wait().transform.matrix, result.transform.matrix)
    step = result.preset.stages[0].settings.step
    assert result.transform.matrix[0, 3] == pytest.approx(5 * step + 2 * 0.1)


@pytest.mark.parametrize("flags", [[], ["-q"]])
def test_the_command_prints_them(tmp_path, capsys, flags):
    gpureg.write(PAIR[0], image := str(tmp_path / "a.nii"))
    words = ["--stages", "flow", "--set", "flow.iterations=2x1", "-o", str(tmp_path / "out")]
    with pytest.raises(SystemExit):
        main(["register", image, image, *words, *flags])
    assert capsys.readouterr().out.splitlines()[1:-2] == ([] if flags else deciding.LINES)


def test_the_version_2_sample_keeps_its_record():
    (stage,) = load_preset(SAMPLE).stages
    assert stage.settings.iterations == (2, 1) and stage.changes[0].level == 2
    assert stage.decisions[0].values == {"iterations": (2, 2, 2, 1)}
    assert stage.decisions[2] == Decision("It is noisy.", {"fluid_sigma": 1.5, "radius": 3}, 3)


@pytest.mark.parametrize(("old", "new"), [("reason =", "why ="), ("level = 3", 'level = "3"')])
def test_a_damaged_record_is_refused(tmp_path, old, new):
    (file := tmp_path / "p.toml").write_text(SAMPLE.read_text().replace(old, new))
    with pytest.raises(gpureg.InputError, match=r"p\.toml.*each decision needs"):
        load_preset(file)
