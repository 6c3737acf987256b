"""Reading images between their voxels. Each `matrix` leads to the image's voxel indices."""

import numpy as np

from gpureg.backends.arrays import Array
from gpureg.backends.cpu.jit import kernel, rows
from gpureg.backends.cpu.lanes import LANES, ramp, splat, store, total
from gpureg.backends.cpu.trilinear import (
    interpolate,
    interpolate_with_gradient,
    is_inside,
    load_point,
    load_vector,
    map_point,
    store_point,
    within,
)
from gpureg.backends.threads import in_parallel

_NO_MASK = np.empty((0, 0, 0), np.float32)


def resample(image: Array, matrix: np.ndarray, out: Array) -> None:
    """`out[x] = image(matrix @ x)`, trilinear, with the image's edge repeated."""
    in_parallel(_resample, out.shape[0] * out.shape[1], out.size, image, rows(matrix), out)


def warp(image: Array, matrix: np.ndarray, field: Array, out: Array) -> None:
    """`out[x] = image(matrix @ (x + field[x]))`, trilinear, with the image's edge repeated."""
    in_parallel(_warp, out.shape[0] * out.shape[1], out.size, image, rows(matrix), field, out)


def sample(image: Array, matrix: np.ndarray, points: Array, fill: float, out: Array) -> None:
    """Trilinear values at `points`, and the finite `fill` where they miss the image."""
    runs = -(-out.size // LANES)
    in_parallel(_sample, runs, out.size, image, rows(matrix), points, float(fill), out)


def sample_with_gradient(
    image: Array,
    matrix: np.ndarray,
    bounds: np.ndarray,
    points: Array,
    values: Array,
    gradients: Array,
    inside: Array,
    mask: Array | None = None,
) -> None:
    """Trilinear values, their derivatives by voxel index, and 1 or 0 for being inside `bounds`.

    `bounds` is (2, 3): the lowest and highest voxel index that counts, which may lie beyond the
    image if that was cropped. `inside` is multiplied by a `mask` on the image's own grid.
    """
    limits = np.array(bounds, np.float32, order="C")
    mask = _NO_MASK if mask is None else mask
    arguments = image, mask, rows(matrix), limits, points, values, gradients, inside
    in_parallel(_sample_with_gradient, -(-values.size // LANES), 3 * values.size, *arguments)


def nearest(shape: tuple[int, int, int], matrix: np.ndarray, points: Array, out: Array) -> None:
    """The flat int64 index of the voxel round each point, and -1 where there is none."""
    in_parallel(_nearest, out.size, out.size, shape, rows(matrix), points, out)


@kernel
def _resample(first: int, last: int, image: Array, matrix: Array, out: Array) -> None:
    for row in range(first, last):
        z, y = divmod(row, out.shape[1])
        for x in range(0, out.shape[2], LANES):
            position = map_point(matrix, (splat(z), splat(y), ramp(x)))
            store(out, (z, y, x), interpolate(image, 0, position))


@kernel
def _warp(first: int, last: int, image: Array, matrix: Array, field: Array, out: Array) -> None:
    for row in range(first, last):
        z, y = divmod(row, out.shape[1])
        for x in range(0, out.shape[2], LANES):
            dz, dy, dx = load_vector(field, z, y, x)
            position = map_point(matrix, (z + dz, y + dy, ramp(x) + dx))
            store(out, (z, y, x), interpolate(image, 0, position))


@kernel
def _sample(
    first: int, last: int, image: Array, matrix: Array, points: Array, fill: float, out: Array
) -> None:
    for i in range(first * LANES, last * LANES, LANES):
        position = map_point(matrix, load_point(points, i))
        inside = is_inside(image, position)
        value = (1 - inside) * fill
        if total(inside) > 0:
            value += inside * interpolate(image, 0, position)
        store(out, (i,), value)


@kernel
def _sample_with_gradient(
    first: int,
    last: int,
    image: Array,
    mask: Array,
    matrix: Array,
    bounds: Array,
    points: Array,
    values: Array,
    gradients: Array,
    inside: Array,
) -> None:
    for i in range(first * LANES, last * LANES, LANES):
        position = map_point(matrix, load_point(points, i))
        value, gradient = interpolate_with_gradient(image, 0, position)
        counts = interpolate(mask, 0, position) if mask.size else splat(1)
        for axis in range(3):
            counts *= within(position[axis], bounds[0, axis], bounds[1, axis])
        store(values, (i,), value)
        store_point(gradients, i, gradient)
        store(inside, (i,), counts)


@kernel
def _nearest(
    first: int, last: int, shape: tuple[int, int, int], m: Array, points: Array, out: Array
) -> None:
    for i in range(first, last):
        index, inside = 0, True
        for axis in range(3):
            position = m[axis, 0] * points[0, i] + m[axis, 1] * points[1, i]
            position += m[axis, 2] * points[2, i] + m[axis, 3] + np.float32(0.5)
            inside &= (position >= 0) & (position < shape[axis])
            index = index * shape[axis] + int(position)
        out[i] = index if inside else -1
