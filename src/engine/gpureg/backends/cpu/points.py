"""Moving sets of points, in place."""

import numpy as np

from gpureg.backends.arrays import Array
from gpureg.backends.constants import NEWTON_STEPS, NEWTON_TOLERANCE
from gpureg.backends.cpu.jit import inline, kernel, rows
from gpureg.backends.cpu.lanes import (
    LANES,
    floor,
    gather_pair,
    load,
    maximum,
    minimum,
    ramp,
    splat,
    sqrt,
    total,
)
from gpureg.backends.cpu.trilinear import (
    Vector,
    add,
    cross,
    dot,
    interpolate_vector,
    interpolate_with_gradient,
    is_inside,
    lerp,
    load_point,
    map_point,
    map_vector,
    scale,
    store_point,
    store_vector,
    subtract,
)
from gpureg.backends.threads import in_parallel

_BLOCK = 2048
_ON_A_VOXEL = 2e-4  # the rounding error of a float32 position


def fill_grid(matrix: np.ndarray, out: Array) -> None:
    """`out[:, x] = matrix @ x` for every voxel of `out`, (3, n0, n1, n2)."""
    in_parallel(_fill_grid, out.shape[1] * out.shape[2], out.size // 12, rows(matrix), out)


def transform(matrix: np.ndarray, points: Array) -> None:
    in_parallel(_transform, _runs(points), points.size // 12, rows(matrix), points)


def displace(field: Array, affine: np.ndarray, extend: bool, points: Array) -> None:
    """Move world points by a field on the grid `affine`.

    Outside the grid the field's edge continues if `extend` is set; otherwise nothing moves there.
    """
    matrices = rows(np.linalg.inv(affine)), rows(affine)
    in_parallel(_displace, _runs(points), points.size, field, *matrices, extend, points)


def undisplace(field: Array, affine: np.ndarray, extend: bool, points: Array) -> None:
    """The inverse of `displace`, by a damped Newton iteration for each point."""
    matrices = rows(np.linalg.inv(affine)), rows(affine)
    in_parallel(_undisplace, _runs(points), 4 * points.size, field, *matrices, extend, points)


def moments(vectors: Array, weights: Array, points: Array) -> np.ndarray:
    """The sum of `weight * outer(vector, (point, 1))`, 3 x 4 on the host."""
    sums = np.empty((-(-weights.size // _BLOCK), 3, 4))
    in_parallel(_moments, len(sums), weights.size // 4, vectors, weights, points, sums)
    return sums.sum(axis=0)


def _runs(points: Array) -> int:
    return -(-points.shape[1] // LANES)


@kernel
def _fill_grid(first: int, last: int, matrix: Array, out: Array) -> None:
    for row in range(first, last):
        z, y = divmod(row, out.shape[2])
        for x in range(0, out.shape[3], LANES):
            store_vector(out, z, y, x, map_point(matrix, (splat(z), splat(y), ramp(x))))


@kernel
def _transform(first: int, last: int, matrix: Array, points: Array) -> None:
    for i in range(first * LANES, last * LANES, LANES):
        store_point(points, i, map_point(matrix, load_point(points, i)))


@inline
def _shift_at(field: Array, position: Vector) -> Vector:
    """A field is most often read on its own voxels, which takes a quarter of the loads."""
    _, depth, height, width = field.shape
    z, y, x = floor(position[0] + 0.5), floor(position[1] + 0.5), floor(position[2] + 0.5)
    gap = subtract(position, (z, y, x))
    if width == 1 or total(dot(gap, gap) < _ON_A_VOXEL**2) < LANES:
        return interpolate_vector(field, position)
    z, y = minimum(maximum(z, 0), depth - 1), minimum(maximum(y, 0), height - 1)
    column, size = minimum(maximum(x, 0), width - 2), depth * height * width
    is_last = x > column
    a = gather_pair(field, z, y, column, 0)
    b = gather_pair(field, z, y, column, size)
    c = gather_pair(field, z, y, column, 2 * size)
    return lerp(a[0], a[1], is_last), lerp(b[0], b[1], is_last), lerp(c[0], c[1], is_last)


@kernel
def _displace(
    first: int,
    last: int,
    field: Array,
    to_voxels: Array,
    to_world: Array,
    extend: bool,
    points: Array,
) -> None:
    for i in range(first * LANES, last * LANES, LANES):
        point = load_point(points, i)
        position = map_point(to_voxels, point)
        shift = _shift_at(field, position)
        if not extend:
            shift = scale(shift, is_inside(field, position))
        store_point(points, i, add(point, map_vector(to_world, shift)))


@inline
def _newton_step(field: Array, guess: Vector, target: Vector) -> tuple[Vector, Vector]:
    """How far `guess` lands from `target`, and the step that should mend it."""
    u0, d0 = interpolate_with_gradient(field, 0, guess)
    u1, d1 = interpolate_with_gradient(field, 1, guess)
    u2, d2 = interpolate_with_gradient(field, 2, guess)
    miss = subtract(target, add(guess, (u0, u1, u2)))
    a, b, c = (d0[0] + 1, d0[1], d0[2]), (d1[0], d1[1] + 1, d1[2]), (d2[0], d2[1], d2[2] + 1)
    determinant = dot(a, cross(b, c))
    solved = add(
        add(scale(cross(b, c), miss[0]), scale(cross(c, a), miss[1])), scale(cross(a, b), miss[2])
    )
    # In a fold Newton's direction means nothing: walk along the miss.
    regular = determinant > 1e-4
    return miss, add(scale(solved, regular / maximum(determinant, 1e-4)), scale(miss, 1 - regular))


@kernel
def _undisplace(
    first: int,
    last: int,
    field: Array,
    to_voxels: Array,
    to_world: Array,
    extend: bool,
    points: Array,
) -> None:
    for i in range(first * LANES, last * LANES, LANES):
        point = load_point(points, i)
        target = map_point(to_voxels, point)
        best, guess, direction = target, target, scale(target, splat(0))
        least, damping = splat(1e30), splat(1)
        for _ in range(NEWTON_STEPS):
            miss, step = _newton_step(field, guess, target)
            error = sqrt(dot(miss, miss))
            better = error < least
            best = add(scale(guess, better), scale(best, 1 - better))
            reach = minimum((2 * error + 1) / (sqrt(dot(step, step)) + 1e-9), 1)
            direction = add(scale(step, better * reach), scale(direction, 1 - better))
            damping = minimum(damping * (0.4 + 2.1 * better), 1)
            least = minimum(error, least)
            if total(least > NEWTON_TOLERANCE) == 0:
                break
            guess = add(best, scale(direction, damping))
        shift = subtract(best, target)
        if not extend:
            shift = scale(shift, maximum(is_inside(field, best), is_inside(field, target)))
        store_point(points, i, add(point, map_vector(to_world, shift)))


@kernel
def _moments(
    first: int, last: int, vectors: Array, weights: Array, points: Array, sums: Array
) -> None:
    for block in range(first, last):
        count = min(_BLOCK, weights.size - block * _BLOCK)
        for row in range(3):
            constant = splat(0)
            linear = (constant, constant, constant)
            for offset in range(0, count, LANES):
                i = block * _BLOCK + offset
                term = load(vectors, (row, i)) * load(weights, (i,)) * (ramp(offset) < count)
                linear = add(linear, scale(load_point(points, i), term))
                constant += term
            for column in range(3):
                sums[block, row, column] = total(linear[column])
            sums[block, row, 3] = total(constant)
