"""`currents` on a growing brain, and the particle mesh against the exact sum."""

import math
from pathlib import Path

import numpy as np

import gpureg
from benchmarks.harness import Bench, Run, best_seconds, seconds_of
from gpureg.anatomy import maps_from_labels, surface_of
from gpureg.backends import CPU
from gpureg.quality.measures.folding import folding
from gpureg.quality.measures.overlap import label_overlaps
from gpureg.terms.currents.norm import Current, CurrentsDistance, Kernel
from gpureg.terms.currents.particle_mesh import ParticleMesh

WEEKS = 44, 28
GREY_WHITE_CSF = "prob2", "prob3", "prob1"
# What each surface encloses: as usual, the white one takes in the ventricles and deep grey matter.
SURFACES = {"white": [3, 5, 7, 8, 9], "grey": [2, 3, 5, 7, 8, 9], "cerebellum": [6]}
PARENCHYMA, CEREBELLUM, CORTEX = [2, 3, 7, 8, 9], 6, 2

GRID = gpureg.Grid((160, 224, 160))
CHECKED_VERTICES = 100


def run(bench: Bench) -> None:
    _neonatal(bench)
    _particle_mesh(bench)


def _files(bench: Bench, kind: str) -> list[Path]:
    return [bench.data / "neonatal" / f"week{week}_{kind}.nii.gz" for week in WEEKS]


def _neonatal(bench: Bench) -> None:
    scans, labels = _files(bench, "T2w"), [gpureg.read(file) for file in _files(bench, "labels")]
    maps = [word for kind in GREY_WHITE_CSF for word in ("--channel", *_files(bench, kind))]
    folder, surfaces = bench.folder(), []
    for name, ids in SURFACES.items():
        files = [folder / f"{name}{week}.surf.gii" for week in WEEKS]
        for volume, file in zip(labels, files, strict=True):
            gpureg.write(surface_of(maps_from_labels(volume, {name: ids})[name]), file)
        surfaces += ["--shape", *files]
    both = bench.register(*scans, *maps, *surfaces)
    runs = {
        "affine": bench.gpureg("register", *scans, "--stages", "affine"),
        "ffd on T2": bench.register(*scans, "--stages", "affine,ffd"),
        "greedy on T2": bench.peer("greedy", *scans),
        "currents: maps": bench.gpureg("register", *scans, *maps),
        "currents: surfaces": bench.gpureg("register", *scans, *surfaces),
        "currents: both": both,
    }
    scores = {name: _scores(done, labels, scans[0]) for name, done in runs.items() if done}
    overlaps = [
        f"{part} {kind}" for part in ("Parenchyma", "Cerebellum") for kind in ("overlap", "Dice")
    ]
    header = ["Method", *overlaps, "Cortex Dice", "Folds", "Seconds", "Peak MB"]
    bench.table("Neonatal, 44 <- 28 weeks", header, [[k, *row] for k, row in scores.items()])
    parenchyma, _, cerebellum, _, cortex, folds, *_ = scores["currents: both"]
    bench.target("currents: parenchyma overlap", parenchyma, at_least=0.97)
    bench.target("currents: cerebellum overlap", cerebellum, at_least=0.98)
    bench.target("currents: cortical Dice", cortex, at_least=0.78)
    bench.target("currents: folded voxels", folds, at_most=0)
    ratio = both.seconds / seconds_of(runs["greedy on T2"])
    bench.target("currents: time over greedy's", ratio, at_most=1)
    bench.target("currents: peak MB", both.peak_mb, at_most=1500)


def _scores(done: Run, labels: list[gpureg.Volume], scan: Path) -> list[float]:
    transform, fixed = done.transform, labels[0].data
    carried = transform.apply(labels[1], labels=True, reference=labels[0]).data
    parts = label_overlaps(fixed, carried)
    whole = label_overlaps(np.isin(fixed, PARENCHYMA), np.isin(carried, PARENCHYMA))[1]
    overlaps = [x for part in (whole, parts[CEREBELLUM]) for x in (part.target_overlap, part.dice)]
    folds = folding(transform, gpureg.read(scan)).folded_voxels
    return [*overlaps, parts[CORTEX].dice, folds, done.seconds, done.peak_mb]


def _particle_mesh(bench: Bench) -> None:
    moving, fixed = (
        Current(CPU, *_folded_ball(200, 400, 0)),
        Current(CPU, *_folded_ball(250, 254, 1)),
    )
    gradient, rows = np.empty_like(moving.vertices), []
    for kernel in Kernel("gaussian", 4), Kernel("gaussian", 8), Kernel("cauchy", 4):

        def from_scratch(kernel: Kernel = kernel) -> None:
            CurrentsDistance(moving, ParticleMesh(fixed, kernel, GRID)).evaluate(gradient)

        seconds = best_seconds(from_scratch)
        exact_seconds, *errors = _against_exact(moving, fixed, kernel)
        rows.append(
            [kernel.name, kernel.width, seconds, exact_seconds, exact_seconds / seconds, *errors]
        )
    header = [
        "Kernel",
        "Width",
        "Seconds",
        "Exact seconds",
        "Speed-up",
        "Norm error %",
        "Gradient error %",
    ]
    bench.table("Currents norm and gradient, 160,000 against 127,000 faces", header, rows)
    bench.say(
        f"The exact sum is threaded and in double precision. It is run for the faces round "
        f"{CHECKED_VERTICES} vertices against all others: its time is scaled up to all pairs, and "
        "the errors are those of these vertices' gradients and these faces' terms of the norm.\n"
    )
    bench.target("particle mesh: speed-up, Gaussian of 4 voxels", rows[0][4], at_least=1000)
    bench.target("particle mesh: speed-up, Cauchy of 4 voxels", rows[2][4], at_least=1000)
    bench.target("particle mesh: seconds, Gaussian of 4 voxels", rows[0][2], at_most=0.33)
    bench.target("particle mesh: worst error %", max(max(row[5:]) for row in rows), at_most=1)


def _against_exact(moving: Current, fixed: Current, kernel: Kernel) -> list[float]:
    """The exact sum's seconds for all pairs, and the mesh's errors in norm and gradient."""
    chosen = np.random.default_rng(0).choice(moving.vertices.shape[1], CHECKED_VERTICES, False)
    near = np.isin(moving.cells, chosen).any(axis=1)
    part = Current(CPU, moving.vertices.T, moving.cells[near])
    sources = (
        np.hstack([moving.centres, fixed.centres]),
        np.hstack([moving.vectors, -fixed.vectors]),
    )
    exact, meshed = CPU.empty((2, *part.centres.shape)), CPU.empty((2, *moving.centres.shape))
    given = sources, kernel.name == "cauchy", kernel.width, (part.centres, part.vectors)
    seconds = best_seconds(lambda: CPU.currents.exact_sums(*given, exact), 2)
    ParticleMesh(fixed, kernel, GRID).field_at(moving, *meshed)
    terms, gradients = [], []
    for values, slopes in exact, np.ascontiguousarray(meshed[:, :, near]):
        gradient = np.empty_like(part.vertices)
        CPU.currents.vertex_gradient(part.vertices, part.cells, 1, values, slopes, gradient)
        terms.append((values * part.vectors).sum(axis=0))
        gradients.append(gradient[:, chosen])
    total = sources[0].shape[1]
    pairs = len(moving.cells) * total + len(fixed.cells) ** 2
    errors = [
        100 * math.dist(a.ravel(), b.ravel()) / np.linalg.norm(a) for a, b in (terms, gradients)
    ]
    return [seconds * pairs / (len(part.cells) * total), *errors]


def _folded_ball(rings: int, spokes: int, phase: float) -> tuple[np.ndarray, np.ndarray]:
    """`2 * rings * spokes` faces that nearly fill the grid."""
    down, around = np.meshgrid(
        np.linspace(0.02, np.pi - 0.02, rings + 1),
        np.arange(spokes) * 2 * np.pi / spokes,
        indexing="ij",
    )
    x, y, z = np.sin(down) * np.cos(around), np.sin(down) * np.sin(around), np.cos(down)
    radius = 1 + 0.08 * np.sin(9 * x + phase) * np.sin(11 * y) * np.cos(10 * z + phase)
    vertices = GRID.centre + 0.43 * GRID.extent * np.dstack([x * radius, y * radius, z * radius])
    numbers = np.arange(x.size).reshape(x.shape)
    a, b = numbers[:-1], numbers[1:]
    c, d = np.roll(b, -1, axis=1), np.roll(a, -1, axis=1)
    return vertices.reshape(-1, 3), np.dstack([a, b, c, a, c, d]).reshape(-1, 3)
