"""Ctrl-C, a request to terminate, a closed folder and a damaged cache: one line, or recovery."""

import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

from cohort import studies
from gpureg.backends.cpu.jit import kernel
from gpureg.cli.process import plain_endings
from gpureg.interrupts import uninterrupted

posix_only = pytest.mark.skipif(sys.platform == "win32", reason="it sends POSIX signals")

_SIGNALLED_WHILE_WRITING = """
import signal, sys, time
from gpureg.cli.process import orderly_interrupts
from gpureg.io.files import writing

class Swallowing:
    def __del__(self):
        signal.raise_signal(int(sys.argv[2]))

signal.signal(signal.SIGINT, signal.default_int_handler)
with orderly_interrupts(), writing(sys.argv[1]) as file:
    file.write_text("half")
    Swallowing()
    for _ in range(1000):
        time.sleep(0.01)
"""


@pytest.fixture
def ctrl_c():
    """A test that runs in the background inherits a handler that ignores it."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield lambda: signal.raise_signal(signal.SIGINT)
    signal.signal(signal.SIGINT, before)


def _double(values):
    values[0] *= 2


def test_an_interrupt_waits_for_the_end_of_the_block(ctrl_c):
    steps = []
    with pytest.raises(KeyboardInterrupt), uninterrupted():
        ctrl_c()
        steps.append("finished")
    assert steps and signal.getsignal(signal.SIGINT) is signal.default_int_handler


@posix_only
@pytest.mark.parametrize(("number", "word"), [(2, "interrupted"), (15, "terminated")])
def test_a_signal_leaves_nothing_behind_even_if_python_drops_it(tmp_path, number, word):
    command = [sys.executable, "-c", _SIGNALLED_WHILE_WRITING, tmp_path / "a", str(number)]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 128 + number and not list(tmp_path.iterdir())
    assert done.stderr.startswith(word) and done.stderr.count("\n") == 1


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr("numba.core.config.CACHE_DIR", str(tmp_path))
    return tmp_path


def test_ctrl_c_inside_the_compiler_is_not_lost(cache, monkeypatch, ctrl_c):
    from numba.core.codegen import JITCodeLibrary

    # LLVM calls this from C once it has made a module's code.
    store = JITCodeLibrary.__setattr__

    def interrupting(library, name, value):
        if name == "_compiled" and value:
            ctrl_c()
        store(library, name, value)

    monkeypatch.setattr(JITCodeLibrary, "__setattr__", interrupting)
    double, values = kernel(_double), np.ones(1)
    with pytest.raises(KeyboardInterrupt):
        double(values)
    double(values)
    assert values[0] == 2


@pytest.mark.parametrize("ending", ["nbc", "nbi"])
@pytest.mark.parametrize(
    "damage",
    [lambda b: b"", lambda b: b[: len(b) // 2], lambda b: b[:100] + bytes(300) + b[400:]],
    ids=["empty", "half", "zeroed"],
)
def test_a_damaged_cache_is_mended(cache, ending, damage):
    values = np.ones(1)
    kernel(_double)(values)
    (file,) = cache.rglob(f"*.{ending}")
    file.write_bytes(damage(file.read_bytes()))
    for hits in 0, 1:
        double = kernel(_double)
        double(values)
        assert sum(double.stats.cache_hits.values()) == hits
    assert values[0] == 8


def test_a_refusal_by_the_system_is_one_line(capsys):
    with pytest.raises(SystemExit, match="1"), plain_endings():
        raise PermissionError(13, "Permission denied", "shut/a.nii")
    assert capsys.readouterr().err == "error: shut/a.nii: permission denied\n"


@posix_only
@pytest.mark.parametrize(("number", "word"), [(2, "interrupted"), (15, "terminated")])
def test_a_signal_to_a_study_and_its_workers(tmp_path, ctrl_c, number, word):
    first, second = (subject["image"] for subject in studies.subjects(tmp_path, 2))
    rows = [{"id": f"p{n}", "fixed": first, "moving": second} for n in range(200)]
    words = ["batch", studies.table(tmp_path / "pairs.csv", rows), "-o", tmp_path / "out"]
    command = [sys.executable, "-m", "gpureg", *words, "--workers", "1", *studies.QUICK_WORDS]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, process_group=0) as process:
        while not list(tmp_path.glob("out/*/pair.json")) and process.poll() is None:
            time.sleep(0.02)
        os.killpg(process.pid, number)
        said = process.stderr.read()
    assert process.returncode == 128 + number and said.startswith(word) and said.count("\n") == 1
    assert not list(tmp_path.glob("out/**/.*"))
