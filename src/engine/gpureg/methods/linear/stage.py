"""The coarse-to-fine loop that the four linear stages share."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Literal

import numpy as np

from gpureg.geometry import Grid
from gpureg.methods.linear.closest_points import clouds_of
from gpureg.methods.linear.fitting import Fit
from gpureg.methods.linear.shapes import (
    WeightedTerms,
    fit_shapes,
    report_overlaps,
    rounds_of,
    spring_count,
    spring_terms,
)
from gpureg.methods.method import Controls, Memory, Method, Step, Workload
from gpureg.methods.settings import Settings, parameter
from gpureg.methods.starts.tilts import COARSEST_ACROSS, find_start
from gpureg.problem.inputs import Pair
from gpureg.problem.levels import extra_levels, size_for
from gpureg.problem.prepared import brightness_line
from gpureg.problem.problem import Problem
from gpureg.problem.pyramid import ScaledImage
from gpureg.terms.images import Samples, draw_points
from gpureg.terms.metrics.choice import balanced
from gpureg.terms.models import MatrixModel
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
        "centres of mass; or from a search that also tries tilts and slides, and for shapes "
        "any pose.",
    )
    step: float = parameter(
        1.5, "The longest move in one iteration.", low=0.01, high=10, unit="voxels", live=True
    )
    samples: int = parameter(
        40_000, "Random points on the last level; half on each level before it, and a third in 2D.",
        low=500, high=5_000_000, advanced=True,
    )  # fmt: skip
    shape_weight: float = parameter(
        1.0, "How much shapes count beside images. At 0 they are left to later stages.",
        low=0, high=100, advanced=True,
    )  # fmt: skip
    bins: int = parameter(32, "Histogram bins for mi.", low=8, high=96, advanced=True)


def linear(kind: str, problem: Problem, controls: Controls[LinearSettings]) -> Iterator[Step]:
    if problem.inputs.images is None:
        yield from fit_shapes(kind, problem, controls)
        return
    settings, rng, backend = (
        controls.current(),
        np.random.default_rng(problem.seed),
        problem.backend,
    )
    pairs = [
        Pair(pair.fixed.image(backend), problem.moving_image(pair.moving), pair.weight, pair.metric)
        for pair in problem.prepared
    ]
    lines = [brightness_line(*pair.sides) for pair in problem.prepared]
    grid, matrix = pairs[0].fixed.grid, np.eye(4)
    if problem.is_first and settings.start != "headers":
        matrix = find_start(problem, kind, settings.start == "search", rng)
    has_shapes = bool(problem.shape_pairs and settings.shape_weight)
    clouds = clouds_of(problem.shapes, rng) if has_shapes else []
    controls.add_levels(extra_levels(grid))
    shrinks = [2**power for power in reversed(range(len(controls.schedule)))]
    most = settings.samples if grid.ndim == 3 else settings.samples // 3
    for level, shrink in enumerate(shrinks):
        if not controls.schedule[level]:
            continue
        size = min(shrink * grid.voxel_size, size_for(grid, COARSEST_ACROSS))
        count = max(most // shrink, min(settings.samples, _MIN_SAMPLES))
        samples = [
            _sampled(problem, pair, line, controls, size, count, rng)
            for pair, line in zip(pairs, lines, strict=True)
        ]
        weights = balanced([s.metric for s in samples], [pair.weight for pair in pairs])
        longest_step = partial(lambda size: controls.current().step * size, size)
        weighted = [*zip(samples, weights, strict=True)]
        fit_from = partial(_fit, problem, kind, weighted, longest_step, grid, size)
        if clouds:
            weight = settings.shape_weight * samples[0].metric.faint_force
            springs = partial(
                spring_terms, backend, clouds, spring_count(most, shrink), size, weight
            )
            steps = rounds_of(fit_from, springs, matrix, grid, size)
        else:
            steps = fit_from(matrix, ()).steps()
        for iteration, fit in zip(controls.iterations(level), steps, strict=False):
            if not np.isfinite(fit.value):
                raise problem.no_overlap()
            matrix, done = fit.matrix, controls.fraction_done(level, iteration, shrinks[::-1])
            whole = problem.corrected_by(Affine(matrix))
            yield Step(level, iteration, samples[0].metric.label, fit.value, done, whole)
    if clouds:
        report_overlaps(problem, matrix, controls)


def _fit(
    problem: Problem,
    kind: str,
    samples: Sequence[tuple[Samples, float]],
    longest_step: Callable[[], float],
    grid: Grid,
    size: float,
    matrix: np.ndarray,
    others: WeightedTerms,
) -> Fit:
    model = MatrixModel(problem.backend, kind, grid, matrix)
    return Fit(samples, model, longest_step, _TOLERANCE * size, others)


def _sampled(
    problem: Problem,
    pair: Pair[ScaledImage],
    line: tuple[float, float],
    controls: Controls[LinearSettings],
    size: float,
    count: int,
    rng: np.random.Generator,
) -> Samples:
    fixed, moving = (side.at_resolution(size).without_rim() for side in pair.sides)
    settings = controls.current()
    metric, bins = controls.metric_for_points(pair.metric, settings.metric), settings.bins
    points = draw_points(fixed, count, rng)
    return Samples(fixed, moving, problem.to_moving, metric, bins, points, line)


def _memory(settings: LinearSettings, load: Workload) -> Memory:
    """The pyramids, and each sample's place, gradient and values."""
    return Memory(load.pairs * (6 * load.region.size + 70 * settings.samples))


def _method(kind: str, summary: str) -> Method[LinearSettings]:
    return Method(
        summary,
        LinearSettings,
        partial(linear, kind),
        reads=frozenset({"images", "channels", "shapes"}),
        memory=_memory,
        is_linear=lambda _: True,
    )


TRANSLATION = _method("translation", "A shift alone.")
RIGID = _method("rigid", "A shift and a rotation: two scans of one subject.")
SIMILARITY = _method("similarity", "A shift, a rotation and one scale.")
AFFINE = _method("affine", "A shift, a rotation, scales and shears: the usual first stage.")
