"""Particles and lattices: splat, convolve, interpolate.

A lattice is (n0, n1, n2, 4): a vector and one unused value at each node. A particle touches
4 x 4 x 4 nodes with cubic B-spline weights, so one row of them is exactly one run of lanes.
`matrix` leads from the (3, N) `points` to node indices. A particle that would touch a node outside
the lattice is left out.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpureg.backends.arrays import Array
from gpureg.backends.cpu import lanes
from gpureg.backends.cpu.jit import inline, kernel, rows
from gpureg.backends.cpu.lanes import LANES, floor, load, maximum, ramp, store, total
from gpureg.backends.cpu.trilinear import Lanes, Vector
from gpureg.backends.scalars import Scalar
from gpureg.backends.threads import in_parallel

_WORK_PER_PARTICLE = 16
_ONE, _TWO, _HALF, _SIXTH = np.float32(1), np.float32(2), np.float32(1 / 2), np.float32(1 / 6)


def splat(points: Array, vectors: Array, matrix: np.ndarray, way: str, lattice: Array) -> None:
    """Add the particles' (3, N) `vectors` to the lattice: the adjoint of `interpolate`.

    `way` picks one of CUDA's three schemes. Here each thread owns some planes and takes the
    particles in order, so there is no race and the thread count changes nothing.
    """
    work = _WORK_PER_PARTICLE * points.shape[1]
    in_parallel(_splat, len(lattice), work, points, vectors, rows(matrix), _as_rows(lattice))


def interpolate(
    lattice: Array, matrix: np.ndarray, points: Array, vectors: Array, values: Array, slopes: Array
) -> None:
    """The lattice's `values` at the points, and the gradient of their product with `vectors`."""
    count, given = points.shape[1], (_as_rows(lattice), rows(matrix), points, vectors)
    in_parallel(_interpolate, count, _WORK_PER_PARTICLE * count, *given, values, slopes)


def convolve(lattice: Array, taps: Sequence[np.ndarray], out: Array) -> Scalar:
    """Filter each axis with its centre tap and one side, with zeros beyond the edge.

    Returns the inner product of `lattice` and `out`.
    """
    along_z, along_y, along_x = (np.array(side, np.float32) for side in taps)
    source, out, products = _as_rows(lattice), _as_rows(out), np.empty(lattice.shape[1])
    depth, height, width = out.shape
    # A row, a plane and a slab, each with zeros as far beyond both ends as its taps reach.
    line, plane = width + 8 * len(along_x), (height + 2 * len(along_y)) * width
    slab = (depth + 2 * len(along_z)) * width
    in_parallel(
        _filter_planes, depth, out.size, source, along_y, along_x, out, scratch=[line, plane]
    )
    in_parallel(_filter_across, height, out.size, source, along_z, out, products, scratch=[slab])
    return float(products.sum())


def _as_rows(lattice: Array) -> Array:
    return lattice.reshape(*lattice.shape[:2], -1)


@inline
def _place(m: Array, axis: int, points: Array, i: int, length: int) -> tuple[int, Any]:
    """The first of a particle's four nodes, or -1, and how far it is past the second."""
    position = m[axis, 0] * points[0, i] + m[axis, 1] * points[1, i] + m[axis, 2] * points[2, i]
    position += m[axis, 3]
    if not 1 <= position < length - 2:
        return -1, position
    return int(position) - 1, position - np.float32(int(position))


@inline
def _weights(t: Any) -> tuple[Any, ...]:
    s = _ONE - t
    first, last = _SIXTH * s * s * s, _SIXTH * t * t * t
    return first, s - _TWO * first + last, t - _TWO * last + first, last


@inline
def _weight_slopes(t: Any) -> tuple[Any, ...]:
    s = _ONE - t
    first, last = -_HALF * s * s, _HALF * t * t
    return first, last - _TWO * first - _ONE, first - _TWO * last + _ONE, last


@inline
def _row_weights(t: Any) -> tuple[Lanes, Lanes]:
    """`_weights` and `_weight_slopes` on lanes, each four times over."""
    offset = t + _ONE - floor(0.25 * ramp(0))
    outer, inner = maximum(2 - abs(offset), 0), maximum(1 - abs(offset), 0)
    weights = (outer * outer * outer - 4 * inner * inner * inner) * _SIXTH
    return weights, (0.5 * outer * outer - 2 * inner * inner) * (2 * (offset < 0) - 1)


@inline
def _component_masks() -> Vector:
    component = ramp(0) - 4 * floor(0.25 * ramp(0))
    return component < 1, abs(component - 1) < 1, abs(component - 2) < 1


@inline
def _spread(vectors: Array, i: int, masks: Vector) -> Lanes:
    return masks[0] * vectors[0, i] + masks[1] * vectors[1, i] + masks[2] * vectors[2, i]


@kernel
def _splat(first: int, last: int, points: Array, vectors: Array, m: Array, lattice: Array) -> None:
    depth, height, width = lattice.shape
    masks, flat = _component_masks(), lattice.reshape(-1)
    for i in range(points.shape[1]):
        z, tz = _place(m, 0, points, i, depth)
        if z < 0 or z + 4 <= first or z >= last:
            continue
        y, ty = _place(m, 1, points, i, height)
        x, tx = _place(m, 2, points, i, width // 4)
        if y < 0 or x < 0:
            continue
        wz, wy, row = _weights(tz), _weights(ty), _row_weights(tx)[0] * _spread(vectors, i, masks)
        for j in range(4):
            if first <= z + j < last:
                for k in range(4):
                    at = (((z + j) * height + y + k) * width + 4 * x,)
                    store(flat, at, load(flat, at) + wz[j] * wy[k] * row)


@kernel
def _interpolate(
    first: int,
    last: int,
    lattice: Array,
    m: Array,
    points: Array,
    vectors: Array,
    values: Array,
    slopes: Array,
) -> None:
    depth, height, width = lattice.shape
    masks, flat = _component_masks(), lattice.reshape(-1)
    for i in range(first, last):
        z, tz = _place(m, 0, points, i, depth)
        y, ty = _place(m, 1, points, i, height)
        x, tx = _place(m, 2, points, i, width // 4)
        if z < 0 or y < 0 or x < 0:
            for c in range(3):
                values[c, i] = slopes[c, i] = 0
            continue
        wz, wy, dz, dy = _weights(tz), _weights(ty), _weight_slopes(tz), _weight_slopes(ty)
        row = by_z = by_y = lanes.splat(0)
        for j in range(4):
            plane = plane_by_y = lanes.splat(0)
            for k in range(4):
                nodes = load(flat, (((z + j) * height + y + k) * width + 4 * x,))
                plane += wy[k] * nodes
                plane_by_y += dy[k] * nodes
            row += wz[j] * plane
            by_z += dz[j] * plane
            by_y += wz[j] * plane_by_y
        (wx, dx), vector = _row_weights(tx), _spread(vectors, i, masks)
        slope = total(by_z * wx * vector), total(by_y * wx * vector), total(row * dx * vector)
        for c in range(3):
            values[c, i] = total(row * wx * masks[c])
            slopes[c, i] = m[0, c] * slope[0] + m[1, c] * slope[1] + m[2, c] * slope[2]


@inline
def _filter_run(padded: Array, centre: int, stride: int, taps: Array, out: Array) -> None:
    """Fill `out` from `padded[centre:]`. Plain loops over slices leave no index to clamp."""
    size = out.size
    middle = padded[centre : centre + size]
    for x in range(size):
        out[x] = taps[0] * middle[x]
    for k in range(1, len(taps), 2):
        near, far, next_tap = k * stride, (k + 1) * stride, taps[min(k + 1, len(taps) - 1)]
        if k + 1 == len(taps):
            far, next_tap = near, np.float32(0)
        a, b, tap = padded[centre - near :], padded[centre + near :], taps[k]
        c, d = padded[centre - far :], padded[centre + far :]
        for x in range(size):
            out[x] += tap * (a[x] + b[x]) + next_tap * (c[x] + d[x])


@inline
def _copy_row(source: Array, out: Array) -> bool:
    """Returns whether it holds anything but zeros."""
    largest = lanes.splat(0)
    for x in range(0, source.size, LANES):
        largest = maximum(largest, abs(load(source, (x,))))
    for x in range(source.size):
        out[x] = source[x]
    return total(largest) > 0


@kernel
def _filter_planes(
    first: int,
    last: int,
    source: Array,
    along_y: Array,
    along_x: Array,
    out: Array,
    line: Array,
    plane: Array,
) -> None:
    _, height, width = source.shape
    reach_y, reach_x = (plane.size - height * width) // 2, (line.size - width) // 2
    for z in range(first, last):
        for y in range(height):
            filtered = plane[reach_y + y * width : reach_y + (y + 1) * width]
            holds_any = _copy_row(source[z, y], line[reach_x:])
            _filter_run(line, reach_x, 4, along_x[: len(along_x) if holds_any else 1], filtered)
        for y in range(height):
            _filter_run(plane, reach_y + y * width, width, along_y, out[z, y])


@kernel
def _filter_across(
    first: int, last: int, source: Array, along_z: Array, out: Array, products: Array, slab: Array
) -> None:
    depth, _, width = source.shape
    reach = (slab.size - depth * width) // 2
    for y in range(first, last):
        for z in range(depth):
            _copy_row(out[z, y], slab[reach + z * width :])
        products[y] = 0
        for z in range(depth):
            before, after, product = source[z, y], out[z, y], np.float32(0)
            _filter_run(slab, reach + z * width, width, along_z, after)
            for x in range(width):
                product += before[x] * after[x]
            products[y] += product
