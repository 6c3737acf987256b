"""A write that fails or is cut short leaves earlier results as they were."""

import errno
import subprocess
import sys

import numpy as np
import pytest

import format_cases as cases
import gpureg
from gpureg.io.files import staging, writing

_KILLED_WHILE_WRITING = """
import sys, numpy, gpureg
from gpureg.io.images import nifti

def save_half(image, path):
    path.write_bytes(image.to_bytes()[:400])
    print("writing", flush=True)
    sys.stdin.read()

nifti.save = save_half
gpureg.write(gpureg.Volume(numpy.ones((9, 9, 9))), sys.argv[1])
"""

_DISK_FULL = """
import resource, signal, sys, numpy, gpureg
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (3000, 3000))
volume = gpureg.Volume(numpy.random.default_rng(0).random((90, 90, 1)) * 200)
for path in sys.argv[1:]:
    try:
        gpureg.write(volume, path)
    except gpureg.GpuregError as error:
        print(error)
"""


def _visible(folder):
    return {file.name: file.read_bytes() for file in folder.glob("[!.]*")}


def test_a_kill_in_mid_write(tmp_path):
    gpureg.write(cases.noise(gpureg.Grid((4, 4, 4))), tmp_path / "a.nii")
    before = _visible(tmp_path)
    command = [sys.executable, "-c", _KILLED_WHILE_WRITING, tmp_path / "a.nii"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        assert process.stdout.readline().strip() == b"writing"
        process.kill()
    assert _visible(tmp_path) == before


@pytest.mark.skipif(sys.platform == "win32", reason="a full disk is imitated by a POSIX limit")
def test_a_full_disk_in_every_format(tmp_path):
    files = [tmp_path / f"a{ending}" for ending in gpureg.io.images.volumes.WRITERS]
    for file in files:
        gpureg.write(gpureg.Volume(np.ones((3, 3))), file)
    before = _visible(tmp_path)
    command = [sys.executable, "-B", "-c", _DISK_FULL, *files]
    said = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    assert _visible(tmp_path) == before and len(list(tmp_path.iterdir())) == len(before)
    assert [line.startswith("cannot write") for line in said] == [True] * len(files)


@pytest.mark.parametrize(
    ("error", "seen"),
    [
        (KeyboardInterrupt(), KeyboardInterrupt),
        (OSError(errno.ENOSPC, "No space"), gpureg.GpuregError),
    ],
)
def test_a_folder_of_results_is_written_whole_or_not_at_all(tmp_path, error, seen):
    (tmp_path / "first.txt").write_text("old")
    with pytest.raises(seen), staging(tmp_path) as scratch:
        with writing(scratch / "first.txt") as file:
            file.write_text("new")
        raise error
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("first.txt", "old")]
