"""Reading images by cubic B-spline interpolation, mirrored at their edges as in ITK."""

import numpy as np

from gpureg.backends.arrays import Array
from gpureg.backends.cpu.cubic import (
    PAD,
    TABLE,
    blend_value,
    first_node,
    padded_shape,
    tabulate,
    weights_of,
)
from gpureg.backends.cpu.jit import inline, kernel, rows
from gpureg.backends.cpu.lanes import LANES, load, splat, store, total
from gpureg.backends.cpu.trilinear import load_point, map_point, within
from gpureg.backends.spline_taps import HORIZON, POLE
from gpureg.backends.threads import in_parallel


def prefilter(image: np.ndarray) -> Array:
    """The spline through the finite values of a host image, in a layout of this backend's own."""
    padded = np.zeros(padded_shape(image.shape), np.float32)
    padded[slice(PAD, -PAD) if len(image) > 1 else slice(1), PAD:-PAD, PAD:-PAD] = image
    in_parallel(
        _filter_planes, len(padded), padded.size, padded, scratch=[(padded.shape[2], LANES)]
    )
    if len(padded) > 1:
        columns = padded.reshape(len(padded), -1)
        in_parallel(_filter_across, -(-columns.shape[1] // _STRIP), padded.size, columns)
    return padded[..., np.newaxis]


def sample(spline: Array, matrix: np.ndarray, points: Array, fill: float, out: Array) -> None:
    """As `sampling.sample`, on the result of `prefilter`."""
    arguments = spline, rows(matrix), points, float(fill), out
    in_parallel(_sample, -(-out.size // LANES), 3 * out.size, *arguments, scratch=[TABLE, LANES])


# Columns that are filtered together, few enough to stay in the cache for the way back.
_STRIP = 16 * LANES


@inline
def _mirrored(index: int, length: int) -> int:
    """The padded index that holds the value for any index of a line."""
    period = max(2 * length - 2, 1)
    index = abs(index) % period
    return PAD + min(index, period - index)


@inline
def _filter_columns(lines: Array, first: int, last: int) -> None:
    """Unser's causal and anticausal recursions down some columns; then their padding is filled."""
    length = lines.shape[0] - 2 * PAD
    if length > 1:
        for x in range(first, last, LANES):
            start = splat(0)
            for k in range(HORIZON, -1, -1):
                start = POLE * start + load(lines, (_mirrored(k, length), x))
            store(lines, (PAD, x), 6 * start)
        end = PAD + length - 1
        for i in range(PAD + 1, end + 1):
            for x in range(first, last, LANES):
                store(
                    lines, (i, x), _flush(6 * load(lines, (i, x)) + POLE * load(lines, (i - 1, x)))
                )
        for x in range(first, last, LANES):
            pair = load(lines, (end, x)) + POLE * load(lines, (end - 1, x))
            store(lines, (end, x), POLE / (POLE * POLE - 1) * pair)
        for i in range(end - 1, PAD - 1, -1):
            for x in range(first, last, LANES):
                store(lines, (i, x), _flush(POLE * (load(lines, (i + 1, x)) - load(lines, (i, x)))))
    for i in (-2, -1, length, length + 1):
        for x in range(first, last, LANES):
            store(lines, (PAD + i, x), load(lines, (_mirrored(i, length), x)))


@inline
def _flush(values: Array) -> Array:
    """Over a zero background the recursions would decay into the slow denormal range."""
    return values * (abs(values) > 1e-30)


@kernel
def _filter_planes(first: int, last: int, padded: Array, turned: Array) -> None:
    _, height, width = padded.shape
    for z in range(first, last):
        for top in range(0, height, LANES):
            count = min(LANES, height - top)
            for y in range(count):
                for x in range(width):
                    turned[x, y] = padded[z, np.uint64(top + y), x]
            _filter_columns(turned, 0, LANES)
            for y in range(count):
                for x in range(width):
                    padded[z, np.uint64(top + y), x] = turned[x, y]
        _filter_columns(padded[z], 0, width)


@kernel
def _filter_across(first: int, last: int, columns: Array) -> None:
    for strip in range(first, last):
        _filter_columns(columns, strip * _STRIP, min((strip + 1) * _STRIP, columns.shape[1]))


@kernel
def _sample(
    first: int,
    last: int,
    spline: Array,
    matrix: Array,
    points: Array,
    fill: float,
    out: Array,
    table: Array,
    values: Array,
) -> None:
    for i in range(first * LANES, last * LANES, LANES):
        position = map_point(matrix, load_point(points, i))
        inside = splat(1)
        for axis in range(3):
            inside *= within(position[axis], -0.5, max(spline.shape[axis] - 2 * PAD, 1) - 0.5)
        if total(inside) > 0:
            tabulate(spline, position, table)
            for lane in range(LANES):
                wz, wy = weights_of(table, 0, lane), weights_of(table, 1, lane)
                node, wx = first_node(table, lane), weights_of(table, 2, lane)
                values[lane] = blend_value(spline, node, wz, wy, wx)
        store(out, (i,), inside * load(values, (0,)) + (1 - inside) * fill)
