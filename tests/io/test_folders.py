"""A folder holds one whole result of each kind, and only files that we wrote are ever removed."""

import errno
import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from gpureg import GpuregError, InputError
from gpureg.cohort.study import Study
from gpureg.errors import collect_warnings
from gpureg.io import folders
from gpureg.io.files import check_outputs, writing
from gpureg.io.folders import LEDGER, replacing
from gpureg.io.locks import locked

_WAITS_WHILE_WRITING = """
import sys
from gpureg.io.files import writing
with writing(sys.argv[1]) as file:
    file.write_text("slow")
    print(flush=True)
    sys.stdin.read()
"""


def save(folder, kind="run", inputs=(), **files):
    with replacing(folder, kind, inputs) as scratch:
        for name, text in files.items():
            (scratch / name).write_text(text)


def held(folder):
    return {file.name: file.read_text() for file in folder.iterdir() if file.name != LEDGER}


def test_a_result_replaces_the_last_of_its_kind_and_nothing_else(tmp_path):
    (tmp_path / "notes").write_text("mine")
    save(tmp_path, "other", theirs="0", shared="0")
    save(tmp_path, a="1", stale="1", edited="1", read="1", shared="1")
    (tmp_path / "edited").write_text("2")
    with collect_warnings() as warnings:
        save(tmp_path, inputs=[tmp_path / "read"], a="3")
    kept = {"notes": "mine", "theirs": "0", "shared": "1", "edited": "2"}
    assert held(tmp_path) == kept | {"a": "3", "read": "1"}
    assert len(warnings) == 1 and "edited is from an earlier run" in warnings[0]
    save(tmp_path, a="4")
    assert held(tmp_path) == kept | {"a": "4"}


def test_an_input_is_not_written_over(tmp_path):
    save(tmp_path, a="1", b="1")
    with pytest.raises(InputError, match="also an input"):
        save(tmp_path, inputs=[tmp_path / "b"], a="2", b="2")
    assert held(tmp_path) == {"a": "1", "b": "1"}


def test_a_list_of_files_reaches_nothing_outside_its_folder(tmp_path):
    save(tmp_path, outside="1")
    files = json.loads((tmp_path / LEDGER).read_text())["results"]["run"]
    results = {"run": {"../outside": files["outside"], str(tmp_path / "outside"): files["outside"]}}
    (tmp_path / "out").mkdir()
    for text in json.dumps({"version": 1, "results": results}), "[1", '{"version": 1}':
        (tmp_path / "out" / LEDGER).write_text(text)
        save(tmp_path / "out", a="2")
        assert (tmp_path / "outside").exists() and held(tmp_path / "out") == {"a": "2"}


@pytest.mark.parametrize("failing", range(8))
def test_a_failure_at_any_move_brings_the_earlier_result_back(tmp_path, monkeypatch, failing):
    save(tmp_path, a="1", b="1", c="1")
    calls, replace = iter(range(99)), Path.replace

    def unreliable(file, place):
        if next(calls) == failing:
            raise OSError(errno.EACCES, "In use by another program")
        return replace(file, place)

    monkeypatch.setattr(Path, "replace", unreliable)
    with pytest.raises(GpuregError, match="in use"):
        save(tmp_path, a="2", b="2", d="2")
    assert held(tmp_path) == {"a": "1", "b": "1", "c": "1"}


def test_saves_at_the_same_moment_do_not_mix(tmp_path):
    results = [{name: str(n) for name in ("a", "b", "c", f"own{n}")} for n in range(3)]
    with ThreadPoolExecutor(3) as pool:
        for _ in range(15):
            list(pool.map(lambda files: save(tmp_path, **files), results))
            assert held(tmp_path) in results


def test_a_save_does_not_wait_for_ever(tmp_path, monkeypatch):
    monkeypatch.setattr(folders, "_PATIENCE_SECONDS", 0.05)
    with locked(tmp_path / folders._LOCK), pytest.raises(GpuregError, match="another run"):
        save(tmp_path, a="1")
    assert held(tmp_path) == {}


def test_scratch_is_removed_once_its_writer_is_dead_and_no_sooner(tmp_path):
    (tmp_path / ".partial-mine").mkdir()
    (tmp_path / ".partial-mine" / "notes").touch()
    command = [sys.executable, "-c", _WAITS_WHILE_WRITING, tmp_path / "slow"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        process.stdout.readline()
        save(tmp_path, a="1")
        assert len(list(tmp_path.glob(".*"))) == 2
        process.kill()
    save(tmp_path, a="2")
    assert [folder.name for folder in tmp_path.glob(".*")] == [".partial-mine"]


def test_a_second_study_is_refused_while_the_first_runs(tmp_path):
    with Study(tmp_path) as first:
        (first.results / "a").write_text("1")
        with pytest.raises(InputError, match="another study"), Study(tmp_path):
            pass
    assert held(tmp_path) == {"a": "1"}


def test_a_writer_that_wrote_nothing_replaces_nothing(tmp_path):
    (tmp_path / "a").write_text("1")
    with pytest.raises(GpuregError, match="may be full"), writing(tmp_path / "a") as file:
        file.touch()
    assert held(tmp_path) == {"a": "1"}


@pytest.mark.parametrize("name", ["a" * 300, "a\0b", "file/below"])
def test_an_impossible_output_is_refused(tmp_path, name):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="cannot write"):
        check_outputs([tmp_path / name], [])
