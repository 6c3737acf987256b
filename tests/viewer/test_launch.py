"""`gpureg demo` and `gpureg view`, as whole processes."""

import subprocess
import sys

import imageio.v3 as iio
import napari
import pytest

import gpureg
import phantoms
from gpureg.cli import main
from gpureg.problem.inputs import Pair
from gpureg.run.job import Job, Nudge
from gpureg.run.preset import Preset
from gpureg.run.work import Work, save_work
from napari_gpureg import launch


@pytest.fixture
def files(tmp_path):
    paths = tmp_path / "fixed.nii.gz", tmp_path / "moving.nii.gz"
    for volume, path in zip(phantoms.pair(), paths, strict=True):
        gpureg.write(volume, path)
    return paths


def demo(*arguments):
    command = [sys.executable, "-m", "gpureg", "demo", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, check=False)


def test_the_demo_writes_its_results_and_screenshots(files, tmp_path):
    done = demo(*files, "--output", output := tmp_path / "demo")
    assert done.returncode == 0, done.stderr
    assert "PyQt5" not in done.stdout + done.stderr and "Verdict: good" in done.stdout
    transform = gpureg.load_transform(output / "transform.gpureg")
    assert phantoms.mean_error(transform, phantoms.wave, gpureg.read(files[0])) < 1
    before, after = (iio.imread(output / name).astype(int) for name in ("before.png", "after.png"))
    middle = slice(100, 350), slice(100, 400)
    assert before[middle].std() > 30 and abs(after - before)[middle].mean() > 2


def test_the_demo_refuses_a_bad_file_in_one_line(files, tmp_path):
    files[1].write_bytes(b"short")
    done = demo(*files, "--output", tmp_path / "demo")
    assert done.returncode == 1 and "Traceback" not in done.stderr
    assert "moving.nii.gz" in done.stderr.splitlines()[-1] and not (tmp_path / "demo").exists()


def test_view_opens_the_dock_on_the_files(rig, files, monkeypatch):
    monkeypatch.setattr(napari, "Viewer", lambda **_: rig.viewer)
    monkeypatch.setattr(launch.napari, "run", rig.rest)
    with pytest.raises(SystemExit, match="0"):
        main(["view", *map(str, files)])
    assert [layer.name for layer in rig.dock.setup.choices.main.both] == ["fixed", "moving"]


def test_view_opens_saved_work(rig, files, monkeypatch, tmp_path, capsys):
    job = Job(Pair(*phantoms.pair()), nudge=Nudge(shift=(3, 0, 0)))
    save_work(Work(job, Preset.of("rigid")), path := tmp_path / "study.gpuregwork")
    monkeypatch.setattr(napari, "Viewer", lambda **_: rig.viewer)
    monkeypatch.setattr(launch.napari, "run", rig.rest)
    with pytest.raises(SystemExit, match="0"):
        main(["view", str(path)])
    assert rig.dock.setup.start.job.nudge == job.nudge and not rig.errors()
    with pytest.raises(SystemExit, match=r"[12]"):
        main(["view", str(path), str(files[1])])
    assert "give it alone" in capsys.readouterr().err
