"""Moving points by a thin-plate spline, `x -> matrix @ x + sum(weight * U(|frame @ x - centre|))`.

`table` is float64 and (6, N): the centres, then the weights. U(r) is r, or r^2 log r if the spline
is `flat`. The sums are in double precision, since their terms nearly cancel.
"""

import math

import numpy as np

from gpureg.backends.arrays import Array
from gpureg.backends.constants import NEWTON_STEPS
from gpureg.backends.cpu.jit import inline, kernel, rows
from gpureg.backends.cpu.trilinear import Vector, add, cross, dot, map_point, scale, subtract
from gpureg.backends.threads import in_parallel

_TINY = 1e-30


def bend(table: Array, frame: np.ndarray, matrix: np.ndarray, flat: bool, points: Array) -> None:
    count = points.shape[1]
    in_parallel(
        _bend, count, count * table.shape[1], table, rows(frame), rows(matrix), flat, points
    )


def unbend(
    table: Array, frame: np.ndarray, matrix: np.ndarray, flat: bool, tolerance: float, points: Array
) -> None:
    """The inverse of `bend` to within `tolerance`, by a damped Newton iteration for each point."""
    count, matrices = points.shape[1], map(rows, (frame, matrix, np.linalg.inv(matrix)))
    work = 8 * count * table.shape[1]
    in_parallel(_unbend, count, work, table, *matrices, flat, float(tolerance), points)


@inline
def _point(points: Array, i: int) -> Vector:
    return np.float64(points[0, i]), np.float64(points[1, i]), np.float64(points[2, i])


@inline
def _basis(squared: float, flat: bool) -> tuple[float, float]:
    """U(r), and its derivative over r."""
    if flat:
        logarithm = math.log(squared + _TINY)
        return 0.5 * squared * logarithm, logarithm + 1
    distance = math.sqrt(squared + _TINY)
    return distance, 1 / distance


@inline
def _bent(table: Array, frame: Array, matrix: Array, flat: bool, point: Vector) -> Vector:
    framed, result = map_point(frame, point), map_point(matrix, point)
    for k in range(table.shape[1]):
        offset = subtract(framed, _point(table, k))
        value, _ = _basis(dot(offset, offset), flat)
        result = add(result, scale((table[3, k], table[4, k], table[5, k]), value))
    return result


@inline
def _gradient(
    table: Array, frame: Array, matrix: Array, flat: bool, point: Vector, axis: int
) -> Vector:
    """That of one component of the spline."""
    framed, slope = map_point(frame, point), (0.0, 0.0, 0.0)
    for k in range(table.shape[1]):
        offset = subtract(framed, _point(table, k))
        slope = add(slope, scale(offset, table[3 + axis, k] * _basis(dot(offset, offset), flat)[1]))
    along = dot(slope, _point(frame, 0)), dot(slope, _point(frame, 1)), dot(slope, _point(frame, 2))
    return add(along, (matrix[axis, 0], matrix[axis, 1], matrix[axis, 2]))


@kernel
def _bend(
    first: int, last: int, table: Array, frame: Array, matrix: Array, flat: bool, points: Array
) -> None:
    for i in range(first, last):
        moved = _bent(table, frame, matrix, flat, _point(points, i))
        points[0, i], points[1, i], points[2, i] = moved


@kernel
def _unbend(
    first: int,
    last: int,
    table: Array,
    frame: Array,
    matrix: Array,
    inverse: Array,
    flat: bool,
    tolerance: float,
    points: Array,
) -> None:
    for i in range(first, last):
        target = _point(points, i)
        guess = map_point(inverse, target)
        best, direction, least, damping = guess, (0.0, 0.0, 0.0), np.inf, 1.0
        for _ in range(NEWTON_STEPS):
            miss = subtract(target, _bent(table, frame, matrix, flat, guess))
            error = math.sqrt(dot(miss, miss))
            if error < least:
                best, least, damping = guess, error, min(2.5 * damping, 1.0)
                if least <= tolerance:
                    break
                a = _gradient(table, frame, matrix, flat, guess, 0)
                b = _gradient(table, frame, matrix, flat, guess, 1)
                c = _gradient(table, frame, matrix, flat, guess, 2)
                solved = add(scale(cross(b, c), miss[0]), scale(cross(c, a), miss[1]))
                direction = scale(add(solved, scale(cross(a, b), miss[2])), 1 / dot(a, cross(b, c)))
            else:
                damping *= 0.4
            guess = add(best, scale(direction, damping))
        points[0, i], points[1, i], points[2, i] = best
