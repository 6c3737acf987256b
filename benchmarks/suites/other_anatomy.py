"""The same defaults on lung CT, across T1 and PD, and in 2D."""

import math
import time

import numpy as np

import gpureg
from benchmarks.harness import Bench, Run, seconds_of
from gpureg.geometry.affines import about, apply_affine, compose_affine, rotation
from gpureg.quality.measures.overlap import label_ids, mean_dice

SLICE_PAIRS = [(fixed, fixed + 1) for fixed in range(5, 15, 2)]


def run(bench: Bench) -> None:
    lung(bench)
    rigid_offset(bench)
    slices(bench)


def lung(bench: Bench) -> None:
    folder = bench.data / "lung"
    images = [folder / f"3DCT_lung_{name}.mha" for name in ("baseline", "followup")]
    fixed, moving = (
        np.loadtxt(folder / f"CT_3D_lung_{side}_point_set_corrected.txt", skiprows=2) * (-1, -1, 1)
        for side in ("fixed", "moving")
    )

    def error(done: Run | None) -> float:
        if done is None:
            return math.nan
        return np.linalg.norm(done.transform.map_points(fixed) - moving, axis=1).mean()

    ours, greedy = bench.register(*images, "--stages", "affine,flow"), bench.peer("greedy", *images)
    rows = [
        (name, seconds_of(done), error(done))
        for name, done in [("default", ours), ("greedy", greedy)]
    ]
    bench.table("`lung`", ("Method", "Seconds", "Mean landmark error, mm"), rows)
    bench.target("lung: landmark error, mm", error(ours), at_most=1.4)
    bench.target("lung: speed over greedy", seconds_of(greedy) / ours.seconds, at_least=10)


def rigid_offset(bench: Bench) -> None:
    t1, pd = (gpureg.read(bench.data / "t1-pd" / f"chris_{name}.nii.gz") for name in ("t1", "PD"))
    turn = rotation(np.radians(10) * np.array([2, -1, 2]) / 3)
    offset = compose_affine(offset=(5, 10, -10)) @ about(pd.grid.centre, turn)
    plain, displaced = (
        gpureg.register(t1, moving, stages="rigid", backend="cpu").transform
        for moving in (pd, gpureg.Volume(pd.data, offset @ pd.grid.affine))
    )
    head = t1.grid.to_world(np.argwhere(t1.data > 30)[::100])
    gaps = displaced.map_points(head) - apply_affine(offset, plain.map_points(head))
    label = "t1-pd: largest gap in the head after an offset of 10 degrees and 15 mm, mm"
    bench.target(label, np.linalg.norm(gaps, axis=1).max(), at_most=0.5)


def slices(bench: Bench) -> None:
    """In process: at this size, starting Python would be all that is measured."""

    def file(subject: int, kind: str = "t1"):
        return bench.data / "brains-2d" / f"sub{subject:02}_{kind}.nii.gz"

    def dice(transform: gpureg.Transform, fixed: int, moving: int) -> float:
        target, labels = (gpureg.read(file(subject, "labels")) for subject in (fixed, moving))
        carried = transform.apply(labels, labels=True, reference=target)
        return mean_dice(target.data, carried.data, label_ids(labels.data))

    gpureg.register(file(1), file(2), stages="affine,flow", backend="cpu")
    ours, ants = [], []
    for fixed, moving in SLICE_PAIRS:
        start = time.perf_counter()
        transform = gpureg.register(
            file(fixed), file(moving), stages="affine,flow", backend="cpu"
        ).transform
        ours.append((time.perf_counter() - start, dice(transform, fixed, moving)))
        done = bench.peer("ants", file(fixed), file(moving))
        ants.append(
            (done.seconds, dice(done.transform, fixed, moving)) if done else (math.nan,) * 2
        )
    ours, ants = np.mean(ours, axis=0), np.mean(ants, axis=0)
    title = f"`brains-2d`, {len(SLICE_PAIRS)} pairs, in process"
    bench.table(title, ("Method", "Seconds", "Dice"), [("default", *ours), ("ANTs", *ants)])
    bench.target("brains-2d: speed over ANTs", ants[0] / ours[0], at_least=10)
