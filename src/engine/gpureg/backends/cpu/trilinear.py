"""Trilinear interpolation on lanes, as parts for kernels. Beyond an edge, the edge repeats."""

from typing import Any

import numpy as np

from gpureg.backends.cpu.jit import inline
from gpureg.backends.cpu.lanes import floor, gather_pair, load, maximum, minimum, store

Lanes = Any
Vector = tuple[Lanes, Lanes, Lanes]


@inline
def load_point(points: np.ndarray, index: int) -> Vector:
    return load(points, (0, index)), load(points, (1, index)), load(points, (2, index))


@inline
def store_point(points: np.ndarray, index: int, point: Vector) -> None:
    store(points, (0, index), point[0])
    store(points, (1, index), point[1])
    store(points, (2, index), point[2])


@inline
def load_vector(field: np.ndarray, z: int, y: int, x: int) -> Vector:
    return load(field, (0, z, y, x)), load(field, (1, z, y, x)), load(field, (2, z, y, x))


@inline
def store_vector(field: np.ndarray, z: int, y: int, x: int, vector: Vector) -> None:
    store(field, (0, z, y, x), vector[0])
    store(field, (1, z, y, x), vector[1])
    store(field, (2, z, y, x), vector[2])


@inline
def add(a: Vector, b: Vector) -> Vector:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2]


@inline
def subtract(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@inline
def scale(a: Vector, factor: Lanes) -> Vector:
    return a[0] * factor, a[1] * factor, a[2] * factor


@inline
def dot(a: Vector, b: Vector) -> Lanes:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inline
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inline
def map_vector(m: np.ndarray, v: Vector) -> Vector:
    return (
        m[0, 0] * v[0] + m[0, 1] * v[1] + m[0, 2] * v[2],
        m[1, 0] * v[0] + m[1, 1] * v[1] + m[1, 2] * v[2],
        m[2, 0] * v[0] + m[2, 1] * v[1] + m[2, 2] * v[2],
    )


@inline
def map_point(m: np.ndarray, point: Vector) -> Vector:
    v = map_vector(m, point)
    return v[0] + m[0, 3], v[1] + m[1, 3], v[2] + m[2, 3]


@inline
def within(position: Lanes, low: float, high: float) -> Lanes:
    return (position >= low) * (position < high)


@inline
def is_inside(array: np.ndarray, position: Vector) -> Lanes:
    """1 where the position is within a voxel of the array's last three axes."""
    return (
        within(position[0], -0.5, array.shape[-3] - 0.5)
        * within(position[1], -0.5, array.shape[-2] - 0.5)
        * within(position[2], -0.5, array.shape[-1] - 0.5)
    )


@inline
def _split(position: Lanes, length: int) -> tuple[Lanes, Lanes]:
    position = minimum(maximum(position, 0), length - 1)
    cell = minimum(floor(position), max(length - 2, 0))
    return cell, position - cell


@inline
def _corners(array: np.ndarray, channel: int, position: Vector) -> tuple[Any, ...]:
    """The four pairs of voxels round the position, and its fractions between them."""
    depth, height, width = array.shape[-3], array.shape[-2], array.shape[-1]
    z, fz = _split(position[0], depth)
    y, fy = _split(position[1], height)
    x, fx = _split(position[2], width)
    start = channel * depth * height * width
    row = width if height > 1 else 0
    near = gather_pair(array, z, y, x, start), gather_pair(array, z, y, x, start + row)
    far = near
    if depth > 1:
        start += height * width
        far = gather_pair(array, z, y, x, start), gather_pair(array, z, y, x, start + row)
    return near[0], near[1], far[0], far[1], fz, fy, fx


@inline
def lerp(a: Lanes, b: Lanes, fraction: Lanes) -> Lanes:
    return a + (b - a) * fraction


@inline
def interpolate(array: np.ndarray, channel: int, position: Vector) -> Lanes:
    a, b, c, d, fz, fy, fx = _corners(array, channel, position)
    near = lerp(lerp(a[0], a[1], fx), lerp(b[0], b[1], fx), fy)
    far = lerp(lerp(c[0], c[1], fx), lerp(d[0], d[1], fx), fy)
    return lerp(near, far, fz)


@inline
def interpolate_with_gradient(
    array: np.ndarray, channel: int, position: Vector
) -> tuple[Lanes, Vector]:
    """The value and the exact derivative of the interpolant, which is 0 beyond an edge."""
    a, b, c, d, fz, fy, fx = _corners(array, channel, position)
    on_a, on_b = lerp(a[0], a[1], fx), lerp(b[0], b[1], fx)
    on_c, on_d = lerp(c[0], c[1], fx), lerp(d[0], d[1], fx)
    near, far = lerp(on_a, on_b, fy), lerp(on_c, on_d, fy)
    along_x = lerp(lerp(a[1] - a[0], b[1] - b[0], fy), lerp(c[1] - c[0], d[1] - d[0], fy), fz)
    gradient = (
        (far - near) * within(position[0], 0, array.shape[-3] - 1),
        lerp(on_b - on_a, on_d - on_c, fz) * within(position[1], 0, array.shape[-2] - 1),
        along_x * within(position[2], 0, array.shape[-1] - 1),
    )
    return lerp(near, far, fz), gradient


@inline
def interpolate_vector(field: np.ndarray, position: Vector) -> Vector:
    return (
        interpolate(field, 0, position),
        interpolate(field, 1, position),
        interpolate(field, 2, position),
    )
