"""A joint histogram for each tile of an image, with the windows of `histogram`.

`tiles` is int32: the tile of each sample, or -1 for none. Histograms are (tiles, bins, bins).
"""

import numpy as np

from gpureg.backends.arrays import Array
from gpureg.backends.cpu.cubic import basis, basis_slope
from gpureg.backends.cpu.jit import inline, kernel
from gpureg.backends.cpu.lanes import LANES, floor, load, maximum, minimum, store, total
from gpureg.backends.cpu.trilinear import Lanes
from gpureg.backends.cpu.vectors import combine
from gpureg.backends.threads import in_parallel

_SHARES = 9, LANES


def accumulate(fixed: Array, moving: Array, weight: Array, tiles: Array, counts: Array) -> None:
    """Add the samples to the float64 `counts`."""
    given = fixed, moving, weight, tiles, counts.shape[1], counts.reshape(-1)
    in_parallel(_accumulate, len(counts), fixed.size, *given, scratch=[_SHARES])


def entropies(counts: Array, floor: float, logs: Array) -> Array:
    """The total count, and that times H of fixed, moving and joint values, given the tile.

    `floor` is added to each count inside the logarithm. `logs`, (2, tiles, bins, bins), gets each
    cell's joint and moving log p. Read the sums with `backend.to_host`.
    """
    parts = counts.sum(axis=2, keepdims=True), counts.sum(axis=1, keepdims=True), counts
    in_tile = parts[0].sum(axis=1, keepdims=True)
    _, logs[1], logs[0] = found = [np.log((p + floor) / (in_tile + 1e-9)) for p in parts]
    sums = (-np.vdot(part, log) for part, log in zip(parts, found, strict=True))
    return np.array([in_tile.sum(), *sums])


def slope(
    fixed: Array,
    moving: Array,
    weight: Array,
    tiles: Array,
    logs: Array,
    factors: tuple[float, float],
    out: Array,
) -> None:
    """The derivative by each moving value of `sum(counts * logs)`, each log by its factor."""
    table = np.empty(logs.shape[1:], np.float32)
    combine(factors[0], logs[0], factors[1], logs[1], table)
    given = fixed, moving, weight, tiles, table.shape[1], table.reshape(-1), out
    in_parallel(_slope, -(-fixed.size // LANES), 2 * fixed.size, *given, scratch=[_SHARES])


@inline
def _place(values: Lanes, intervals: int) -> tuple[Lanes, Lanes]:
    position = minimum(maximum(values, 0), 1) * intervals
    interval = minimum(floor(position), intervals - 1)
    return interval, position - interval


@inline
def _prepare(
    fixed: Lanes, moving: Lanes, weight: Lanes, bins: int, is_slope: bool, out: Array
) -> None:
    """For each lane, the weights of the 2 x 4 cells that it touches, and the first of them."""
    row, up = _place(fixed, bins - 1)
    column, t = _place(moving, bins - 3)
    window = basis_slope(t) if is_slope else basis(t)
    for k in range(4):
        store(out, (k, 0), window[k] * weight * (1 - up))
        store(out, (4 + k, 0), window[k] * weight * up)
    store(out, (8, 0), row * bins + column)


@inline
def _cell(first: int, k: int, bins: int) -> np.uint64:
    return np.uint64(first + k // 4 * bins + k % 4)


@kernel
def _accumulate(
    first: int,
    last: int,
    fixed: Array,
    moving: Array,
    weight: Array,
    tiles: Array,
    bins: int,
    counts: Array,
    shares: Array,
) -> None:
    """A thread owns tiles, so each sum has one order for any thread count."""
    for i in range(0, fixed.size, LANES):
        weights = load(weight, (i,))
        if total(weights) == 0:
            continue
        _prepare(load(fixed, (i,)), load(moving, (i,)), weights, bins, False, shares)
        for lane in range(min(LANES, fixed.size - i)):
            tile = tiles[np.uint64(i + lane)]
            if first <= tile < last:
                corner = tile * bins * bins + int(shares[8, lane])
                for k in range(8):
                    counts[_cell(corner, k, bins)] += shares[k, lane]


@kernel
def _slope(
    first: int,
    last: int,
    fixed: Array,
    moving: Array,
    weight: Array,
    tiles: Array,
    bins: int,
    table: Array,
    out: Array,
    shares: Array,
) -> None:
    for i in range(first * LANES, last * LANES, LANES):
        weights = load(weight, (i,)) * (bins - 3)
        _prepare(load(fixed, (i,)), load(moving, (i,)), weights, bins, True, shares)
        for lane in range(min(LANES, fixed.size - i)):
            tile, value = tiles[np.uint64(i + lane)], np.float32(0)
            if tile >= 0:
                corner = tile * bins * bins + int(shares[8, lane])
                for k in range(8):
                    value += table[_cell(corner, k, bins)] * shares[k, lane]
            out[np.uint64(i + lane)] = value
