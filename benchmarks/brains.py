"""Scoring runs on the labelled `brains` pairs."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

import gpureg
from benchmarks.harness import Bench, Run
from gpureg.quality.measures.folding import folding
from gpureg.quality.measures.overlap import label_ids, mean_dice

# Defaults are tuned on subjects 1 to 4 alone, and measured on these.
HELD_OUT_PAIRS = ((5, 6), (7, 8), (9, 10), (11, 12), (8, 11))


@dataclass(frozen=True)
class Score:
    """Means over the pairs, but the worst folding and memory. All NaN for a peer that is off."""

    seconds: float = math.nan
    dice: float = math.nan
    folded_percent: float = math.nan
    peak_mb: float = math.nan

    def row(self, name: str) -> list[object]:
        return [name, self.seconds, self.dice, self.folded_percent, self.peak_mb]


HEADER = ("Method", "Seconds", "Dice", "Folds %", "Peak MB")


def scan(data: Path, subject: int, kind: str = "t1") -> Path:
    return data / "brains" / f"sub{subject:02}_{kind}.nii.gz"


@cache
def shared_labels(data: Path) -> set[int]:
    files = sorted((data / "brains").glob("*_labels.nii.gz"))
    return set.intersection(*(label_ids(gpureg.read(file).data) for file in files))


def dice(data: Path, transform: gpureg.Transform, fixed: int, moving: int) -> float:
    target = gpureg.read(scan(data, fixed, "labels"))
    labels = gpureg.read(scan(data, moving, "labels"))
    carried = transform.apply(labels, labels=True, reference=target)
    return mean_dice(target.data, carried.data, shared_labels(data))


def score(
    bench: Bench, pairs: Sequence[tuple[int, int]], run: Callable[[Path, Path], Run | None]
) -> Score:
    rows = []
    for fixed, moving in pairs:
        if (done := run(scan(bench.data, fixed), scan(bench.data, moving))) is None:
            return Score()
        transform = done.transform
        folds = folding(transform, gpureg.read(scan(bench.data, fixed))).folded_percent
        rows.append((done.seconds, dice(bench.data, transform, fixed, moving), folds, done.peak_mb))
    means, worst = np.mean(rows, axis=0), np.max(rows, axis=0)
    return Score(means[0], means[1], worst[2], worst[3])


@cache
def ours(
    bench: Bench, pairs: Sequence[tuple[int, int]], *options: str, backend: str = "cpu"
) -> Score:
    return score(bench, pairs, lambda *files: bench.register(*files, *options, backend=backend))


@cache
def peer(bench: Bench, pairs: Sequence[tuple[int, int]], name: str, *options: str) -> Score:
    return score(bench, pairs, lambda *files: bench.peer(name, *files, *options))
