"""Shapes as currents. `cells` is int32 (M, 1), (M, 2) or (M, 3): points, segments or triangles."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from gpureg.backends.arrays import Array
from gpureg.backends.cpu.jit import inline, kernel
from gpureg.backends.cpu.trilinear import Vector, add, cross, scale, subtract
from gpureg.backends.threads import in_parallel

_ZERO, _ONE, _HALF = np.float32(0), np.float32(1), np.float32(0.5)


def measure(vertices: Array, cells: Array, weight: float, centres: Array, vectors: Array) -> None:
    """Each cell's centre, and `weight` times its area normal, its tangent, or (1, 0, 0)."""
    given = vertices, cells, np.float32(weight)
    in_parallel(_measure, len(cells), 2 * len(cells), *given, centres, vectors)


def vertex_gradient(
    vertices: Array, cells: Array, weight: float, values: Array, slopes: Array, out: Array
) -> None:
    """The gradient of a squared norm by the vertices, from `particles.interpolate`'s results."""
    out.fill(0)
    _vertex_gradient(vertices, cells, np.float32(weight), values, slopes, out)


def exact_sums(
    sources: Sequence[Array], is_cauchy: bool, width: float, targets: Sequence[Array], out: Array
) -> None:
    """What splat, convolve and interpolate approximate: every pair, in double precision.

    `sources` and `targets` are each centres and vectors. `out`, (2, 3, N), takes values and slopes.
    """
    count, given = out.shape[2], (*sources, bool(is_cauchy), float(width), *targets)
    in_parallel(_exact_sums, count, count * sources[0].shape[1], *given, *out)


@inline
def _column(array: Array, i: int) -> Vector:
    return array[0, i], array[1, i], array[2, i]


@kernel
def _measure(
    first: int,
    last: int,
    vertices: Array,
    cells: Array,
    weight: float,
    centres: Array,
    vectors: Array,
) -> None:
    corners = cells.shape[1]
    share = _ONE / np.float32(corners)
    for i in range(first, last):
        a = _column(vertices, cells[i, 0])
        summed, vector = a, (_ONE, _ZERO, _ZERO)
        if corners > 1:
            b = _column(vertices, cells[i, 1])
            summed, vector = add(summed, b), subtract(b, a)
        if corners > 2:
            c = _column(vertices, cells[i, 2])
            summed, vector = add(summed, c), scale(cross(vector, subtract(c, a)), _HALF)
        for axis in range(3):
            centres[axis, i], vectors[axis, i] = share * summed[axis], weight * vector[axis]


@inline
def _add_to(out: Array, i: int, a: Vector, b: Vector) -> None:
    for axis in range(3):
        out[axis, i] += a[axis] + b[axis]


@kernel
def _vertex_gradient(
    vertices: Array, cells: Array, weight: float, values: Array, slopes: Array, out: Array
) -> None:
    corners = cells.shape[1]
    share = np.float32(2 / corners)
    for i in range(len(cells)):
        by_centre, field = scale(_column(slopes, i), share), scale(_column(values, i), weight)
        if corners == 3:
            p, q, r = cells[i, 0], cells[i, 1], cells[i, 2]
            a, b, c = _column(vertices, p), _column(vertices, q), _column(vertices, r)
            _add_to(out, p, by_centre, cross(subtract(b, c), field))
            _add_to(out, q, by_centre, cross(subtract(c, a), field))
            _add_to(out, r, by_centre, cross(subtract(a, b), field))
        elif corners == 2:
            _add_to(out, cells[i, 0], by_centre, scale(field, np.float32(-2)))
            _add_to(out, cells[i, 1], by_centre, scale(field, np.float32(2)))
        else:
            _add_to(out, cells[i, 0], by_centre, (_ZERO, _ZERO, _ZERO))


@inline
def _cauchy(squared: float, squared_width: float) -> tuple[float, float]:
    """The kernel, and how fast it falls with `squared / squared_width`."""
    weight = squared_width / (squared_width + squared)
    return weight, weight * weight


@inline
def _gaussian(squared: float, squared_width: float) -> tuple[float, float]:
    # The exponential is slow where it underflows, and counts for nothing there.
    weight = math.exp(-min(squared, 200 * squared_width) / squared_width)
    return weight, weight


@inline
def _sum_at(
    falloff: Any, squared_width: float, target: Sequence[Vector], sources: Array, vectors: Array
) -> tuple[Vector, Vector]:
    point, own = target
    value = slope = (0.0, 0.0, 0.0)
    for j in range(sources.shape[1]):
        gap, other = subtract(point, _column(sources, j)), _column(vectors, j)
        weight, fall = falloff(gap[0] ** 2 + gap[1] ** 2 + gap[2] ** 2, squared_width)
        product = own[0] * other[0] + own[1] * other[1] + own[2] * other[2]
        value, slope = add(value, scale(other, weight)), add(slope, scale(gap, fall * product))
    return value, slope


@kernel
def _exact_sums(
    first: int,
    last: int,
    sources: Array,
    source_vectors: Array,
    is_cauchy: bool,
    width: float,
    points: Array,
    vectors: Array,
    values: Array,
    slopes: Array,
) -> None:
    for i in range(first, last):
        target = scale(_column(points, i), 1.0), _column(vectors, i)
        # Chosen outside the loop, where the compiler would work out both for every pair.
        if is_cauchy:
            value, slope = _sum_at(_cauchy, width**2, target, sources, source_vectors)
        else:
            value, slope = _sum_at(_gaussian, width**2, target, sources, source_vectors)
        for axis in range(3):
            values[axis, i], slopes[axis, i] = value[axis], -2 / width**2 * slope[axis]
