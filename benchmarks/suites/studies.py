"""Templates and classification: known deformations, planted atrophy, and `dementia-2d`."""

import csv
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage

import gpureg
from benchmarks import brains
from benchmarks.harness import THREADS, Bench
from gpureg import Grid, Volume, cohort
from gpureg.geometry.intensities import bounding_box, grow_box
from gpureg.io.tables.csv_files import write_table
from gpureg.transforms.affine import Affine
from gpureg.transforms.resample import resample

SHRINK = 3
HIPPOCAMPI = (17, 53)
TRAINED, TESTED, SHUFFLES = 24, 16, 8
# These images are small, so a worker each beats threads.
OPTIONS: dict[str, Any] = {"backend": "cpu", "workers": THREADS}


def run(bench: Bench) -> None:
    brain = _Brain(bench.data, 5)
    _known_deformations(bench, brain)
    _planted_atrophy(bench, brain)
    _dementia(bench)


class _Brain:
    """A real scan with coarser voxels, and copies of it that SciPy deforms."""

    def __init__(self, data: Path, subject: int) -> None:
        image, labels = (gpureg.read(brains.scan(data, subject, k)) for k in ("t1", "labels"))
        box = grow_box(bounding_box(image.data != 0), 14, image.grid.shape)
        self.fine, self.labels = image.crop(box), labels.crop(box)
        self.grid: Grid = self.fine.grid.shrink(SHRINK)
        self.points = self.grid.points()
        self._smooth = ndimage.gaussian_filter(self.fine.data.astype(np.float32), SHRINK / 3)

    def at(self, points: np.ndarray) -> np.ndarray:
        indices = np.moveaxis(self.fine.grid.to_voxels(points), -1, 0)
        return ndimage.map_coordinates(self._smooth, indices, order=1)

    def bend(self, rng: np.random.Generator, millimetres: float) -> np.ndarray:
        noise = rng.normal(size=(*self.grid.shape, 3))
        shifts = ndimage.gaussian_filter(noise, 18 / SHRINK, mode="wrap", axes=(0, 1, 2))
        return shifts * millimetres / shifts.std()

    def write(self, shifts: np.ndarray, path: Path, rng: np.random.Generator) -> Path:
        values = self.at(self.points + shifts)
        values *= 1 + 0.02 * rng.normal(size=values.shape)
        gpureg.write(Volume(values, self.grid), path)
        return path


def _known_deformations(bench: Bench, brain: _Brain) -> None:
    rng, folder = np.random.default_rng(0), bench.folder()
    bends = np.array([brain.bend(rng, 2.5) for _ in range(4)])
    bends -= bends.mean(axis=0)
    rows = [(i, brain.write(bend, folder / f"{i}.nii", rng)) for i, bend in enumerate(bends)]
    inside = brain.at(brain.points) > 0.3 * brain.fine.data.mean()
    points, moved = brain.points[inside], np.linalg.norm(bends[:, inside], axis=-1).mean()
    results = []
    for method in "iterative", "pairwise":
        done, reordered = (
            cohort.template(
                _table(folder, ("id", "image"), order), folder / name, method=method,
                store=folder / "store", backend="cpu",
            )
            for name, order in (("forward", rows), ("backward", rows[::-1]))
        )  # fmt: skip
        arrivals = [done.transform(str(i)).map_points(points) for i, _ in rows]
        gaps = [
            there + _vectors_at(bend, brain.grid, there) - points
            for there, bend in zip(arrivals, bends, strict=True)
        ]
        image = done.image
        results.append([
            method,
            np.corrcoef(image.data.ravel(), brain.at(image.grid.points()).ravel())[0, 1],
            np.linalg.norm(np.mean(gaps, axis=0), axis=-1).mean(),
            np.abs(image.data - reordered.image.data).max(),
        ])  # fmt: skip
    header = "Method", "Correlation with the brain", "Shape error mm", "Change with the order"
    bench.table(f"A template of four deformations of {moved:.1f} mm", header, results)
    for method, _, error, change in results:
        bench.target(f"{method} shape error over the deformation", error / moved, at_most=0.25)
        bench.target(f"{method} change with the order", change, at_most=0)


def _vectors_at(vectors: np.ndarray, grid: Grid, points: np.ndarray) -> np.ndarray:
    indices = grid.to_voxels(points).T
    parts = (ndimage.map_coordinates(vectors[..., axis], indices, order=1) for axis in range(3))
    return np.column_stack(list(parts))


def _planted_atrophy(bench: Bench, brain: _Brain) -> None:
    """The patients' hippocampi shrink. Another person is the atlas."""
    rng, folder = np.random.default_rng(1), bench.folder()
    centres = [
        brain.labels.grid.to_world(np.argwhere(brain.labels.data == label).mean(axis=0))
        for label in HIPPOCAMPI
    ]
    rows = []
    for index in range(TRAINED + TESTED):
        shifts = brain.bend(rng, 1.2)
        strength = rng.uniform(0.15, 0.25) * (index % 2)
        for offsets in [brain.points + shifts - centre for centre in centres]:
            shifts += (
                strength * offsets * np.exp(-np.sum(offsets**2, -1, keepdims=True) / 2 / 13**2)
            )
        file = brain.write(shifts, folder / f"{index}.nii", rng)
        rows.append((index, file, index % 2, "train" if index < TRAINED else "test"))
    subjects = _table(folder, ("id", "image", "diagnosis", "set"), rows)
    other = _Brain(bench.data, 6)
    gpureg.write(resample(other.labels, Affine(), other.grid, "nearest"), folder / "labels.nii")
    atlas = other.write(np.zeros(3), folder / "atlas.nii", rng), folder / "labels.nii"
    atlases = _table(folder, ("image", "labels"), [atlas], "atlases")
    made = cohort.features(subjects, folder / "features", atlases=atlases, rounds=1, **OPTIONS)
    voxel, region = (
        cohort.classify(subjects, folder / kind, features=made.folder, kind=kind)
        for kind in ("voxel", "region")
    )
    _report(bench, "Simulated atrophy, on the test set", {"voxel": voxel, "region": region})
    weights = voxel.weights
    lowest = weights.grid.to_world(np.argwhere(weights.data <= np.sort(weights.data, None)[99]))
    near = np.linalg.norm(lowest[:, np.newaxis] - centres, axis=-1).min(axis=1) < 20
    with (region.folder / "weights.csv").open(newline="") as stream:
        heaviest = [int(row["label"]) for row in csv.DictReader(stream)][:4]
    bench.say(f"{cohort.compare(voxel.folder, region.folder)}.\n")
    bench.target("voxel-wise AUC", voxel.auc, at_least=0.9)
    bench.target("region-wise AUC", region.auc, at_least=0.9)
    bench.target("share of the 100 lowest weights within 20 mm of it", near.mean(), at_least=0.8)
    found = len(set(heaviest) & set(HIPPOCAMPI))
    bench.target("hippocampi among the four heaviest regions", found, at_least=2)


def _dementia(bench: Bench) -> None:
    """The template is built from people with CDR 0.5, so that no fold's test subject is in it."""
    source, folder = bench.data / "dementia-2d", bench.folder()
    with (source / "oasis_cross-sectional.csv").open(newline="") as stream:
        people = [
            (row["ID"], source / "coronal" / f"{row['ID']}_c.jpg", row["CDR"])
            for row in csv.DictReader(stream)
        ]
    tested = [person for person in people if person[2] in ("0", "1")]
    others = [person for person in people if person[2] not in ("0", "1", "2")][:24]
    rows = [(*person[:2], "test" if person in tested else "train") for person in tested + others]
    made = cohort.features(_table(folder, ("id", "image", "set"), rows), folder / "made", **OPTIONS)

    def classify(diagnoses: Sequence[str]) -> Any:
        rows = [(*person[:2], given) for person, given in zip(tested, diagnoses, strict=True)]
        subjects = _table(folder, ("id", "image", "diagnosis"), rows)
        return cohort.classify(subjects, bench.folder(), features=made.folder)

    true, rng = [person[2] for person in tested], np.random.default_rng(0)
    title = f"dementia-2d: CDR 0 ({true.count('0')}) against 1 ({true.count('1')}), five folds"
    _report(bench, title, {"voxel": classify(true)})
    chance = np.mean([classify(rng.permutation(true)).auc for _ in range(SHUFFLES)])
    bench.target(f"mean AUC of {SHUFFLES} shuffles, less 0.5", abs(chance - 0.5), at_most=0.06)


def _report(bench: Bench, title: str, runs: dict[str, Any]) -> None:
    header = "Features", "AUC", "95% from", "to", "Sensitivity", "Specificity"
    rows = [[name, r.auc, *r.interval, r.sensitivity, r.specificity] for name, r in runs.items()]
    bench.table(title, header, rows)


def _table(folder: Path, header: Sequence[str], rows: Any, name: str = "subjects") -> Path:
    write_table(folder / f"{name}.csv", header, rows)
    return folder / f"{name}.csv"
