"""How time and memory grow from 100,000 vertices to a million."""

import numpy as np

import gpureg
from benchmarks.harness import Bench
from benchmarks.skull_cases import FIXED, OTHERS, Skull
from gpureg.geometry.cells import sizes

COUNTS = 100_000, 1_000_000


def run(bench: Bench) -> None:
    fixed, moving = (Skull.read(bench.data, name) for name in (FIXED, OTHERS[0]))
    moving, rows = moving.posed(np.random.default_rng(0)), []
    for count in COUNTS[:1] + COUNTS:  # The first run fills the kernel cache.
        files = [bench.folder() / "skull.ply" for _ in range(2)]
        for skull, file in zip((fixed, moving), files, strict=True):
            gpureg.write(_refined(skull.mesh, count), file)
        done = bench.gpureg("register", *files, "--stages", "affine,currents")
        error = moving.error(done.transform.map_points(fixed.landmarks))
        rows.append([count, done.seconds, done.peak_mb, error])
    header, (_, small, large) = ["Vertices", "Seconds", "Peak MB", "Landmark error mm"], rows
    bench.table("Two skulls, the whole command", header, [small, large])
    bench.target("ten times the vertices: time", large[1] / small[1], at_most=13)
    bench.target("ten times the vertices: memory", large[2] / small[2], at_most=10)


def _refined(mesh: gpureg.Mesh, count: int) -> gpureg.Mesh:
    """The same surface with `count` vertices: the largest faces get one in their middle."""
    vertices, faces = mesh.vertices, mesh.faces
    while (more := min(count - len(vertices), len(faces))) > 0:
        order = np.argsort(-sizes(vertices, faces))
        split, middles = faces[order[:more]], len(vertices) + np.arange(more)
        thirds = [np.column_stack([split[:, i - 1], split[:, i], middles]) for i in range(3)]
        vertices = np.vstack([vertices, vertices[split].mean(axis=1)])
        faces = np.vstack([faces[order[more:]], *thirds])
    return gpureg.Mesh(vertices, faces)
