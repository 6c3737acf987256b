"""The coarse-to-fine loop that the four linear stages share."""

from collections.abc import Iterator
from functools import partial
from typing import Literal

import numpy as np

from gpureg.methods.linear.fitting import fit
from gpureg.methods.linear.model import LinearModel
from gpureg.methods.linear.samples import SampledSimilarity
from gpureg.methods.method import Controls, Method, Step, per_voxel
from gpureg.methods.settings import Settings, parameter
from gpureg.methods.starts.tilts import coarsest_voxel_size, find_start
from gpureg.problem.problem import Problem, no_overlap
from gpureg.transforms.affine import Affine

_MIN_SAMPLES = 4000
_TOLERANCE = 0.01  # voxels


class LinearSettings(Settings):
    metric: Literal["mi", "correlation", "squared-difference"] = parameter(
        "mi", "What to match. Mutual information (mi) works within and across modalities."
    )
    iterations: tuple[int, ...] = parameter(
        (40, 30, 20),
        "The most iterations on each level. The last level is the full resolution.",
        low=0, high=10_000, live=True,
    )  # fmt: skip
    start: Literal["search", "centres", "headers"] = parameter(
        "search",
        "How a first stage begins: from the headers; from the better of the headers and the "
        "centres of mass; or from a search that also tries tilts and slides.",
    )
    step: float = parameter(
        1.5, "The longest move in one iteration.", low=0.01, high=10, unit="voxels", live=True
    )
    samples: int = parameter(
        40_000, "Random points on the last level; half on each level before it, and a third in 2D.",
        low=500, high=5_000_000, advanced=True,
    )  # fmt: skip
    bins: int = parameter(32, "Histogram bins for mi.", low=8, high=96, advanced=True)


def linear(kind: str, problem: Problem, controls: Controls[LinearSettings]) -> Iterator[Step]:
    settings, rng = controls.current(), np.random.default_rng(problem.seed)
    fixed = problem.inputs.scans.fixed.image(problem.backend)
    model, matrix = LinearModel(kind, fixed.grid), problem.to_moving
    undo_start = np.linalg.inv(matrix)
    if problem.is_first and settings.start != "headers":
        matrix = find_start(problem, fixed, kind, settings.start == "search", rng)
    shrinks = [2**power for power in reversed(range(len(settings.iterations)))]
    most = settings.samples if fixed.grid.ndim == 3 else settings.samples // 3
    for level, shrink in enumerate(shrinks):
        if not controls.current().iterations[level]:
            continue
        size = min(shrink * fixed.grid.voxel_size, coarsest_voxel_size(fixed))
        count = max(most // shrink, min(settings.samples, _MIN_SAMPLES))
        images = fixed.at_resolution(size), problem.moving.at_resolution(size)
        similarity = SampledSimilarity(*images, settings.metric, settings.bins, count, rng)
        longest_step = partial(lambda size: controls.current().step * size, size)
        steps = fit(similarity, model, matrix, longest_step, _TOLERANCE * size)
        for iteration, (matrix, value) in zip(controls.iterations(level), steps, strict=False):
            if not np.isfinite(value):
                raise no_overlap(problem.inputs)
            done = controls.fraction_done(level, iteration, [1 / s for s in shrinks])
            whole = problem.corrected_by(Affine(undo_start @ matrix))
            yield Step(level, iteration, similarity.metric.label, value, done, whole)


def _method(kind: str, summary: str) -> Method[LinearSettings]:
    return Method(
        summary,
        LinearSettings,
        partial(linear, kind),
        reads=frozenset({"images"}),
        memory=per_voxel(4),
        is_linear=lambda _: True,
    )


TRANSLATION = _method("translation", "A shift alone.")
RIGID = _method("rigid", "A shift and a rotation: two scans of one subject.")
SIMILARITY = _method("similarity", "A shift, a rotation and one scale.")
AFFINE = _method("affine", "A shift, a rotation, scales and shears: the usual first stage.")
