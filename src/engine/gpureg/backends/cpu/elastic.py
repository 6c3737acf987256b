"""Signed correlation in a Gaussian window, and the total variation of a field."""

import numpy as np

from gpureg.backends.arrays import Array
from gpureg.backends.cpu.jit import inline, kernel
from gpureg.backends.cpu.lanes import LANES, load, maximum, ramp, splat, sqrt, store, total
from gpureg.backends.cpu.trilinear import (
    Vector,
    add,
    dot,
    load_vector,
    scale,
    store_vector,
    subtract,
)
from gpureg.backends.scalars import Scalar
from gpureg.backends.threads import in_parallel


def products(fixed: Array, warped: Array, out: Array) -> None:
    """m, m² and f m, as the three images of `out`."""
    in_parallel(_products, _rows(fixed), fixed.size // 2, fixed, warped, out)


def fit_windows(own: Array, means: Array, weight: Array, epsilon: float) -> Scalar:
    """The weighted sum of correlations, from the windows' means of `products`.

    `own` holds those of the fixed image with itself. `epsilon` is added to both variances. `means`
    is overwritten with each window's derivative by a moving value, as `a f + b m + c`.
    """
    sums = np.empty(_rows(weight))
    in_parallel(_fit_windows, len(sums), weight.size, own, means, weight, float(epsilon), sums)
    return float(sums.sum())


def window_slope(fixed: Array, warped: Array, fits: Array, slope: Array) -> None:
    """`a f + b m + c`, for the three images of `fits`."""
    in_parallel(_window_slope, _rows(fixed), fixed.size // 2, fixed, warped, fits, slope)


def total_variation(field: Array, spacing: np.ndarray, softness: float, gradient: Array) -> Scalar:
    """The sum of `sqrt(|forward differences / spacing|² + softness)`, and its gradient."""
    sums, steps = np.empty(_rows(field[0])), tuple((1 / spacing).astype(np.float32))
    rates, given = np.empty(field.shape[1:], np.float32), (field, steps)
    in_parallel(_variation, len(sums), field.size, *given, float(softness), rates, sums)
    in_parallel(_variation_gradient, len(sums), field.size, *given, rates, gradient)
    return float(sums.sum())


def _rows(image: Array) -> int:
    return image.shape[0] * image.shape[1]


@kernel
def _products(first: int, last: int, fixed: Array, warped: Array, out: Array) -> None:
    for row in range(first, last):
        z, y = divmod(row, fixed.shape[1])
        for x in range(0, fixed.shape[2], LANES):
            m = load(warped, (z, y, x))
            store_vector(out, z, y, x, (m, m * m, load(fixed, (z, y, x)) * m))


@kernel
def _fit_windows(
    first: int, last: int, own: Array, means: Array, weight: Array, epsilon: float, sums: Array
) -> None:
    _, height, width = weight.shape
    for row in range(first, last):
        z, y = divmod(row, height)
        summed = splat(0)
        for x in range(0, width, LANES):
            f, (m, mm, fm) = load(own, (0, z, y, x)), load_vector(means, z, y, x)
            spread_f = maximum(load(own, (1, z, y, x)) - f * f, 0) + epsilon
            spread_m = maximum(mm - m * m, 0) + epsilon
            a = load(weight, (z, y, x)) / sqrt(spread_f * spread_m)
            correlation = a * (fm - f * m)
            b = -correlation / spread_m
            store_vector(means, z, y, x, (a, b, -a * f - b * m))
            summed += correlation * (ramp(x) < width)
        sums[row] = total(summed)


@kernel
def _window_slope(
    first: int, last: int, fixed: Array, warped: Array, fits: Array, slope: Array
) -> None:
    for row in range(first, last):
        z, y = divmod(row, fixed.shape[1])
        for x in range(0, fixed.shape[2], LANES):
            a, b, c = load_vector(fits, z, y, x)
            store(slope, (z, y, x), a * load(fixed, (z, y, x)) + b * load(warped, (z, y, x)) + c)


@inline
def _rise(field: Array, z: int, y: int, x: int, axis: int, side: int) -> Vector:
    """To a neighbour, which beyond an edge is the voxel itself."""
    at = z + side * (axis == 0), y + side * (axis == 1), x + side * (axis == 2)
    return subtract(load_vector(field, at[0], at[1], at[2]), load_vector(field, z, y, x))


@kernel
def _variation(
    first: int, last: int, field: Array, steps: Vector, softness: float, rates: Array, sums: Array
) -> None:
    _, height, width = rates.shape
    for row in range(first, last):
        z, y = divmod(row, height)
        summed = splat(0)
        for x in range(0, width, LANES):
            squares = splat(softness)
            for axis in range(3):
                strain = scale(_rise(field, z, y, x, axis, 1), steps[axis])
                squares += dot(strain, strain)
            store(rates, (z, y, x), 1 / sqrt(squares))
            summed += sqrt(squares) * (ramp(x) < width)
        sums[row] = total(summed)


@kernel
def _variation_gradient(
    first: int, last: int, field: Array, steps: Vector, rates: Array, gradient: Array
) -> None:
    for row in range(first, last):
        z, y = divmod(row, rates.shape[1])
        for x in range(0, rates.shape[2], LANES):
            pull = splat(0), splat(0), splat(0)
            for axis in range(3):
                before = load(rates, (z - (axis == 0), y - (axis == 1), x - (axis == 2)))
                ahead = scale(_rise(field, z, y, x, axis, 1), load(rates, (z, y, x)))
                both = add(ahead, scale(_rise(field, z, y, x, axis, -1), before))
                pull = subtract(pull, scale(both, steps[axis] * steps[axis]))
            store_vector(gradient, z, y, x, pull)
