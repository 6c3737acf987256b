"""How two images are related, which decides how freely one may be bent to the other."""

import numpy as np

from gpureg.backends import Array, Backend
from gpureg.problem.levels import Level, level_at
from gpureg.problem.problem import Problem
from gpureg.problem.pyramid import ScaledImage

_SAMPLES = 30_000
_DARK, _TISSUE = 0.05, 0.1
_FLAT = 1e-5
_FEWEST_VOXELS = 100
# Chance gives 1. Roughly aligned scans of one contrast give 0.1 to 0.5, and T1 with PD 1.3.
_ALIKE, _UNLIKE = 0.7, 1.1
_VOXELS_ACROSS = 40
# Once roughly matched, two people's scans correlate by about 0.85, and one person's by 0.98.
_TWO_SUBJECTS, _ONE_SUBJECT = 0.9, 0.97


def likeness(level: Level, field: Array) -> float:
    """From 0 for different anatomy or contrast to 1 for the same, by their correlation so far."""
    backend = level.fixed.backend
    warped = level.warp(field, backend.empty(level.grid.shape))
    samples = paired_samples(backend, level.fixed.values, warped, level.weight(field))
    return float(np.interp(foreground_correlation(*samples), (_TWO_SUBJECTS, _ONE_SUBJECT), (0, 1)))


def starting_contrast_difference(problem: Problem) -> float:
    """`contrast_difference` where the stage begins, on a coarse level."""
    grid, backend = problem.fixed.grid, problem.backend
    across = grid.extent[grid.extended].max() / grid.voxel_size
    level = level_at(problem, grid.voxel_size * 2 ** max(int(np.log2(across / _VOXELS_ACROSS)), 0))
    field = backend.zeros((3, *level.grid.shape))
    warped, weight = level.warp(field, backend.empty(level.grid.shape)), level.weight(field)
    return contrast_difference(level.fixed, warped, True if weight is None else weight > 0.5)


def contrast_difference(fixed: ScaledImage, warped: Array, seen: Array) -> float:
    """From 0 to 1, by how often an edge runs dark to bright in one image and the reverse in the
    other. Images that are merely out of line do that no more often than chance."""
    xp, axes = fixed.backend.xp, np.flatnonzero(fixed.grid.extended).tolist()
    a, b = (xp.stack(xp.gradient(image, axis=axes)) for image in (fixed.values, warped))
    lengths = xp.sqrt((a * a).sum(axis=0) * (b * b).sum(axis=0))
    counts = seen & (lengths > _FLAT) & (fixed.values > _DARK) & (warped > _DARK)
    cosines = (a * b).sum(axis=0)[counts] / lengths[counts]
    if cosines.size < _FEWEST_VOXELS:
        return 0.0
    opposed = 2 * len(axes) * float((xp.minimum(cosines, 0) ** 2).mean())
    return float(np.interp(opposed, (_ALIKE, _UNLIKE), (0, 1)))


def paired_samples(
    backend: Backend, fixed: Array, warped: Array, weight: Array | None
) -> tuple[np.ndarray, np.ndarray]:
    """Both images' values at some of the voxels that count, on the host."""

    def some(array: Array) -> np.ndarray:
        return backend.to_host(array.ravel()[:: fixed.size // _SAMPLES | 1]).astype(float)

    counts = slice(None) if weight is None else some(weight) > 0.5
    return some(fixed)[counts], some(warped)[counts]


def foreground_correlation(fixed: np.ndarray, moving: np.ndarray) -> float:
    """Any two images agree on their background, which says nothing about their contrast."""
    inside = (fixed > _TISSUE) & (moving > _TISSUE)
    if inside.sum() < 20 or min(fixed[inside].std(), moving[inside].std()) < 1e-6:
        return 0.0
    return float(np.corrcoef(fixed[inside], moving[inside])[0, 1])
