"""The tools that are run on the `tasks`, and how each peer is set for each kind of data."""

import json
from functools import cache
from pathlib import Path

import numpy as np

import gpureg
from benchmarks.harness import Bench, Run
from benchmarks.suites.release import released
from benchmarks.tasks import TASKS, Case
from gpureg.geometry.intensities import background_value, bounding_box, grow_box

OURS = ("default", "swapped", "release")
_MARGIN = 10  # voxels


def _convexadam(voxel: float, *flags: str, **settings: float) -> tuple[str, ...]:
    return "convexadam", f"--voxel={voxel}", f"--settings={json.dumps(settings)}", *flags


_SHARP, _FLAT = ("-s", "1.2vox", "0.5vox"), "--dimensions=2"
_THICK_SLICES = "--metric=NCC 4x4x1"

PEERS: dict[str, dict[str, tuple[str, ...]]] = {
    # As on brains. Ten slices are too few for its three levels.
    "greedy": {name: ("greedy",) for name in TASKS if name != "cardiac"}
    | {"histology": ("greedy", _FLAT, "--metric=NCC 2x2")},
    "greedy-tuned": {
        "abdomen-mr": ("greedy", _THICK_SLICES, "--levels=100x100x20"),
        "cardiac": ("greedy", _THICK_SLICES, "--linear=", "--levels=100x50"),
        "liver": ("greedy", _THICK_SLICES, "--linear=", "--levels=100x100x20"),
        "mr-us": (
            "greedy", "--metric=WNCC 2x2x2", "--masked", "--levels=",
            "--linear=-dof 6 -ia-identity -n 100x50x0",
        ),
        "histology": (
            "greedy", _FLAT, "--metric=NCC 4x4", "--levels=100x100x50x10", "-s", "6vox", "2vox",
            "--linear=-dof 12 -ia-image-centers -n 100x100x50x0",
        ),
        "mouse-mr": ("greedy", *_SHARP),
        "heads": ("greedy", "--metric=NCC 4x4x4"),
        "fish": ("greedy", "--linear=-dof 12 -ia-image-centers -search 1000 20 0.1 -n 100x50x0"),
        "lung": ("greedy", *_SHARP),
    },
    # It has no linear step and no 2D form. The settings are its authors' for the nearest job.
    "convexadam": {
        "abdomen-mr": _convexadam(
            2, "--centred", grid_sp=4, disp_hw=8, grid_sp_adam=3, lambda_weight=0.6,
            selected_niter=40,
        ),
        "cardiac": _convexadam(2),
        "liver": _convexadam(1.4),
        "mr-us": _convexadam(0.5, disp_hw=6, mind_r=3, mind_d=3),
        "lung": _convexadam(1.5, grid_sp=4, disp_hw=6, lambda_weight=0.65, selected_niter=50),
    },
}  # fmt: skip

TOOLS = (*OURS, *PEERS)


def applies(tool: str, task: str) -> bool:
    return tool in OURS or task in PEERS[tool]


def run_tool(bench: Bench, tool: str, task: str, case: Case) -> Run:
    """One of our runs that had to compile a kernel is repeated."""
    if tool in PEERS:
        name, *options = PEERS[tool][task]
        files = (_for_peers(bench, file) for file in (case.fixed, case.moving))
        return bench.peer(name, *files, *options)
    variables = released(bench) if tool == "release" else {}
    cache_folder = variables.get("PYTHONPATH", Path(gpureg.__file__).parent)
    before = _last_compiled(Path(cache_folder))
    run = bench.gpureg("register", case.fixed, case.moving, **variables)
    if _last_compiled(Path(cache_folder)) > before:
        return bench.gpureg("register", case.fixed, case.moving, **variables)
    return run


def foreground(image: gpureg.Volume) -> np.ndarray:
    background = background_value(image.data)
    return np.ones(image.data.shape, bool) if background is None else image.data != background


@cache
def _for_peers(bench: Bench, file: Path) -> Path:
    """NIfTI, grey with tissue bright, and without the air round it, which we skip too."""
    given = gpureg.read(file)
    image = given.grey()
    values = image.data.astype(np.float32)
    image = image.with_data(values.max() - values if given.rgb else values)
    box = grow_box(bounding_box(foreground(image)), _MARGIN, image.grid.shape)
    gpureg.write(image.crop(box), path := bench.folder() / "image.nii")
    return path


def _last_compiled(source: Path) -> float:
    return max((file.stat().st_mtime for file in source.rglob("*.nbc")), default=0.0)
