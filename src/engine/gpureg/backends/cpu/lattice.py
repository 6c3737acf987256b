"""Separable work between a lattice of control points and a grid of voxels.

`runs` is int32 (R, 3): the first voxel (z, y, x) of each run of `RUN` voxels, sorted by y. Arrays
over runs hold `R * RUN` values. `planes` is (3, lattice depth, grid height, grid width): a spline
that is already expanded along its last two axes.
"""

import math

import numpy as np

from gpureg.backends.arrays import Array
from gpureg.backends.cpu.jit import kernel, rows
from gpureg.backends.cpu.lanes import LANES, load, ramp, splat, store
from gpureg.backends.cpu.trilinear import (
    add,
    load_point,
    load_vector,
    map_point,
    scale,
    store_point,
    store_vector,
)
from gpureg.backends.cpu.vectors import inner
from gpureg.backends.scalars import Scalar
from gpureg.backends.spline_taps import RUN, Taps
from gpureg.backends.threads import in_parallel


def apply_taps(source: Array, axis: int, taps: Taps, out: Array) -> None:
    """Multiply by a sparse matrix along one axis."""
    outer, inner = math.prod(source.shape[:axis]), math.prod(source.shape[axis + 1 :])
    source, out = source.reshape(outer, -1, inner), out.reshape(outer, -1, inner)
    work = out.size * taps.indices.shape[1] // (4 if inner == 1 else 16)
    in_parallel(_apply_taps, outer * out.shape[1], work, source, *taps, out)


def apply_in_planes(source: Array, along_y: Taps, along_x: Taps, out: Array) -> None:
    """`apply_taps` along the last two axes of four. The slow last axis has the smaller array."""
    is_growing = out.shape[2] > source.shape[2]
    passes = [(3, along_x), (2, along_y)][:: 1 if is_growing else -1]
    between = np.empty(
        (
            *out.shape[:2],
            min(out.shape[2], source.shape[2]),
            (out if is_growing else source).shape[3],
        ),
        np.float32,
    )
    apply_taps(source, *passes[0], between)
    apply_taps(between, *passes[1], out)


def expand_runs(planes: Array, taps: Taps, runs: Array, affine: np.ndarray, points: Array) -> None:
    """Where the voxels of the runs, on the grid `affine`, go; `taps` expand the first axis."""
    in_parallel(
        _expand_runs, len(runs), points.size // 6, planes, *taps, runs, rows(affine), points
    )


def gather_runs(vectors: Array, weights: Array, taps: Taps, runs: Array, planes: Array) -> None:
    """The adjoint of `expand_runs`, for weighted vectors."""
    arguments = vectors, weights, *taps, runs, planes
    in_parallel(_gather_runs, planes.shape[2], weights.size // 2, *arguments)


def bend(coefficients: Array, bands: Array, out: Array) -> Scalar:
    """Multiply by the matrix of the bending energy's quadratic form, and return that energy.

    `bands[axis, order, :, i]` is row i, from column i - 2 on, of one axis's Gram matrix for the
    derivative of order 0, 1 or 2.
    """
    scratch = [(3, 1, *out.shape[2:]), (3, out.shape[3])]
    in_parallel(_bend, 3 * out.shape[1], out.size // 2, coefficients, bands, out, scratch=scratch)
    return inner(coefficients, out)


@kernel
def _apply_taps(
    first: int, last: int, source: Array, indices: Array, weights: Array, out: Array
) -> None:
    _, length, inner = out.shape
    outer, i = divmod(first, length)
    for _ in range(first, last):
        if inner == 1:
            number = np.float32(0)
            for k in range(indices.shape[1]):
                number += weights[i, k] * source[outer, np.uint32(indices[i, k]), 0]
            out[outer, i, 0] = number
        else:
            for x in range(0, inner, LANES):
                value = splat(0)
                for k in range(indices.shape[1]):
                    value += weights[i, k] * load(source, (outer, indices[i, k], x))
                store(out, (outer, i, x), value)
        outer, i = (outer, i + 1) if i + 1 < length else (outer + 1, 0)


@kernel
def _expand_runs(
    first: int,
    last: int,
    planes: Array,
    indices: Array,
    weights: Array,
    runs: Array,
    affine: Array,
    points: Array,
) -> None:
    for run in range(first, last):
        z, y, x = runs[run, 0], runs[run, 1], runs[run, 2]
        point = map_point(affine, (splat(z), splat(y), ramp(x)))
        for k in range(indices.shape[1]):
            point = add(point, scale(load_vector(planes, indices[z, k], y, x), weights[z, k]))
        store_point(points, run * RUN, point)


@kernel
def _gather_runs(
    first: int,
    last: int,
    vectors: Array,
    strengths: Array,
    indices: Array,
    weights: Array,
    runs: Array,
    planes: Array,
) -> None:
    """A thread owns rows of the planes, so each sum has one order for any thread count."""
    zero = splat(0)
    for plane in range(planes.shape[1]):
        for y in range(first, last):
            for x in range(0, planes.shape[3], LANES):
                store_vector(planes, plane, y, x, (zero, zero, zero))
    for run in range(len(runs)):
        z, y, x = runs[run, 0], runs[run, 1], runs[run, 2]
        if first <= y < last:
            vector = scale(load_point(vectors, run * RUN), load(strengths, (run * RUN,)))
            for k in range(indices.shape[1]):
                before = load_vector(planes, indices[z, k], y, x)
                store_vector(planes, indices[z, k], y, x, add(before, scale(vector, weights[z, k])))


@kernel
def _bend(
    first: int, last: int, source: Array, bands: Array, out: Array, plane: Array, line: Array
) -> None:
    """The orders on the three axes add up to 2, and mixed derivatives count twice."""
    _, depth, height, width = source.shape
    for index in range(first, last):
        c, z = divmod(index, depth)
        for y in range(height):
            for x in range(0, width, LANES):
                sums = splat(0), splat(0), splat(0)
                for k in range(5):
                    by_order = bands[0, 0, k, z], bands[0, 1, k, z], bands[0, 2, k, z]
                    sums = add(sums, scale(by_order, load(source, (c, z + k - 2, y, x))))
                store_vector(plane, 0, y, x, sums)
        for y in range(height):
            for x in range(0, width, LANES):
                sums = splat(0), splat(0), splat(0)
                for k in range(5):
                    z0, z1, z2 = load_vector(plane, 0, y + k - 2, x)
                    y0, y1, y2 = bands[1, 0, k, y], bands[1, 1, k, y], bands[1, 2, k, y]
                    terms = z2 * y0 + 2 * z1 * y1 + z0 * y2, 2 * (z1 * y0 + z0 * y1), z0 * y0
                    sums = add(sums, terms)
                store_point(line, x, sums)
            for x in range(0, width, LANES):
                value = splat(0)
                for order in range(3):
                    for k in range(5):
                        value += load(bands, (2, order, k, x)) * load(line, (order, x + k - 2))
                store(out, (c, z, y, x), value)
