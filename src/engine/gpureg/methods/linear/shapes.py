"""Shapes in a linear stage: alone, and beside images."""

from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import Any

import numpy as np

from gpureg.backends import Backend
from gpureg.errors import InputError
from gpureg.geometry import Grid, Shape
from gpureg.geometry.affines import apply_affine
from gpureg.geometry.clouds import Cloud
from gpureg.geometry.partners import Partners, find_partners
from gpureg.methods.linear.closest_points import ClosestPointFit, clouds_of, frame_of
from gpureg.methods.linear.fitting import Fit
from gpureg.methods.method import Controls, Step
from gpureg.methods.starts.poses import find_pose
from gpureg.problem.inputs import Pair
from gpureg.problem.problem import Problem
from gpureg.terms.closest_points import Springs, SpringTerm
from gpureg.terms.models import MatrixModel
from gpureg.terms.term import Term
from gpureg.transforms.affine import Affine

_SAMPLES_A_SPRING, _LAST_GROWTH = 8, 4
_TOLERANCE = 0.003  # voxels
_REACH_BESIDE_IMAGES, _SETTLED = 2.0, 0.05  # voxels
_STEPS_A_ROUND = 10
# Times a metric's faint force: a gap of a voxel then costs about what it does between images.
_BALANCE = 10.0

WeightedTerms = Sequence[tuple[Term[MatrixModel], float]]


def spring_count(samples: int, shrink: int) -> int:
    """The points of each shape on a level. A search for one costs as much as many image samples."""
    return max(samples // (_SAMPLES_A_SPRING * shrink), 500)


def fit_shapes(kind: str, problem: Problem, controls: Controls[Any]) -> Iterator[Step]:
    """Each level takes twice the points of the last, and lets the springs' reach fall to half."""
    settings, rng = controls.current(), np.random.default_rng(problem.seed)
    if not problem.shape_pairs:
        raise InputError("nothing is left to match: each shape is weightless", "shapes")
    clouds = clouds_of(problem.shapes, rng)
    frame, matrix = frame_of(clouds, problem.grid), np.eye(4)
    if problem.is_first and settings.start != "headers":
        matrix = find_pose(clouds, kind, frame, settings.start == "search")
    fit = ClosestPointFit(clouds, kind, frame, matrix)
    shrinks = [2**power for power in reversed(range(len(controls.schedule)))]
    most = _LAST_GROWTH * spring_count(settings.samples, 1)
    for level, shrink in enumerate(shrinks):
        size, count = shrink * frame.voxel_size, spring_count(settings.samples, shrink)
        for iteration in controls.iterations(level):
            length = fit.step(count, (size - frame.voxel_size) / 2, controls.current().step * size)
            done = controls.fraction_done(level, iteration, shrinks[::-1])
            whole = problem.corrected_by(Affine(fit.matrix))
            yield Step(level, iteration, "surface distance", fit.gap, done, whole)
            if length < _TOLERANCE * size * shrink:
                if shrink > 1 or count >= most:
                    break
                count = most  # What is left is noise, which more points average out.
    report_overlaps(problem, fit.matrix, controls)


def spring_terms(
    backend: Backend,
    clouds: Sequence[Pair[Cloud]],
    count: int,
    size: float,
    weight: float,
    matrix: np.ndarray,
) -> WeightedTerms:
    """For voxels of this `size`. Shapes that are many voxels apart must not drag the images."""
    terms = []
    for pair in clouds:
        springs = Springs.between(pair, matrix, count, size)
        hold = pair.weight / (1 + (springs.gap / (_REACH_BESIDE_IMAGES * size)) ** 2) ** 2
        terms.append((SpringTerm(backend, springs, size), _BALANCE * weight * hold / len(clouds)))
    return terms


def rounds_of(
    fit_from: Callable[[np.ndarray, WeightedTerms], Fit],
    springs_at: Callable[[np.ndarray], WeightedTerms],
    matrix: np.ndarray,
    grid: Grid,
    size: float,
) -> Iterator[Fit]:
    """The steps of one fit after another, each with new closest points, until little moves."""
    while True:
        fit = fit_from(matrix, springs_at(matrix))
        yield from islice(fit.steps(), _STEPS_A_ROUND)
        moves, matrix = apply_affine(fit.matrix - matrix, grid.corners()), fit.matrix
        if np.abs(moves).max() < _SETTLED * size:
            return


def report_overlaps(problem: Problem, matrix: np.ndarray, controls: Controls[Any]) -> None:
    for pair in problem.shapes:
        arrived = pair.moving.moved_to(apply_affine(np.linalg.inv(matrix), pair.moving.vertices))
        report_overlap(pair, find_partners(pair.fixed, arrived, problem.seed), controls)


def report_overlap(
    pair: Pair[Shape], partners: tuple[Partners, Partners], controls: Controls[Any]
) -> None:
    for role, shape, side in zip(("fixed", "moving"), pair.sides, partners, strict=True):
        if side.share < 1:
            name = shape.name or f"the {role} shape"
            controls.decide(f"{1 - side.share:.0%} of {name} has no partner, so it does not pull.")
