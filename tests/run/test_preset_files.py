from dataclasses import replace
from pathlib import Path

import pytest

from gpureg import InputError
from gpureg.run.preset import Change, Position
from gpureg.run.preset_files import load_preset, save_preset

SAMPLE = Path(__file__).parents[1] / "stored" / "preset-1.toml"


def test_the_version_1_sample_keeps_its_settings_and_tuning():
    preset = load_preset(SAMPLE)
    affine, flow = preset.stages
    assert (preset.seed, preset.stop_after) == (5, Position(1, 1, 7))
    assert (affine.method, affine.settings.metric) == ("affine", "correlation")
    assert (flow.method, flow.settings.step, flow.settings.iterations) == ("flow", 0.4, (30, 20))
    assert flow.changes == (Change(0, 9, "step", 0.25), Change(1, 2, "iterations", (30, 12)))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_round_trip_through_any_editor(tmp_path, encoding):
    preset = replace(load_preset(SAMPLE), description='Müller\n(Transform "x")')
    save_preset(preset, file := tmp_path / "a, b.toml")
    file.write_text(file.read_text("utf-8"), encoding, newline="\r\n")
    assert load_preset(file) == preset


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("version = 1", "version = 3", "format version 3.*upgrade"),
        ("seed = 5", "sead = 5", "unknown keys: sead"),
        ("seed = 5", "seed = " + "[" * 50_000, "nested too deeply"),
        ('"flow"', '"os.system"', "unknown stage"),
    ],
    ids=["newer", "misspelt", "nested", "code"],
)
def test_refusals(tmp_path, old, new, message):
    (tmp_path / "p.toml").write_text(SAMPLE.read_text().replace(old, new))
    with pytest.raises(InputError, match=rf"p\.toml.*{message}"):
        load_preset(tmp_path / "p.toml")
