"""Squared correlation in a box round each voxel."""

from typing import Any

import numpy as np

from gpureg.backends.arrays import Array
from gpureg.backends.cpu.jit import inline, kernel
from gpureg.backends.cpu.lanes import LANES, load, maximum, ramp, splat, store, total
from gpureg.backends.cpu.padded import clamp, padded, peek, poke, repeat_edges
from gpureg.backends.scalars import Scalar
from gpureg.backends.threads import in_parallel

_UNROLLED_RADII = (1, 2)


def workspace(shape: tuple[int, int, int]) -> Array:
    """Scratch memory for `local_correlation`. The CPU needs none: it keeps a few planes only."""
    return np.empty(0, np.float32)


def local_correlation(
    fixed: Array,
    warped: Array,
    weight: Array | None,
    radius: int,
    epsilon: float,
    pull: tuple[float, float, float],
    scratch: Array,
    slope: Array,
) -> Scalar:
    """The sum of `weight * covariance² / (variance * variance)`; `slope` is its derivative.

    `epsilon` is added to both variances. The box has sides of `2 * radius + 1` voxels, and the
    edge repeats, so the derivative is exact from `radius` voxels inside it. With `pull` as
    `(strength, gain, offset)`, each voxel also loses `strength / 2 * (gain f + offset - m)²`.
    """
    offsets = np.arange(-radius, radius + 1)
    window = tuple(offsets.tolist()) if radius in _UNROLLED_RADII else offsets
    weight = np.ones((1, 1, 1), np.float32) if weight is None else weight
    sums = np.empty((2, fixed.shape[0]))
    arguments = fixed, warped, weight, window, float(epsilon), tuple(map(float, pull)), slope, sums
    (depth, height, width), side = fixed.shape, len(window)
    shapes = (side, 5, width), (5, width), (min(side, depth), height, 3, width)
    own = [padded(*shape) for shape in shapes]
    in_parallel(_local_correlation, depth, 4 * fixed.size, *arguments, scratch=own)
    return float(sums.sum())


@inline
def _weight_at(weight: Array, z: int, y: int, x: int) -> Any:
    return splat(1) if weight.size == 1 else load(weight, (z, y, x))


@inline
def _rows_due(y: int, height: int, window: Any) -> range:
    """The rows that the box round row `y` is the first to reach."""
    return range(y + len(window) // 2 if y else 0, min(y + len(window) // 2 + 1, height))


@inline
def _sum_along_y(
    rows: Array, count: int, y: int, shape: tuple[int, ...], window: Any, lines: Array
) -> None:
    for c in range(count):
        for x in range(0, shape[2], LANES):
            value = splat(0)
            for k in range(len(window)):
                value += peek(rows, (clamp(y + window[k], shape[1]) % len(window), c), x)
            poke(lines, (c,), x, value)
        repeat_edges(lines, (c,), shape[2])


@inline
def _sum_along_x(lines: Array, c: int, x: int, window: Any) -> Any:
    value = splat(0)
    for k in range(len(window)):
        value += peek(lines, (c,), x + window[k])
    return value


@inline
def _sum_products(fixed: Array, warped: Array, z: int, y: int, window: Any, rows: Array) -> None:
    """Sum f, m, f², m² and f m along z."""
    for x in range(0, fixed.shape[2], LANES):
        sf = sm = sff = smm = sfm = splat(0)
        for k in range(len(window)):
            f, m = load(fixed, (z + window[k], y, x)), load(warped, (z + window[k], y, x))
            sf, sm, sff, smm, sfm = sf + f, sm + m, sff + f * f, smm + m * m, sfm + f * m
        for c in range(5):
            poke(rows, (y % len(window), c), x, (sf, sm, sff, smm, sfm)[c])


@inline
def _fit_boxes(
    lines: Array,
    weight: Array,
    z: int,
    y: int,
    width: int,
    window: Any,
    epsilon: float,
    fits: Array,
) -> Any:
    """Sum one row's correlations, and keep each box's derivative as `a f + b m + c`."""
    per_voxel = 1 / len(window) ** 3
    correlations = splat(0)
    for x in range(0, width, LANES):
        f = per_voxel * _sum_along_x(lines, 0, x, window)
        m = per_voxel * _sum_along_x(lines, 1, x, window)
        spread_f = maximum(per_voxel * _sum_along_x(lines, 2, x, window) - f * f, 0) + epsilon
        spread_m = maximum(per_voxel * _sum_along_x(lines, 3, x, window) - m * m, 0) + epsilon
        covariance = per_voxel * _sum_along_x(lines, 4, x, window) - f * m
        ratio = covariance / (spread_f * spread_m)
        share = _weight_at(weight, z, y, x) * ratio
        correlations += share * covariance * (ramp(x) < width)
        a = 2 * per_voxel * share
        b = -a * ratio * spread_f
        for c in range(3):
            poke(fits, (z % len(window), y, c), x, (a, b, -a * f - b * m)[c])
    return correlations


@inline
def _sum_fits(
    fits: Array, z: int, y: int, shape: tuple[int, ...], window: Any, rows: Array
) -> None:
    """Along z."""
    for c in range(3):
        for x in range(0, shape[2], LANES):
            value = splat(0)
            for k in range(len(window)):
                value += peek(fits, (clamp(z + window[k], shape[0]) % len(window), y, c), x)
            poke(rows, (y % len(window), c), x, value)


@kernel
def _local_correlation(
    first: int,
    last: int,
    fixed: Array,
    warped: Array,
    weight: Array,
    window: Any,
    epsilon: float,
    pull: tuple[float, float, float],
    slope: Array,
    sums: Array,
    rows: Array,
    lines: Array,
    fits: Array,
) -> None:
    """Two box filters in a row. `rows` and `fits` are rings, as long as a box's side."""
    depth, height, width = shape = fixed.shape
    radius, (strength, gain, offset) = len(window) // 2, pull
    fitted = max(first - radius, 0)
    for z in range(first, last):
        while fitted <= min(z + radius, depth - 1):
            correlations = splat(0)
            for y in range(height):
                for due in _rows_due(y, height, window):
                    _sum_products(fixed, warped, fitted, due, window, rows)
                _sum_along_y(rows, 5, y, shape, window, lines)
                correlations += _fit_boxes(lines, weight, fitted, y, width, window, epsilon, fits)
            sums[0, fitted] = total(correlations)
            fitted += 1
        squares = splat(0)
        for y in range(height):
            for due in _rows_due(y, height, window):
                _sum_fits(fits, z, due, shape, window, rows)
            _sum_along_y(rows, 3, y, shape, window, lines)
            for x in range(0, width, LANES):
                f, m = load(fixed, (z, y, x)), load(warped, (z, y, x))
                residual = gain * f + offset - m
                value = strength * _weight_at(weight, z, y, x) * residual
                squares += value * residual * (ramp(x) < width)
                value += (
                    _sum_along_x(lines, 0, x, window) * f + _sum_along_x(lines, 1, x, window) * m
                )
                store(slope, (z, y, x), value + _sum_along_x(lines, 2, x, window))
        sums[1, z] = -0.5 * total(squares)
