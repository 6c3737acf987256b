"""The grids of a multigrid hierarchy and the weights between them, shared by the backends."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from gpureg.geometry.affines import compose_affine

TAPS = 4
"""A coarse voxel is at most twice as long as a fine one, so it gathers from four an axis."""

OVER_RELAXATION = 1.15
"""Red-black Gauss-Seidel smooths best a little beyond each voxel's own solution."""

SWEEPS, COARSEST_SWEEPS = 2, 6


def halved(shape: Sequence[int]) -> tuple[int, ...]:
    return tuple(-(-length // 2) for length in shape)


def is_coarsest(shape: Sequence[int]) -> bool:
    return max(shape) <= 2


def same_region(shape: Sequence[int], other: Sequence[int]) -> np.ndarray:
    """From the voxel indices of `shape` to those of `other`, where both fill one box."""
    ratios = np.divide(other, shape)
    return compose_affine(np.diag(ratios), (ratios - 1) / 2)


@lru_cache(maxsize=256)
def restriction_table(fine: int, coarse: int) -> np.ndarray:
    """For each coarse voxel of an axis, its first fine voxel and then `TAPS` weights.

    Both axes span the same length. The weights are the transpose of linear interpolation.
    """
    positions = np.clip((np.arange(fine) + 0.5) * coarse / fine - 0.5, 0, coarse - 1)
    centres = np.arange(coarse)[:, None]
    first = np.searchsorted(positions, centres - 1 + 1e-9)
    taps = first + np.arange(TAPS)
    weights = np.maximum(1 - np.abs(positions[np.minimum(taps, fine - 1)] - centres), 0)
    return np.hstack([first, weights * (taps < fine)]).astype(np.float32)
