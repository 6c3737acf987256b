"""Descent on the mass residual itself, for a map that is the gradient of a potential."""

import numpy as np

from gpureg.backends.arrays import Array
from gpureg.backends.cpu.jit import kernel, rows
from gpureg.backends.cpu.lanes import LANES, load, maximum, minimum, ramp, sqrt, store
from gpureg.backends.cpu.staggered import (
    bend,
    even_slope,
    odd_slope,
    shears,
    short_stretches,
    stretches,
)
from gpureg.backends.cpu.symmetric import cofactors, least_eigenvalue, shifted
from gpureg.backends.cpu.trilinear import (
    Vector,
    dot,
    interpolate_with_gradient,
    load_vector,
    map_point,
    store_vector,
    subtract,
)
from gpureg.backends.threads import in_parallel


def negative_gradient(
    faces: Array,
    field: Array,
    fixed: Array,
    moving: Array,
    matrix: np.ndarray,
    limits: tuple[float, float, float],
    work: Array,
    out: Array,
) -> None:
    """Minus the derivative of the residual by the potential; see `transport.measure`.

    `limits` are the densities' floor, which is left out; the excess below which its size is rounded
    off; and the eigenvalue of `grad u` below which a penalty sets in. `work` has twelve images.
    """
    count, stress, force = out.shape[0] * out.shape[1], work[:9], work[9:]
    numbers = tuple(np.asarray(limits, np.float32))
    given = faces, field, fixed, moving, rows(matrix), numbers
    in_parallel(_stress, count, field.size, *given, stress, force)
    in_parallel(_add_stress, count, out.size, stress, force)
    in_parallel(_gather_force, count, out.size, stress, force, out)


def adam_direction(slope: Array, rates: tuple[float, float, float], moments: Array) -> None:
    """Replace `slope` by its running mean over its running root mean square, as Adam does.

    `moments` holds the two means. `rates` are the decay of each, and what is added to the root.
    """
    numbers = tuple(np.asarray(rates, np.float32))
    in_parallel(
        _adam_direction, slope.shape[0] * slope.shape[1], slope.size, slope, numbers, moments
    )


@kernel
def _stress(
    first: int,
    last: int,
    faces: Array,
    field: Array,
    fixed: Array,
    moving: Array,
    matrix: Array,
    limits: Vector,
    stress: Array,
    force: Array,
) -> None:
    """The residual's derivatives by long stretches, shears and short stretches, and by position."""
    floor, softness, least = limits
    for row in range(first, last):
        z, y = divmod(row, fixed.shape[1])
        for x in range(0, fixed.shape[2], LANES):
            long, s = stretches(field, z, y, x), shears(field, z, y, x)[0]
            diagonal, shear, growth = cofactors(long, s)
            shift = load_vector(field, z, y, x)
            position = map_point(matrix, (z + shift[0], y + shift[1], ramp(x) + shift[2]))
            density, slope = interpolate_with_gradient(moving, 0, position)
            excess = growth * (density - floor) - (load(fixed, (z, y, x)) - floor)
            sign = excess / (abs(excess) + softness)
            for a in range(3):
                along_axis = dot(slope, (matrix[0, a], matrix[1, a], matrix[2, a]))
                store(force, (a, z, y, x), along_axis * sign * growth)

            short = short_stretches(faces, z, y, x)
            d = minimum(long[0], short[0]), minimum(long[1], short[1]), minimum(long[2], short[2])
            eigenvalue = least_eigenvalue(d, s)
            # Next to an eigenvalue, the cofactors are a multiple of its derivative.
            along, across, _ = cofactors(shifted(d, 0.01 - eigenvalue), s)
            push = minimum(maximum(1 - eigenvalue / least, 0), 1)
            push /= maximum(along[0] + along[1] + along[2], 1e-6)
            pressure = sign * (density - floor)
            for a in range(3):
                on_short = push * along[a] * (short[a] < long[a])
                store(stress, (a, z, y, x), pressure * diagonal[a] - push * along[a] + on_short)
                store(stress, (3 + a, z, y, x), pressure * shear[a] - push * across[a])
                store(stress, (6 + a, z, y, x), -on_short)


@kernel
def _add_stress(first: int, last: int, t: Array, force: Array) -> None:
    for row in range(first, last):
        z, y = divmod(row, t.shape[2])
        for x in range(0, t.shape[3], LANES):
            at = z, y, x
            divergence = (
                even_slope(t, 0, 0, at) + odd_slope(t, 5, 1, at) + odd_slope(t, 4, 2, at),
                odd_slope(t, 5, 0, at) + even_slope(t, 1, 1, at) + odd_slope(t, 3, 2, at),
                odd_slope(t, 4, 0, at) + odd_slope(t, 3, 1, at) + even_slope(t, 2, 2, at),
            )
            store_vector(force, z, y, x, subtract(load_vector(force, z, y, x), divergence))


@kernel
def _gather_force(first: int, last: int, t: Array, force: Array, out: Array) -> None:
    for row in range(first, last):
        z, y = divmod(row, out.shape[1])
        for x in range(0, out.shape[2], LANES):
            at = z, y, x
            slope = odd_slope(force, 0, 0, at) - bend(t, 6, 0, at)
            slope += odd_slope(force, 1, 1, at) - bend(t, 7, 1, at)
            slope += odd_slope(force, 2, 2, at) - bend(t, 8, 2, at)
            store(out, at, slope)


@kernel
def _adam_direction(first: int, last: int, slope: Array, rates: Vector, moments: Array) -> None:
    for row in range(first, last):
        z, y = divmod(row, slope.shape[1])
        for x in range(0, slope.shape[2], LANES):
            # The tiny term keeps both means from decaying into the slow denormal range.
            value = load(slope, (z, y, x)) + 1e-12
            mean = value + rates[0] * (load(moments, (0, z, y, x)) - value)
            power = value * value + rates[1] * (load(moments, (1, z, y, x)) - value * value)
            store(moments, (0, z, y, x), mean)
            store(moments, (1, z, y, x), power)
            store(slope, (z, y, x), mean / (sqrt(power) + rates[2]))
