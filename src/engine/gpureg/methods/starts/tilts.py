"""Finding a start when the images may be far apart, tilted, or of different extent."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpureg.backends import Array
from gpureg.geometry.affines import about, apply_affine, compose_affine, rotation
from gpureg.methods.linear.fitting import Fit, fit_together
from gpureg.problem.levels import size_for, voxels_across
from gpureg.problem.problem import Problem
from gpureg.terms.images import Samples, draw_points
from gpureg.terms.models import MatrixModel, free_axes
from gpureg.terms.support import SURE, Support, support_of
from gpureg.transforms.affine import Affine
from gpureg.transforms.chain import chain

COARSEST_ACROSS = 24
"""A level of fewer voxels shows only an outline, which fits in many ways."""

_SAMPLES = 3000
_BINS = 16
_TILTS = np.radians([-40, -20, 20, 40])
_TRIED = 3
_TRIAL_ITERATIONS = 12
# Of two starts that fit about equally well, the plainer one is kept.
_CLEAR_GAIN, _CLEAR_SUPPORT = 1.02, 0.1
_LEAST_SUPPORT = 0.3
_SHIFTS_ACROSS = {2: 128, 3: 48}


class Start(NamedTuple):
    """A correction, and its support if that was measured."""

    matrix: np.ndarray
    support: Support | None = None


def find_start(problem: Problem, kind: str, wide: bool, rng: np.random.Generator) -> np.ndarray:
    return best_start(problem, kind, wide, rng).matrix


def best_start(problem: Problem, kind: str, wide: bool, rng: np.random.Generator) -> Start:
    """The correction to the headers, or to the centres of mass, that fits best after a short trial.

    A `wide` search also tries the best of a set of tilts, and of slides along a slab's short axis;
    and where the images do not support that, every shift. It is made once for a pair.
    """
    pair, backend = problem.prepared[0], problem.backend
    size = size_for(pair.fixed.image(backend).grid, COARSEST_ACROSS)
    points = draw_points(pair.fixed.image(backend).at_resolution(size), _SAMPLES, rng)
    key = pair.moving, kind, wide, problem.seed, problem.to_moving.tobytes()
    if key not in pair.fixed.findings:
        matrix = _nearby(problem, kind, wide, size, points)
        pair.fixed.findings[key] = _or_shifted(problem, kind, matrix) if wide else Start(matrix)
    return pair.fixed.findings[key]


def _or_shifted(problem: Problem, kind: str, matrix: np.ndarray) -> Start:
    support = support_of(problem, chain(Affine(matrix), problem.start))
    if support.merit >= SURE:
        return Start(matrix, support)
    # Imported here, since most pairs need no FFT.
    from gpureg.methods.starts.shifts import ShiftSearch

    search = ShiftSearch(problem, _SHIFTS_ACROSS[support.grid.ndim], turning=False)
    plainest = "translation" if kind == "translation" else "rigid"
    shift = search.best_with(np.eye(3)).matrix
    (shifted,) = refined(problem, plainest, [shift], search.voxel_size / 2, problem.seed)
    other = support_of(problem, chain(Affine(shifted), problem.start))
    is_better = other.merit >= max(support.merit + _CLEAR_SUPPORT, _LEAST_SUPPORT)
    return Start(shifted, other) if is_better else Start(matrix, support)


def _nearby(problem: Problem, kind: str, wide: bool, size: float, points: Array) -> np.ndarray:
    backend, pair = problem.backend, problem.prepared[0]
    grid = pair.fixed.image(backend).grid
    fixed, moving = (side.image(backend).at_resolution(size) for side in pair.sides)
    samples = [(Samples(fixed, moving, problem.to_moving, "mi", _BINS, points), 1.0)]

    def tried(matrices: list[np.ndarray], steps: int) -> list[Fit]:
        models = [MatrixModel(backend, kind, grid, matrix) for matrix in matrices]
        fits = [Fit(samples, model, lambda: size, 0.05 * size) for model in models]
        fit_together(fits, steps)
        return fits

    centred = _centred(problem)
    starts = [np.eye(4), centred]
    if wide:
        others = tried([*_variations(problem, centred, kind)], 1)
        starts += [fit.matrix for fit in sorted(others, key=_score, reverse=True)[:_TRIED]]
    best, best_score = centred, 0.0
    for fit in tried(starts, _TRIAL_ITERATIONS):
        if (score := _score(fit)) > _CLEAR_GAIN * best_score:
            best, best_score = fit.matrix, score
    return best


def refined(
    problem: Problem, kind: str, corrections: list[np.ndarray], size: float, seed: int
) -> list[np.ndarray]:
    """Each after a short fit on voxels of this size."""
    fixed = problem.prepared[0].fixed.image(problem.backend)
    moving = problem.moving_image(problem.prepared[0].moving)
    size = size_for(fixed.grid, voxels_across(fixed.grid) * fixed.grid.voxel_size / size)
    fixed, moving = fixed.at_resolution(size), moving.at_resolution(size)
    points = draw_points(fixed, 2 * _SAMPLES, np.random.default_rng(seed))
    samples = [(Samples(fixed, moving, problem.to_moving, "mi", _BINS, points), 1.0)]
    models = [MatrixModel(problem.backend, kind, fixed.grid, matrix) for matrix in corrections]
    fits = [Fit(samples, model, lambda: size, 0.05 * size) for model in models]
    fit_together(fits, _TRIAL_ITERATIONS)
    return [fit.matrix for fit in fits]


def stretched(problem: Problem, pose: np.ndarray) -> Affine:
    """A pose after a short affine fit, so that it can be compared with an affine start."""
    grid = problem.prepared[0].fixed.grid.crop(problem.prepared[0].fixed.region)
    size = grid.extent.max() / _SHIFTS_ACROSS[grid.ndim]
    return Affine(refined(problem, "affine", [pose], size, problem.seed)[0])


def _score(fit: Fit) -> float:
    # Chance alone gives few samples this much information.
    chance = _BINS**2 / (8 * max(fit.overlap * _SAMPLES, 1))
    return max(fit.value - chance, 0) * np.sqrt(fit.overlap)


def _centred(problem: Problem) -> np.ndarray:
    fixed, moving = problem.prepared[0].sides
    arrived = apply_affine(np.linalg.inv(problem.to_moving), moving.centre_of_mass)
    span, _ = free_axes(fixed.grid)
    return compose_affine(offset=span.T @ span @ (arrived - fixed.centre_of_mass))


def _variations(problem: Problem, centred: np.ndarray, kind: str) -> Iterator[np.ndarray]:
    scans, turns = problem.prepared[0], [np.eye(3)]
    directions, axes = free_axes(scans.fixed.grid)
    if kind != "translation":
        turns += [rotation(axis * tilt) for axis in axes for tilt in _TILTS]
    moving_points = apply_affine(np.linalg.inv(problem.to_moving @ centred), scans.moving.mass[0])
    slides = [np.zeros(3)]
    for direction in directions:
        lengths = sorted(
            np.ptp(points @ direction) for points in (scans.fixed.mass[0], moving_points)
        )
        if lengths[0] < 0.75 * lengths[1]:
            slides += [
                direction * share * (lengths[1] - lengths[0]) / 8
                for share in (-4, -3, -2, -1, 1, 2, 3, 4)
            ]
    for slide in slides:
        for turn in turns:
            if slide.any() or turn is not turns[0]:
                yield (
                    centred @ compose_affine(offset=slide) @ about(scans.fixed.centre_of_mass, turn)
                )
