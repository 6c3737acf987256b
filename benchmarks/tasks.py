"""Real pairs of many kinds, each with a score that owes nothing to any registration."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

import gpureg
from gpureg.quality.measures.overlap import label_ids, mean_dice


@dataclass(frozen=True)
class Case:
    """`truth` is two label maps, or two arrays of paired points, or nothing: then correlation."""

    fixed: Path
    moving: Path
    truth: tuple[Path, Path] | tuple[np.ndarray, np.ndarray] | None = None
    average: Callable[[np.ndarray], float] = np.mean

    def swapped(self) -> "Case":
        return Case(self.moving, self.fixed, self.truth and self.truth[::-1], self.average)

    def score(self, transform: gpureg.Transform) -> float:
        if self.truth is None:
            fixed, moving = gpureg.read(self.fixed), gpureg.read(self.moving)
            warped = transform.apply(moving, reference=fixed, fill=-1).data
            return float(np.corrcoef(fixed.data[warped >= 0], warped[warped >= 0])[0, 1])
        fixed, moving = self.truth
        if isinstance(fixed, np.ndarray):
            return float(self.average(np.linalg.norm(transform.map_points(fixed) - moving, axis=1)))
        fixed, moving = gpureg.read(fixed), gpureg.read(moving)
        carried = transform.apply(moving, labels=True, reference=fixed)
        return mean_dice(fixed.data, carried.data, label_ids(fixed.data) & label_ids(moving.data))


@dataclass(frozen=True)
class Task:
    """A score is an error if its `unit` is a length; otherwise higher is better."""

    unit: str
    target: float
    cases: Callable[[Path], Iterator[Case]]

    @property
    def is_error(self) -> bool:
        return self.unit in ("mm", "pixels")


def _labelled(pairs: list[tuple[str, str]], image: str, folder: Path) -> Iterator[Case]:
    for names in pairs:
        fixed, moving = (folder / f"{name}{image}.nii.gz" for name in names)
        yield Case(fixed, moving, tuple(folder / f"{name}_labels.nii.gz" for name in names))


def _liver(folder: Path) -> Iterator[Case]:
    def points(name: str) -> np.ndarray:
        files = (folder / f"{name}_{part}.vtk" for part in ("liver", "outside"))
        return np.concatenate([gpureg.read(file, space="lps").vertices for file in files])

    for subject in "s18", "s19":
        for phase in "inhale1", "inhale2":
            names = f"{subject}_exhale", f"{subject}_{phase}"
            yield Case(*(folder / f"{name}.mha" for name in names), tuple(map(points, names)))


def _ultrasound(folder: Path) -> Iterator[Case]:
    rows = (folder / "case02.tag").read_text().partition("Points =")[2]
    mr, us = np.split(np.array(re.findall(r"-?\d+\.\d+", rows), float).reshape(-1, 6), 2, axis=1)
    yield Case(folder / "case02_us.nii.gz", folder / "case02_t1.nii.gz", (us, mr))


def _histology(folder: Path) -> Iterator[Case]:
    def points(name: str) -> np.ndarray:
        file = next(folder.glob(f"{name}*.csv"))
        pixels = np.loadtxt(file, delimiter=",", skiprows=1)[:, 1:] / (
            10 if "x10" in file.name else 1
        )
        return gpureg.read(folder / f"{name}.jpg").grid.to_world(np.pad(pixels, ((0, 0), (0, 1))))

    for names in (
        ("kidney_he", "kidney_panck"),
        ("lung3_he", "lung3_cc10"),
        ("lung3_he", "lung3_cd31"),
    ):
        fixed, moving = map(points, names)
        count = min(len(fixed), len(moving))
        files = (folder / f"{name}.jpg" for name in names)
        yield Case(*files, (fixed[:count], moving[:count]), np.median)


def _heads(folder: Path) -> Iterator[Case]:
    for names in ("mni152_2mm", "colin27"), ("mni2009c_brain", "colin27"):
        truth = tuple(gpureg.read(folder / f"{name}.fcsv").vertices for name in names)
        yield Case(*(folder / f"{name}.nii.gz" for name in names), truth, np.median)


def _fish(folder: Path) -> Iterator[Case]:
    yield Case(folder / "fixed.tif", folder / "moving.tif")


def _lung(folder: Path) -> Iterator[Case]:
    files = (folder / f"CT_3D_lung_{side}_point_set_corrected.txt" for side in ("fixed", "moving"))
    truth = tuple(np.loadtxt(file, skiprows=2) * (-1, -1, 1) for file in files)
    yield Case(*(folder / f"3DCT_lung_{name}.mha" for name in ("baseline", "followup")), truth)


_ABDOMENS = [("sub01", "sub02"), ("sub02", "sub03"), ("sub03", "sub05"), ("sub05", "sub01")]
_HEARTS = [(f"p{n:03}_es", f"p{n:03}_ed") for n in (1, 2, 21, 30, 41, 61, 70, 90)]

TASKS = {
    "abdomen-mr": Task("Dice", 0.79, partial(_labelled, _ABDOMENS, "_t2")),
    "cardiac": Task("Dice", 0.765, partial(_labelled, _HEARTS, "")),
    "liver": Task("mm", 1.9, _liver),
    "mr-us": Task("mm", 3.0, _ultrasound),
    "histology": Task("pixels", 4.6, _histology),
    "mouse-mr": Task("Dice", 0.885, partial(_labelled, [("m1", "m2"), ("m3", "m4")], "_t2")),
    "heads": Task("mm", 1.5, _heads),
    "fish": Task("correlation", 0.92, _fish),
    "lung": Task("mm", 1.35, _lung),
}


def cases_of(data: Path, name: str) -> list[Case]:
    return list(TASKS[name].cases(data / name))
