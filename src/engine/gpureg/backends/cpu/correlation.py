"""Squared correlation in a box round each voxel."""

from typing import Any

import numpy as np

from gpureg.backends.backend import Array
from gpureg.backends.cpu.jit import inline, kernel
from gpureg.backends.cpu.lanes import LANES, load, maximum, ramp, splat, store, total
from gpureg.backends.cpu.threads import in_parallel
from gpureg.backends.cpu.trilinear import add, load_vector, store_vector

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
) -> float:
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
    in_parallel(_local_correlation, len(fixed), 4 * fixed.size, *arguments)
    return float(sums.sum())


@inline
def _weight_at(weight: Array, z: int, y: int, x: int) -> Any:
    return splat(1) if weight.size == 1 else load(weight, (z, y, x))


@inline
def _sum_along_y(planes: Array, y: int, window: Any, lines: Array) -> None:
    for c in range(lines.shape[0]):
        for x in range(0, lines.shape[1], LANES):
            value = splat(0)
            for k in range(len(window)):
                value += load(planes, (c, y + window[k], x))
            store(lines, (c, x), value)


@inline
def _sum_along_x(lines: Array, c: int, x: int, window: Any) -> Any:
    value = splat(0)
    for k in range(len(window)):
        value += load(lines, (c, x + window[k]))
    return value


@inline
def _sum_products(fixed: Array, warped: Array, z: int, window: Any, planes: Array) -> None:
    """Sum f, m, f², m² and f m along z."""
    for y in range(fixed.shape[1]):
        for x in range(0, fixed.shape[2], LANES):
            sf = sm = sff = smm = sfm = splat(0)
            for k in range(len(window)):
                f, m = load(fixed, (z + window[k], y, x)), load(warped, (z + window[k], y, x))
                sf, sm, sff, smm, sfm = sf + f, sm + m, sff + f * f, smm + m * m, sfm + f * m
            store(planes, (0, y, x), sf)
            store(planes, (1, y, x), sm)
            store(planes, (2, y, x), sff)
            store(planes, (3, y, x), smm)
            store(planes, (4, y, x), sfm)


@inline
def _fit_boxes(
    planes: Array, weight: Array, z: int, window: Any, epsilon: float, lines: Array, ring: Array
) -> float:
    """Sum one plane's correlations, and keep each box's derivative as `a f + b m + c`."""
    _, height, width = planes.shape
    per_voxel = 1 / len(window) ** 3
    correlations = splat(0)
    for y in range(height):
        _sum_along_y(planes, y, window, lines)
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
            store_vector(ring, z % len(window), y, x, (a, b, -a * f - b * m))
    return total(correlations)


@inline
def _sum_ring(ring: Array, z: int, depth: int, window: Any, planes: Array) -> None:
    for y in range(ring.shape[2]):
        for x in range(0, ring.shape[3], LANES):
            sums = splat(0), splat(0), splat(0)
            for k in range(len(window)):
                slot = min(max(z + window[k], 0), depth - 1) % len(window)
                sums = add(sums, load_vector(ring, slot, y, x))
            for c in range(3):
                store(planes, (c, y, x), sums[c])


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
) -> None:
    """Two box filters in a row; the planes between them live in a ring that stays in the cache."""
    depth, height, width = fixed.shape
    radius = len(window) // 2
    planes, lines = np.empty((5, height, width), np.float32), np.empty((5, width), np.float32)
    ring = np.empty((3, min(len(window), depth), height, width), np.float32)
    three_lines, (strength, gain, offset) = lines[:3], pull
    fitted = max(first - radius, 0)
    for z in range(first, last):
        while fitted <= min(z + radius, depth - 1):
            _sum_products(fixed, warped, fitted, window, planes)
            sums[0, fitted] = _fit_boxes(planes, weight, fitted, window, epsilon, lines, ring)
            fitted += 1
        _sum_ring(ring, z, depth, window, planes)
        squares = splat(0)
        for y in range(height):
            _sum_along_y(planes, y, window, three_lines)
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
