"""Multi-atlas segmentation of `brains`: the whole leave-one-out, which takes several minutes."""

import csv
import shutil
from collections.abc import Iterable

import numpy as np

from benchmarks import brains
from benchmarks.harness import Bench, seconds_of
from gpureg.cohort.segmentation.atlases import FUSIONS

SUBJECTS = range(1, 13)
TIMED_TARGET, ITS_PARTNER = brains.HELD_OUT_PAIRS[0]

# FreeSurfer's ids, left and right, and Han's mean Dice.
STRUCTURES = {
    "amygdala": ((18, 54), 0.73),
    "brainstem": ((16,), 0.90),
    "caudate": ((11, 50), 0.84),
    "hippocampus": ((17, 53), 0.79),
    "lateral ventricle": ((4, 43), 0.87),
    "pallidum": ((13, 52), 0.76),
    "putamen": ((12, 51), 0.87),
    "thalamus": ((10, 49), 0.89),
}


def run(bench: Bench) -> None:
    store = bench.folder()
    _time_eleven_atlases(bench, "--store", store)
    done = bench.gpureg("segment", "--leave-one-out", *_atlases(bench, SUBJECTS), "--store", store)
    megabytes = sum(file.stat().st_size for file in store.rglob("*.zip")) / 1e6
    shutil.rmtree(store)
    with (done.folder / "dice.csv").open(newline="") as stream:
        dice = {int(row["label"]): row for row in csv.DictReader(stream)}

    def means(labels: Iterable[int]) -> list[float]:
        return [np.mean([float(dice[label][fusion]) for label in labels]) for fusion in FUSIONS]

    rows = [[name, han, *means(labels)] for name, (labels, han) in STRUCTURES.items()]
    shared = brains.shared_labels(bench.data)
    overall = dict(zip(FUSIONS, means(shared), strict=True))
    bench.table(
        "Leave-one-out on brains: mean Dice",
        ("Structure", "Han", *FUSIONS),
        [*rows, [f"all {len(shared)} labels", "", *overall.values()]],
    )
    bench.say("Han's figures are from other data: 18 IBSR scans, with 17 atlases each.")
    bench.say(f"The store took {megabytes:.0f} MB.\n")
    for name, han, default, *_ in rows:
        bench.target(f"{name} Dice with the default fusion", default, at_least=han)
    best = overall.pop("best")
    for fusion, mean in overall.items():
        bench.target(f"Dice of {fusion} over that of the best atlas", mean - best, at_least=0.001)


def _time_eleven_atlases(bench: Bench, *options: object) -> None:
    target = brains.scan(bench.data, TIMED_TARGET)
    others = [subject for subject in SUBJECTS if subject != TIMED_TARGET]
    two = bench.gpureg("segment", target, *_atlases(bench, others[:2]))  # This warms the kernels.
    eleven = bench.gpureg("segment", target, *_atlases(bench, others), *options)
    greedy = bench.peer("greedy", target, brains.scan(bench.data, ITS_PARTNER))
    bench.table(
        "Segmenting one brain",
        ("Run", "Seconds", "Peak MB"),
        [
            ["2 atlases", "", two.peak_mb],
            ["11 atlases", eleven.seconds, eleven.peak_mb],
            ["greedy, one registration", seconds_of(greedy), ""],
        ],
    )
    bench.target("11 atlases' time over greedy's", eleven.seconds / seconds_of(greedy), at_most=1)


def _atlases(bench: Bench, subjects: Iterable[int]) -> list[object]:
    return [
        word
        for i in subjects
        for word in ("--atlas", brains.scan(bench.data, i), brains.scan(bench.data, i, "labels"))
    ]
