"""Joint histograms of two arrays of values from 0 to 1.

A fixed value is shared linearly between two rows. A moving value is spread over four columns by a
cubic B-spline (a Parzen window), which makes the histogram differentiable in it.
"""

import numpy as np

from gpureg.backends.backend import Array
from gpureg.backends.cpu.jit import inline, kernel
from gpureg.backends.threads import in_parallel

# Partial histograms are kept for fixed blocks, so the sum does not depend on the thread count.
_MAX_BLOCKS = 32
_MIN_BLOCK_SIZE = 4096
_NO_WEIGHT = np.empty(0, np.float32)


def joint_histogram(fixed: Array, moving: Array, weight: Array | None, bins: int) -> np.ndarray:
    """The weighted (bins, bins) histogram, in double precision on the host."""
    blocks = min(-(-fixed.size // _MIN_BLOCK_SIZE), _MAX_BLOCKS)
    partial = np.zeros((blocks, bins, bins))
    in_parallel(_joint_histogram, blocks, 4 * fixed.size, *_flat(fixed, moving, weight), partial)
    return partial.sum(axis=0)


def histogram_slope(
    fixed: Array, moving: Array, weight: Array | None, table: np.ndarray, slope: Array
) -> None:
    """The derivative of `sum(table * histogram)` by each moving value; `table` is on the host."""
    arguments = *_flat(fixed, moving, weight), table.astype(np.float32), slope.reshape(-1)
    in_parallel(_histogram_slope, fixed.size, 4 * fixed.size, *arguments)


def _flat(fixed: Array, moving: Array, weight: Array | None) -> tuple[Array, Array, Array]:
    return fixed.ravel(), moving.ravel(), _NO_WEIGHT if weight is None else weight.ravel()


@inline
def _place(value: float, intervals: int) -> tuple[np.uint64, float]:
    """The interval that holds a value, and how far along it the value lies."""
    position = min(value, 1.0) * intervals if value > 0 else 0.0
    interval = min(int(position), intervals - 1)
    return np.uint64(interval), position - interval


@kernel
def _joint_histogram(
    first: int, last: int, fixed: Array, moving: Array, weight: Array, partial: Array
) -> None:
    blocks, bins, _ = partial.shape
    for block in range(first, last):
        for i in range(fixed.size * block // blocks, fixed.size * (block + 1) // blocks):
            share = weight[i] / 6 if weight.size else 1 / 6
            if share == 0:
                continue
            row, up = _place(fixed[i], bins - 1)
            column, t = _place(moving[i], bins - 3)
            s = 1 - t
            spline = s * s * s, 4 - 3 * t * t * (1 + s), 4 - 3 * s * s * (1 + t), t * t * t
            for k in range(4):
                partial[block, row, column + np.uint64(k)] += share * (1 - up) * spline[k]
                partial[block, row + np.uint64(1), column + np.uint64(k)] += share * up * spline[k]


@kernel
def _histogram_slope(
    first: int, last: int, fixed: Array, moving: Array, weight: Array, table: Array, slope: Array
) -> None:
    bins = len(table)
    for i in range(first, last):
        row, up = _place(fixed[i], bins - 1)
        column, t = _place(moving[i], bins - 3)
        s = 1 - t
        spline = -s * s, t * (3 * t - 4), s * (4 - 3 * s), t * t
        value = 0.0
        for k in range(4):
            low = table[row, column + np.uint64(k)]
            value += spline[k] * (
                low + up * (table[row + np.uint64(1), column + np.uint64(k)] - low)
            )
        slope[i] = 0.5 * (bins - 3) * value * (weight[i] if weight.size else 1.0)
