"""Finding a start when the images may be far apart, tilted, or of different extent."""

from collections import deque
from collections.abc import Iterator
from itertools import islice

import numpy as np

from gpureg.geometry.affines import about, apply_affine, compose_affine, rotation
from gpureg.methods.linear.fitting import fit
from gpureg.methods.linear.model import LinearModel
from gpureg.methods.linear.samples import SampledSimilarity
from gpureg.problem.problem import Problem
from gpureg.problem.pyramid import ScaledImage

_VOXELS_ACROSS = 24
_SAMPLES = 3000
_BINS = 16
_TILTS = np.radians([-40, -20, 20, 40])
_TRIED = 3
_TRIAL_ITERATIONS = 12
# Of two starts that fit about equally well, the plainer one is kept.
_CLEAR_GAIN = 1.02


def coarsest_voxel_size(fixed: ScaledImage) -> float:
    """The pyramid's level that still shows more than an outline, which fits in many ways."""
    own, longest = fixed.grid.voxel_size, fixed.grid.extent[fixed.grid.extended].max()
    return own * 2 ** max(int(np.log2(longest / _VOXELS_ACROSS / own)), 0)


def find_start(
    problem: Problem, fixed: ScaledImage, kind: str, wide: bool, rng: np.random.Generator
) -> np.ndarray:
    """The headers or the centres of mass, whichever fits better after a short trial.

    A `wide` search also tries the best of a set of tilts, and of slides along a slab's short axis.
    """
    size = coarsest_voxel_size(fixed)
    coarse = fixed.at_resolution(size), problem.moving.at_resolution(size)
    similarity = SampledSimilarity(*coarse, "mi", _BINS, _SAMPLES, rng)
    model = LinearModel(kind, fixed.grid)

    def score(matrix: np.ndarray) -> float:
        value, _, overlap = similarity.evaluate(matrix)
        # Chance alone gives few samples this much information.
        chance = _BINS**2 / (8 * max(overlap * similarity.count, 1))
        return max(value - chance, 0) * np.sqrt(overlap)

    def tried(matrix: np.ndarray) -> np.ndarray:
        steps = fit(similarity, model, matrix, lambda: size, 0.05 * size)
        return deque(islice(steps, _TRIAL_ITERATIONS), maxlen=1)[0][0]

    headers = problem.to_moving
    centred = _centred(problem, headers, model)
    starts = [headers, centred]
    if wide:
        starts += sorted(_variations(problem, centred, model), key=score, reverse=True)[:_TRIED]
    best, best_score = centred, 0.0
    for candidate in map(tried, starts):
        if (value := score(candidate)) > _CLEAR_GAIN * best_score:
            best, best_score = candidate, value
    return best


def _centred(problem: Problem, headers: np.ndarray, model: LinearModel) -> np.ndarray:
    scans, span = problem.inputs.scans, model.directions
    arrived = apply_affine(np.linalg.inv(headers), scans.moving.centre_of_mass)
    return headers @ compose_affine(offset=span.T @ span @ (arrived - scans.fixed.centre_of_mass))


def _variations(problem: Problem, centred: np.ndarray, model: LinearModel) -> Iterator[np.ndarray]:
    scans = problem.inputs.scans
    turns = [np.eye(3)]
    if model.kind != "translation":
        turns += [rotation(axis * tilt) for axis in model.rotation_axes for tilt in _TILTS]
    moving_points = apply_affine(np.linalg.inv(centred), scans.moving.mass[0])
    slides = [np.zeros(3)]
    for direction in model.directions:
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
