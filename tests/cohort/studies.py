"""Small made-up cohorts on disk, with known deformations."""

import csv

import numpy as np

import gpureg
import phantoms
from gpureg import Volume

FLAT, SOLID = phantoms.centred_grid((56, 60), 1.5), phantoms.centred_grid((28, 32, 26), 2.6)
QUICK = {
    "backend": "cpu",
    "threads": 1,
    "settings": {
        "affine.start": "centres",
        "affine.samples": 2000,
        "affine.iterations": (15, 10),
        "flow.iterations": (25, 15),
    },
}
QUICK_WORDS = [
    *("--backend", "cpu", "--threads", "1", "--set", "affine.start=centres"),
    *("--set", "affine.samples=2000", "--set", "affine.iterations=15,10"),
    *("--set", "flow.iterations=25,15"),
]
CENTRES = {3: (-11, 9, 0), 70: (10, 11, 0), 16_777_217: (1, -13, 0)}
"""The middle of each round structure, by its label."""


def bend(seed, sign=1, amplitude=2.0):
    """A smooth random map that keeps the plane z = 0. Opposite signs average to the identity."""
    rng = np.random.default_rng(seed)
    waves, phases = rng.normal(0, 0.06, (3, 3)), rng.uniform(0, 7, 3)

    def mapping(points):
        shifts = sign * amplitude * np.sin(points @ waves + phases)
        shifts[..., 2] *= np.tanh(points[..., 2] / 10)
        return points + shifts

    return mapping


def labels_at(points):
    inside = (label * (np.linalg.norm(points - at, axis=-1) < 8) for label, at in CENTRES.items())
    return sum(inside).astype(np.int32)


def brain_at(points):
    """Dark fluid, grey structures and bright white matter, with a little texture."""

    def within(radius, offsets):
        return np.clip(0.5 + (radius - np.linalg.norm(offsets, axis=-1)) / 3.5, 0, 1)

    grey = sum(within(8, points - centre) for centre in CENTRES.values())
    fluid = within(4.5, points * (1, 0.7, 1))
    x, y, z = np.moveaxis(points, -1, 0)
    texture = np.sin(0.6 * x + 0.2 * y) + np.sin(0.55 * y - 0.2 * x + 1) + np.sin(0.5 * z)
    tissue = 160 - 65 * grey - 130 * fluid + 7 * texture
    return (tissue * within(30, points / (0.85, 1, 0.75))).astype("f4")


def subject(folder, name, mapping, grid=FLAT):
    """Write a subject whose point x shows the brain's `mapping(x)`, and return its table row."""
    points = mapping(grid.points())
    row = {"id": name, "image": f"{name}.nii.gz", "labels": f"{name}_labels.nii.gz"}
    gpureg.write(Volume(brain_at(points), grid), folder / row["image"])
    gpureg.write(Volume(labels_at(points), grid), folder / row["labels"])
    return row


def subjects(folder, count, grid=FLAT):
    """In pairs of opposite deformations, so that their mean shape is the brain's own."""
    return [subject(folder, f"s{i}", bend(i // 2, (-1) ** i), grid) for i in range(count)]


def table(path, rows):
    with path.open("w", newline="", encoding="utf-8") as stream:
        writer = csv.DictWriter(stream, list({column: 0 for row in rows for column in row}))
        writer.writeheader()
        writer.writerows(rows)
    return path


def rows_of(path):
    with path.open(newline="", encoding="utf-8") as stream:
        return list(csv.DictReader(stream))


def stored(folder):
    """When each finished registration was written."""
    return {file: file.stat().st_mtime_ns for file in folder.glob("??/*.zip")}
