"""How often the verdict is wrong, on real pairs with simulated poses, crops and noise.

The truth for a pair is the default's result on it as it is, which `tasks` checks against labels.
The thresholds were read from the kinds in `_READ` alone.
"""

import logging
from collections import Counter
from collections.abc import Iterator
from itertools import islice, product
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.spatial.transform import Rotation

import gpureg
from benchmarks.harness import Bench
from benchmarks.tasks import cases_of
from gpureg import Volume
from gpureg.geometry.affines import about, apply_affine, compose_affine
from gpureg.quality.measures.verdict import LEVELS

_READ = "neonatal", "mouse-mr", "brains", "abdomen-mr", "liver", "histology", "heads", "mr-us"
_HELD_OUT = "lung", "fish", "cardiac", "t1-pd", "slices"
_TRIALS, _UNRELATED = 22, 18
_ACROSS = {2: 400, 3: 90}
# The mean error, as a share of the fixed foreground's longest side.
_RIGHT, _PLAINLY_WRONG = 0.025, 0.1
_STAGES = "affine,flow", "affine,flow", "rigid", "affine,match,flow"
_MOST_MISTAKES = 0.02


class Trial(NamedTuple):
    kind: str
    error: float
    result: gpureg.Result

    @property
    def truth(self) -> str:
        if self.error >= _PLAINLY_WRONG:
            return "plainly wrong"
        return "right" if self.error <= _RIGHT else "between"


def run(bench: Bench) -> None:
    logging.disable(logging.WARNING)
    rows = []
    for group, kinds in ("read from", _READ), ("held out", _HELD_OUT):
        counts = Counter((t.truth, t.result.verdict.level) for t in trials(bench.data, kinds))
        for truth in "right", "between", "plainly wrong":
            rows.append([group, truth, *(counts[truth, level] for level in LEVELS)])
        for truth, level in ("plainly wrong", "good"), ("right", "failed"):
            share = counts[truth, level] / sum(counts[truth, each] for each in LEVELS)
            bench.target(f"{group}: {truth} but {level}", share, at_most=_MOST_MISTAKES)
    logging.disable(logging.NOTSET)
    bench.table("`verdicts`: runs", ("Kinds", "In truth", *LEVELS), rows)


def trials(data: Path, kinds: tuple[str, ...]) -> Iterator[Trial]:
    rng, images = np.random.default_rng(0), {}
    for kind in kinds:
        pairs = [tuple(map(_coarse, files)) for files in islice(_files(data, kind), 3)]
        truths, images[kind] = [gpureg.register(*pair).transform for pair in pairs], pairs[0]
        for number in range(_TRIALS):
            index, stages = number % len(pairs), _STAGES[number % len(_STAGES)]
            yield _disturbed(kind, *pairs[index], truths[index], stages, rng)
    # A head is related to a brain, and a liver to an abdomen.
    groups = {"brains", "heads", "mr-us", "neonatal", "t1-pd"}, {"abdomen-mr", "liver"}
    unrelated = [
        (images[a][0], images[b][1])
        for a, b in product(kinds, kinds)
        if a != b and not any({a, b} <= group for group in groups)
    ]
    for index in rng.permutation(len(unrelated))[:_UNRELATED]:
        fixed, moving = unrelated[index]
        if moving.grid.ndim != fixed.grid.ndim:
            moving = fixed.with_data(gaussian_filter(rng.random(fixed.grid.shape), 2))
        scale = np.eye(3) * fixed.grid.extent.max() / moving.grid.extent.max()
        moving = Volume(moving.data, compose_affine(scale) @ moving.grid.affine)
        yield Trial("unrelated", np.inf, gpureg.register(fixed, moving, stages=_STAGES[index % 4]))


def _disturbed(
    kind: str,
    fixed: Volume,
    moving: Volume,
    truth: gpureg.Transform,
    stages: str,
    rng: np.random.Generator,
) -> Trial:
    side = float(np.ptp(_tissue(fixed), axis=0).max())
    axis = rng.normal(size=3) if fixed.grid.ndim == 3 else fixed.grid.normal
    degrees = rng.uniform(0, 20) if rng.random() < 0.5 else rng.uniform(60, 180)
    turn = Rotation.from_rotvec(axis / np.linalg.norm(axis) * degrees, degrees=True).as_matrix()
    shift = rng.normal(size=3) * 0.05 * side * fixed.grid.extended
    pose = compose_affine(offset=shift) @ about(moving.grid.centre, turn)
    moving = Volume(moving.data, pose @ moving.grid.affine)
    if rng.random() < 0.3:
        box, along = [slice(None)] * 3, int(np.argmax(fixed.grid.shape))
        box[along] = slice(0, round(fixed.grid.shape[along] * rng.uniform(0.55, 0.8)))
        fixed = fixed.crop(
            tuple(slice(*s.indices(n)) for s, n in zip(box, fixed.grid.shape, strict=True))
        )
    points = _tissue(fixed)
    if rng.random() < 0.3:
        sigma = rng.uniform(0.02, 0.1) * np.ptp(np.percentile(moving.data, (1, 99)))
        moving = moving.with_data(moving.data + rng.normal(0, sigma, moving.data.shape))
    result = gpureg.register(fixed, moving, stages=stages)
    gaps = result.transform.map_points(points) - apply_affine(pose, truth.map_points(points))
    return Trial(kind, float(np.linalg.norm(gaps, axis=1).mean()) / side, result)


def _tissue(image: Volume) -> np.ndarray:
    """Points that differ clearly from the image's corner, which is air or glass."""
    contrast = abs(image.data - np.median(image.data[:3, :3]))
    return image.grid.to_world(np.argwhere(contrast > 0.25 * np.percentile(contrast, 99))[::17])


def _coarse(file: Path) -> Volume:
    """The verdict works on fewer voxels still, so this only saves the runs' time."""
    image = gpureg.read(file).grey()
    size = image.grid.extent.max() / _ACROSS[image.grid.ndim]
    steps = np.maximum(np.round(size / image.grid.spacing), 1).astype(int) ** image.grid.extended
    smooth = gaussian_filter(image.data.astype(np.float32), 0.4 * (steps - 1))
    every = tuple(slice(None, None, step) for step in steps)
    return Volume(smooth[every].copy(), image.grid.affine @ np.diag([*steps, 1]))


def _files(data: Path, kind: str) -> list[tuple[Path, Path]]:
    names = {
        "brains": [tuple(f"brains/sub0{n}_t1.nii.gz" for n in (k, k + 1)) for k in (1, 3, 5)],
        "neonatal": [("neonatal/week44_T2w.nii.gz", "neonatal/week28_T2w.nii.gz")],
        "t1-pd": [("t1-pd/chris_t1.nii.gz", "t1-pd/chris_PD.nii.gz")],
        "slices": [
            ("pairs-2d/ants/r16slice.jpg", "pairs-2d/ants/r64slice.jpg"),
            ("pairs-2d/ants/r27slice.jpg", "pairs-2d/ants/r85slice.jpg"),
            ("pairs-2d/itk/BrainT1Slice.png", "pairs-2d/itk/BrainProtonDensitySliceR10X13Y17.png"),
        ],
    }  # fmt: skip
    if kind in names:
        return [(data / fixed, data / moving) for fixed, moving in names[kind]]
    return [(case.fixed, case.moving) for case in cases_of(data, kind)]
