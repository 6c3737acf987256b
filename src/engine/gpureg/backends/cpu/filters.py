"""Smoothing."""

import math
from typing import Any

import numpy as np

from gpureg.backends.arrays import Array
from gpureg.backends.cpu.jit import inline, kernel
from gpureg.backends.cpu.lanes import LANES, load, splat, store
from gpureg.backends.cpu.padded import clamp, padded, peek, poke, repeat_edges
from gpureg.backends.taps import tap_table, taps_per_axis, wide_axes
from gpureg.backends.threads import in_parallel

# Taps in a tuple have a length that the compiler knows, so their loop is unrolled.
_UNROLLED_LENGTHS = (2, 5, 8)


def gaussian(source: Array, sigmas: np.ndarray | float, out: Array) -> None:
    """Smooth an image, or each component of a field, into another array.

    `sigmas` are in voxels, one for each axis or one for all. The edge repeats.
    """
    per_axis = taps_per_axis(sigmas, source.shape)
    longest = max(len(taps) for taps in per_axis)
    length = next((n for n in _UNROLLED_LENGTHS if n >= longest), longest)
    table = tap_table(per_axis, length)
    weights = tuple(tuple(row) if length in _UNROLLED_LENGTHS else row for row in table)
    shape = (-1, *source.shape[-3:])
    source, out = source.reshape(shape), out.reshape(shape)
    count, scratch = out.shape[0] * out.shape[1], [padded(*shape[2:]), padded(2, shape[3])]
    in_parallel(_smooth, count, out.size // 2, source, *weights, out, scratch=scratch)
    for axis, terms in wide_axes(sigmas, out.shape).items():
        # Lanes run across the filtered axis, so the last one trades places with its neighbour.
        view = out.swapaxes(-1, -2) if axis == -1 else out
        lines = view.reshape(-1, out.shape[axis], math.prod(view.shape[min(axis, -2) + 1 :]))
        lines, smooth = np.ascontiguousarray(lines), np.empty(lines.shape, np.float32)
        in_parallel(
            _recurse, len(lines) * -(-lines.shape[2] // LANES), out.size, lines, terms, smooth
        )
        view[...] = smooth.reshape(view.shape)


@inline
def _along_z(source: Array, c: int, z: int, taps: Any, plane: Array) -> None:
    for y in range(source.shape[2]):
        for x in range(0, source.shape[3], LANES):
            value = taps[0] * load(source, (c, z, y, x))
            for k in range(1, len(taps)):
                value += taps[k] * (load(source, (c, z - k, y, x)) + load(source, (c, z + k, y, x)))
            poke(plane, (y,), x, value)


@inline
def _along_y(plane: Array, y: int, width: int, taps: Any, lines: Array) -> None:
    for x in range(0, width, LANES):
        value = taps[0] * peek(plane, (y,), x)
        for k in range(1, len(taps)):
            before, after = clamp(y - k, len(plane)), clamp(y + k, len(plane))
            value += taps[k] * (peek(plane, (before,), x) + peek(plane, (after,), x))
        poke(lines, (y % 2,), x, value)
    repeat_edges(lines, (y % 2,), width)


@inline
def _along_x(lines: Array, c: int, z: int, y: int, taps: Any, out: Array) -> None:
    line = (y % 2,)
    for x in range(0, out.shape[3], LANES):
        value = taps[0] * peek(lines, line, x)
        for k in range(1, len(taps)):
            value += taps[k] * (peek(lines, line, x - k) + peek(lines, line, x + k))
        store(out, (c, z, y, x), value)


@kernel
def _smooth(
    first: int,
    last: int,
    source: Array,
    taps_z: Any,
    taps_y: Any,
    taps_x: Any,
    out: Array,
    plane: Array,
    lines: Array,
) -> None:
    """All three axes, one plane at a time, so that the passes meet in the cache."""
    _, depth, height, width = source.shape
    for index in range(first, last):
        c, z = divmod(index, depth)
        _along_z(source, c, z, taps_z, plane)
        # The last pass lags a row: loading what was just stored, one voxel along, would stall.
        for y in range(height + 1):
            if y < height:
                _along_y(plane, y, width, taps_y, lines)
            if y > 0:
                _along_x(lines, c, z, y - 1, taps_x, out)


@inline
def _advance(term: Array, state: tuple[Any, Any], value: Any) -> tuple[Any, Any]:
    real, imaginary = state
    return term[0] * real - term[1] * imaginary + value, term[0] * imaginary + term[1] * real


@inline
def _response(term: Array, state: tuple[Any, Any]) -> Any:
    return term[2] * state[0] - term[3] * state[1]


@kernel
def _recurse(first: int, last: int, lines: Array, terms: Array, out: Array) -> None:
    """Along the middle axis: what lies up to each voxel, plus what lies after it."""
    _, length, width = lines.shape
    one, two = terms[0], terms[1]
    for index in range(first, last):
        block, run = divmod(index, -(-width // LANES))
        x = run * LANES
        edge = load(lines, (block, 0, x))
        a, b = (edge * one[4], edge * one[5]), (edge * two[4], edge * two[5])
        for i in range(length):
            value = load(lines, (block, i, x))
            a, b = _advance(one, a, value), _advance(two, b, value)
            store(out, (block, i, x), _response(one, a) + _response(two, b))
        edge = load(lines, (block, length - 1, x))
        a, b = (edge * one[4], edge * one[5]), (edge * two[4], edge * two[5])
        for i in range(length - 1, -1, -1):
            a, b = _advance(one, a, splat(0)), _advance(two, b, splat(0))
            after = _response(one, a) + _response(two, b)
            store(out, (block, i, x), load(out, (block, i, x)) + after)
            value = load(lines, (block, i, x))
            a, b = (a[0] + value, a[1]), (b[0] + value, b[1])
