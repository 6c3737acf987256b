"""Shapes against Open3D and coherent point drift. Times run from arrays to the transform."""

import math
from pathlib import Path

import numpy as np

import gpureg
from benchmarks.harness import THREADS, Bench
from benchmarks.peer_environments import python_for
from benchmarks.skull_cases import FIXED, OTHERS, Skull
from gpureg.geometry.clouds import Cloud

POSES, POINTS, NOISE, OUTLIERS = 3, 20_000, 0.05, 2000


def run(bench: Bench) -> None:
    fixed, rng = Skull.read(bench.data, FIXED), np.random.default_rng(0)
    others = [Skull.read(bench.data, name) for name in OTHERS]
    _ours(fixed, others[0], "affine,currents")  # which loads the kernels
    cases = {
        "a noisy scan of the same skull": [_scanned(fixed, rng).posed(rng) for _ in range(POSES)],
        "another skull": [skull.posed(rng) for skull in others for _ in range(POSES)],
    }
    rows = []
    for case, skulls in cases.items():
        ours = np.array([_ours(fixed, skull, "rigid") for skull in skulls])
        theirs = np.array([_peer(bench, "open3d", fixed, skull) for skull in skulls])
        for name, runs in ("rigid", ours), ("Open3D", theirs):
            rows.append([case, name, *runs.mean(axis=0), np.median(runs[:, 0])])
    drifts = []
    for skull in (skull.posed(rng) for skull in others):
        start = gpureg.register(fixed.mesh, skull.mesh, stages="similarity").transform.matrix
        peer = _peer(bench, "cpd", fixed, skull, start=start)
        drifts.append([_ours(fixed, skull, "affine,currents"), peer])
    for name, runs in zip(("affine,currents", "pycpd"), np.swapaxes(drifts, 0, 1), strict=True):
        rows.append(["another skull, deformed", name, *runs.mean(axis=0), np.median(runs[:, 0])])
    header = ["Case", "Method", "Mean landmark error mm", "Seconds", "Median over poses mm"]
    bench.table("Shapes against peers", header, rows)
    bench.say("pycpd is handed our similarity transform, whose time it is not charged.\n")
    for mine, peer in zip(rows[::2], rows[1::2], strict=True):
        bench.target(f"{mine[0]}: error over {peer[1]}'s", mine[2] / peer[2], at_most=1)
    bench.target("deformed: pycpd's time over ours", rows[-1][3] / rows[-2][3], at_least=5)


def _scanned(skull: Skull, rng: np.random.Generator) -> Skull:
    """Other points of three quarters of it, with noise and outliers."""
    part = skull.cut(rng.normal(size=3))
    points = Cloud.of(part.mesh, POINTS, rng).points + rng.normal(0, NOISE, (POINTS, 3))
    outliers = rng.uniform(points.min(axis=0), points.max(axis=0), (OUTLIERS, 3))
    return Skull(gpureg.Points(np.vstack([points, outliers])), part.landmarks, part.remains)


def _ours(fixed: Skull, moving: Skull, stages: str) -> tuple[float, float]:
    result = gpureg.register(fixed.mesh, moving.mesh, stages=stages)
    return moving.error(result.transform.map_points(fixed.landmarks)), result.seconds


def _peer(
    bench: Bench, name: str, fixed: Skull, moving: Skull, start: np.ndarray | None = None
) -> tuple[float, float]:
    if not bench.with_peers:
        return math.nan, math.nan
    folder, script = bench.folder(), Path(__file__).parents[1] / "peers" / f"run_{name}.py"
    np.savez(
        folder / "case.npz", fixed=fixed.mesh.vertices, moving=moving.mesh.vertices,
        landmarks=fixed.landmarks, start=np.eye(4) if start is None else start,
    )  # fmt: skip
    threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), str(THREADS))
    files = folder / "case.npz", folder / "out.npz"
    bench.process(python_for(name), script, *files, folder=folder, **threads)
    with np.load(files[1]) as out:
        return moving.error(out["landmarks"]), float(out["seconds"])
