"""How two images are related, which decides how freely one may be bent to the other."""

import math
from typing import NamedTuple

import numpy as np

from gpureg.backends import Array, Backend
from gpureg.problem.levels import LevelPair, level_at, size_for
from gpureg.problem.problem import Problem
from gpureg.problem.pyramid import ScaledImage

TISSUE = 0.1
"""Any two images agree on what is darker than this, which says nothing about their contrast."""

_SAMPLES = 30_000
_DARK = 0.05
_FLAT = 1e-5
_FEWEST_VOXELS = 100
# Chance gives 1. Roughly aligned scans of one contrast give 0.1 to 0.5, and T1 with PD 1.3.
_ALIKE, _UNLIKE = 0.7, 1.1
_VOXELS_ACROSS = 40
# Once roughly matched, two people's scans correlate by about 0.85, and one person's by 0.98.
_TWO_SUBJECTS, _ONE_SUBJECT = 0.9, 0.97


class Moments(NamedTuple):
    """The weighted means, variances and covariance of paired values."""

    weight: float
    fixed_mean: float
    moving_mean: float
    fixed_variance: float
    moving_variance: float
    covariance: float

    @classmethod
    def of(cls, sums: Array) -> "Moments":
        """From `vectors.pair_sums`."""
        count, *others = Backend.to_host(sums).tolist()
        f, m, ff, mm, fm = (value / max(count, 1e-9) for value in others)
        return cls(count, f, m, max(ff - f * f, 0), max(mm - m * m, 0), fm - f * m)

    @property
    def correlation(self) -> float:
        """0 where there is too little to tell."""
        if self.weight < 20 or min(self.fixed_variance, self.moving_variance) < 1e-12:
            return 0.0
        return self.covariance / math.sqrt(self.fixed_variance * self.moving_variance)


def sampled_sums(
    backend: Backend, fixed: Array, warped: Array, weight: Array | None, floor: float = -np.inf
) -> Array:
    """For `Moments.of`, from some of the voxels at which both values are above `floor`."""
    return backend.vectors.pair_sums(fixed, warped, weight, floor, fixed.size // _SAMPLES | 1)


def likeness(pair: LevelPair, field: Array) -> float:
    """From 0 for different anatomy or contrast to 1 for the same, by their correlation so far."""
    backend, fixed = pair.fixed.backend, pair.fixed.values
    warped = pair.warp(field, backend.empty(fixed.shape))
    moments = Moments.of(sampled_sums(backend, fixed, warped, pair.weight(field), TISSUE))
    return float(np.interp(moments.correlation, (_TWO_SUBJECTS, _ONE_SUBJECT), (0, 1)))


def starting_contrast_difference(problem: Problem) -> float:
    """`contrast_difference` of the first pair where the stage begins, on a coarse level."""
    level, backend = level_at(problem, size_for(problem.grid, _VOXELS_ACROSS)), problem.backend
    pair, field = level.pairs[0], backend.zeros((3, *level.grid.shape))
    warped = pair.warp(field, backend.empty(level.grid.shape))
    return contrast_difference(pair.fixed, warped, pair.weight(field))


def contrast_difference(fixed: ScaledImage, warped: Array, weight: Array | None) -> float:
    """From 0 to 1, by how often an edge runs dark to bright in one image and the reverse in the
    other. Images that are merely out of line do that no more often than chance."""
    sums = fixed.backend.intensities.opposed_edges(fixed.values, warped, weight, _DARK, _FLAT)
    edges, squares = Backend.to_host(sums).tolist()
    if edges < _FEWEST_VOXELS:
        return 0.0
    return float(np.interp(2 * fixed.grid.ndim * squares / edges, (_ALIKE, _UNLIKE), (0, 1)))
