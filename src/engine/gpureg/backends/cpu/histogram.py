"""Mutual information, from the joint histogram of two arrays of values from 0 to 1.

A fixed value is shared linearly between two rows. A moving value is spread over four columns by a
cubic B-spline (a Parzen window), which makes the histogram differentiable in it.
"""

import math

import numpy as np

from gpureg.backends.arrays import Array
from gpureg.backends.cpu.jit import inline, kernel
from gpureg.backends.cpu.points import moments
from gpureg.backends.cpu.sampling import sample_with_gradient
from gpureg.backends.scalars import Scalar
from gpureg.backends.threads import in_parallel

# Partial histograms are kept for fixed blocks, so the sum does not depend on the thread count.
_MAX_BLOCKS = 32
_MIN_BLOCK_SIZE = 4096
_NO_WEIGHT = np.empty(0, np.float32)


def mutual_information(
    fixed: Array, moving: Array, weight: Array | None, bins: int, slope: Array
) -> Scalar:
    """In nats, times the total weight; `slope` gets its derivative by each moving value."""
    given, work = _flat(fixed, moving, weight), 4 * fixed.size
    blocks = min(-(-fixed.size // _MIN_BLOCK_SIZE), _MAX_BLOCKS)
    partial, table = np.zeros((blocks, bins, bins)), np.empty((bins, bins), np.float32)
    in_parallel(_joint_histogram, blocks, work, *given, partial)
    information = _fill_table(partial, np.zeros((2, bins)), table)
    in_parallel(_histogram_slope, fixed.size, work, *given, table, slope.reshape(-1))
    return information


def information_by_matrix(
    fixed: Array,
    points: Array,
    moving: Array,
    mask: Array | None,
    matrix: np.ndarray,
    bounds: np.ndarray,
    bins: int,
    work: Array,
) -> Array:
    """`mutual_information` of the values `fixed` and the image `moving` at `matrix @ points`.

    Gives that, the total weight, and the 12 derivatives by the matrix's top three rows, to be read
    with `backend.to_host`. `mask` and `bounds` are as in `sampling.sample_with_gradient`. `work`
    is (6, N).
    """
    gradients, values, weight, slope = work[:3], work[3], work[4], work[5]
    sample_with_gradient(moving, matrix, bounds, points, values, gradients, weight, mask)
    information = mutual_information(fixed, values, weight, bins, slope)
    return np.append((float(information), weight.sum()), moments(gradients, slope, points))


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
def _fill_table(partial: Array, margins: Array, table: Array) -> float:
    """`log(p(f, m) / (p(f) p(m)))` in each cell, low if it is empty; and the counts' sum of it."""
    bins, total, information = len(table), 0.0, 0.0
    for row in range(bins):
        for column in range(bins):
            for block in range(1, len(partial)):
                partial[0, row, column] += partial[block, row, column]
            margins[0, row] += partial[0, row, column]
            margins[1, column] += partial[0, row, column]
        total += margins[0, row]
    for row in range(bins):
        for column in range(bins):
            by_chance = margins[0, row] * margins[1, column] / max(total, 1e-9)
            pointwise = math.log(partial[0, row, column] / (by_chance + 1e-24) + 1e-6)
            table[row, column] = pointwise
            information += partial[0, row, column] * pointwise
    return information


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
