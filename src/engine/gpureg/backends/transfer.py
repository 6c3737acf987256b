"""Weights for moving between the grids of a multigrid hierarchy, shared by the backends."""

from functools import lru_cache

import numpy as np

TAPS = 4
"""A coarse voxel is at most twice as long as a fine one, so it gathers from four an axis."""

OVER_RELAXATION = 1.15
"""Red-black Gauss-Seidel smooths best a little beyond each voxel's own solution."""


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
