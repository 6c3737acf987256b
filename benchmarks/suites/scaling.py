"""Time and memory at ten times the voxels, and the cost of refusing a file that is past a limit."""

import gzip
import sys
import zipfile
from pathlib import Path

import nibabel as nib
import numpy as np
from scipy import ndimage

import gpureg
from benchmarks.harness import Bench, Run
from gpureg.io import limits
from gpureg.run.memory import estimate_memory
from gpureg.run.request import default_preset

GROWTH = 10
# The command's own exit status must be 1, and its one line must give the cause.
_REFUSED = """
import subprocess, sys
command = [sys.executable, "-m", "gpureg", *sys.argv[2:]]
done = subprocess.run(command, capture_output=True, text=True)
sys.exit(None if done.returncode == 1 and sys.argv[1] in done.stderr else done.stderr or "accepted")
"""


def run(bench: Bench) -> None:
    _growth(bench)
    _refusals(bench)


def _growth(bench: Bench) -> None:
    rows, runs = [], []
    for zoom in GROWTH ** (-1 / 3), 1.0:
        pair = [_zoomed(bench, subject, zoom) for subject in ("01", "02")]
        runs.append(done := bench.register(*pair))
        inputs = gpureg.prepare(*pair).inputs
        estimate = estimate_memory(inputs, default_preset(inputs)) / 1e6
        rows.append((inputs.grids.fixed.size, done.seconds, done.peak_mb, estimate))
    header = "voxels", "seconds", "peak MB", "estimated MB, beyond the program and its inputs"
    bench.table("The default stages at ten times the voxels", header, rows)
    small, large = runs
    bench.target("the growth in time", large.seconds / small.seconds, at_most=12)
    bench.target("the growth in memory", large.peak_mb / small.peak_mb, at_most=12)


def _zoomed(bench: Bench, subject: str, zoom: float) -> Path:
    source = bench.data / "brains" / f"sub{subject}_t1.nii.gz"
    if zoom == 1:
        return source
    volume, file = gpureg.read(source), bench.folder() / source.name
    grid = volume.grid.shrink(1 / zoom)
    to_source = volume.grid.inverse_affine @ grid.affine
    data = ndimage.affine_transform(volume.data, to_source, output_shape=grid.shape, order=1)
    gpureg.write(gpureg.Volume(data, grid), file)
    return file


def _refusals(bench: Bench) -> None:
    folder = bench.folder()
    gpureg.save_transform(
        gpureg.Transform.from_matrix(np.eye(4), gpureg.Grid((9, 9, 9))),
        good := folder / "good.gpureg",
    )
    runs: dict[str, Run] = {}
    for label, (file, cause) in _bad_files(folder).items():
        if file.suffix == ".gpureg":
            command = "export", file, "-o", folder / "out.nii"
        else:
            command = "apply", good, file, "-o", folder / "out.nii"
        runs[label] = bench.process(sys.executable, "-c", _REFUSED, cause, *command)
    rows = [(label, done.seconds, done.peak_mb) for label, done in runs.items()]
    bench.table("Refusals, as whole processes", ("input", "seconds", "peak MB"), rows)
    bench.target("the slowest refusal in seconds", max(row[1] for row in rows), at_most=2)
    bench.target("the largest refusal in MB", max(row[2] for row in rows), at_most=500)


def _bad_files(folder: Path) -> dict[str, tuple[Path, str]]:
    def holding(name: str, content: bytes, size: int | None = None) -> Path:
        with (folder / name).open("wb") as stream:
            stream.write(content)
            stream.truncate(size)  # a hole, which takes no room on the disk
        return folder / name

    def header(side: int) -> bytes:
        claim = nib.Nifti2Header()
        claim.set_data_shape((side,) * 3)
        return claim.binaryblock + bytes(1000)

    with (
        zipfile.ZipFile(folder / "bomb.gpureg", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as bomb,
        bomb.open("transform.json", "w") as stream,
    ):
        for _ in range(600):
            stream.write(b" " * 10**6)
    sizes = b"NDims = 3\nDimSize = 100000 100000 100000\nElementType = MET_FLOAT\n"
    faces = b"ply\nformat binary_little_endian 1.0\nelement vertex 3\nproperty float x\n"
    faces += b"property float y\nproperty float z\nelement face 2000000000\n"
    faces += b"property list uchar int vertex_indices\nend_header\n" + bytes(100)
    return {
        "NIfTI, 100,000 voxels a side": (
            holding("a.nii.gz", gzip.compress(header(100_000))),
            "limit",
        ),
        "NIfTI, 1024 a side, truncated": (holding("b.nii", header(1024)), "truncated"),
        "MetaImage, 100,000 a side": (
            holding("c.mha", sizes + b"ElementDataFile = LOCAL\n0"),
            "limit",
        ),
        "a mesh with two billion faces": (holding("d.ply", faces), "d.ply"),
        "a table past its limit": (
            holding("e.csv", b"x,y,z\n", limits.MAX_TABLE_BYTES + 1),
            "limit",
        ),
        "a zip bomb": (folder / "bomb.gpureg", "would unpack"),
    }
