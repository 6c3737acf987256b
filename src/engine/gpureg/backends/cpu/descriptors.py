"""Self-similarity descriptors, and the search for the shift at which two sets of them agree.

Descriptors are (channels, n0, n1, n2), one for each cell of some voxels. A cost volume is
(shifts, n0, n1, n2), with every whole shift of up to `reach` cells an axis, in C order.
"""

import math

import numpy as np

from gpureg.backends.arrays import Array
from gpureg.backends.cpu.jit import kernel
from gpureg.backends.cpu.lanes import (
    LANES,
    load,
    load_unchecked,
    maximum,
    minimum,
    splat,
    store,
    store_unchecked,
)
from gpureg.backends.threads import in_parallel

Triple = tuple[int, int, int]

_BLOCK = 64 * LANES


def edge_differences(image: Array, edges: Array, out: Array) -> None:
    """`out[k, x] = (image[x + p] - image[x + q])²` for each row p, q of the int32 `edges`."""
    in_parallel(_edge_differences, len(image), out.size // 2, image, edges, out)


def describe(differences: Array, edges: Array, least: float, cell: Triple, out: Array) -> None:
    """The mean descriptor of each cell, from smoothed `edge_differences`, and then its strength.

    Each edge and its opposite give a channel `exp(-D / V)`, where D is counted from the voxel's
    least and V is the mean of that, plus `least`. The last channel is V without `least`.
    """
    scratch = [(len(out), -(-differences.shape[3] // LANES) * LANES + cell[2])]
    given = differences, edges, float(least), cell, out
    in_parallel(_describe, out.shape[1], differences.size, *given, scratch=scratch)


def shift_costs(
    fixed: Array,
    moving: Array,
    weights: tuple[Array, Array],
    reach: Triple,
    unseen: float,
    out: Array,
) -> None:
    """The mean squared difference of a fixed descriptor and the moving one at each shift from it.

    As far as the moving cell has no weight, `unseen` times that cell's mean cost stands in. All is
    multiplied by the fixed cell's weight.
    """
    _, depth, height, width = fixed.shape
    runs = -(-width // LANES) * LANES
    margins = [(r, r) for r in reach[:2]] + [(reach[2], reach[2] + runs - width)]
    own = np.pad(fixed, [(0, 0)] * 3 + [(0, runs - width)])
    others = np.pad(moving, [(0, 0), *margins]), np.pad(weights[1], margins)
    given = own, weights[0], *others, reach, float(unseen), out
    in_parallel(_shift_costs, depth, out.size, *given, scratch=[(2, height, runs)])


def best_shifts(
    costs: Array, reach: Triple, radius: int, guess: Array, coupling: float, out: Array
) -> None:
    """For each cell, the shift s of up to `radius` with the least `cost + coupling |s - guess|²`.

    `out`, (5, n0, n1, n2), gets that shift, that least value, and the mean cost. The shift is
    refined to the lowest point of a parabola along each axis.
    """
    cells = math.prod(costs.shape[1:])
    given = costs.reshape(-1, cells), reach, radius, guess.reshape(3, cells), float(coupling)
    scratch = [(3, _BLOCK)]
    in_parallel(
        _best_shifts,
        -(-cells // _BLOCK),
        costs.size // 2,
        *given,
        out.reshape(5, cells),
        scratch=scratch,
    )


@kernel
def _edge_differences(first: int, last: int, image: Array, edges: Array, out: Array) -> None:
    for z in range(first, last):
        for k in range(len(edges)):
            e = edges[k]
            for y in range(image.shape[1]):
                for x in range(0, image.shape[2], LANES):
                    gap = load(image, (z + e[0], y + e[1], x + e[2]))
                    gap -= load(image, (z + e[3], y + e[4], x + e[5]))
                    store(out, (k, z, y, x), gap * gap)


@kernel
def _describe(
    first: int,
    last: int,
    differences: Array,
    edges: Array,
    least: float,
    cell: Triple,
    out: Array,
    sums: Array,
) -> None:
    channels, width = len(out) - 1, differences.shape[3]
    for row in range(first * out.shape[2], last * out.shape[2]):
        cz, cy = divmod(row, out.shape[2])
        for line in range(cell[0] * cell[1]):
            z, y = cz * cell[0] + line // cell[1], cy * cell[1] + line % cell[1]
            for x in range(0, width, LANES):
                lowest, mean = splat(np.inf), splat(0)
                for c in range(channels):
                    e, far = edges[c // 2], c % 2
                    at = z - far * (e[0] + e[3]), y - far * (e[1] + e[4]), x - far * (e[2] + e[5])
                    value = load(differences, (c // 2, *at))
                    lowest, mean = minimum(lowest, value), mean + value
                mean = maximum(mean / channels - lowest, 0)
                rate = 1 / (16 * (mean + least))
                for c in range(channels):
                    e, far = edges[c // 2], c % 2
                    at = z - far * (e[0] + e[3]), y - far * (e[1] + e[4]), x - far * (e[2] + e[5])
                    # (1 - t / 16)^16 stands for exp(-t).
                    value = maximum(1 - (load(differences, (c // 2, *at)) - lowest) * rate, 0.1)
                    for _ in range(4):
                        value *= value
                    store(sums, (c, x), value + min(line, 1) * load(sums, (c, x)))
                store(sums, (channels, x), mean + min(line, 1) * load(sums, (channels, x)))
        for c in range(channels + 1):
            for cx in range(out.shape[3]):
                summed = np.float32(0)
                for x in range(cx * cell[2], (cx + 1) * cell[2]):
                    summed += sums[c, min(x, width - 1)]
                out[c, cz, cy, cx] = summed / (cell[0] * cell[1] * cell[2])


@kernel
def _shift_costs(
    first: int,
    last: int,
    fixed: Array,
    fixed_weight: Array,
    moving: Array,
    moving_weight: Array,
    reach: Triple,
    unseen: float,
    out: Array,
    sums: Array,
) -> None:
    (channels, _, height, width), rows, columns = fixed.shape, 2 * reach[1] + 1, 2 * reach[2] + 1
    for z in range(first, last):
        for shift in range(len(out)):
            k, j, i = shift // (rows * columns), shift // columns % rows, shift % columns
            for y in range(height):
                for x in range(0, width, LANES):
                    cost = splat(0)
                    for c in range(channels):
                        gap = load_unchecked(fixed, (c, z, y, x))
                        gap -= load_unchecked(moving, (c, z + k, y + j, x + i))
                        cost += gap * gap
                    seen = load_unchecked(moving_weight, (z + k, y + j, x + i))
                    cost *= seen / channels
                    store(out, (shift, z, y, x), cost)
                    for c in range(2):
                        before = min(shift, 1) * load_unchecked(sums, (c, y, x))
                        store_unchecked(sums, (c, y, x), before + (cost, seen)[c])
        for shift in range(len(out)):
            k, j, i = shift // (rows * columns), shift // columns % rows, shift % columns
            for y in range(height):
                for x in range(0, width, LANES):
                    mean = load_unchecked(sums, (0, y, x)) / (
                        load_unchecked(sums, (1, y, x)) + 1e-6
                    )
                    seen = load_unchecked(moving_weight, (z + k, y + j, x + i))
                    cost = load(out, (shift, z, y, x)) + (1 - seen) * unseen * mean
                    store(out, (shift, z, y, x), cost * load(fixed_weight, (z, y, x)))


@kernel
def _best_shifts(
    first: int,
    last: int,
    costs: Array,
    reach: Triple,
    radius: int,
    guess: Array,
    coupling: float,
    out: Array,
    state: Array,
) -> None:
    """A block of cells at a time, since one cell's costs lie far apart."""
    rows, columns = 2 * reach[1] + 1, 2 * reach[2] + 1
    for block in range(first, last):
        start, tried = block * _BLOCK, 0
        count = min(_BLOCK, costs.shape[1] - start)
        for shift in range(len(costs)):
            k, j = shift // (rows * columns) - reach[0], shift // columns % rows - reach[1]
            i = shift % columns - reach[2]
            if max(abs(k), abs(j), abs(i)) > radius:
                continue
            for x in range(0, count, LANES):
                cost = load(costs, (shift, start + x))
                a, b = k - load(guess, (0, start + x)), j - load(guess, (1, start + x))
                c = i - load(guess, (2, start + x))
                value = cost + coupling * (a * a + b * b + c * c)
                least = load_unchecked(state, (0, x)) if tried else splat(np.inf)
                best = load_unchecked(state, (1, x))
                store_unchecked(state, (0, x), minimum(value, least))
                store_unchecked(state, (1, x), best + (value < least) * (shift - best))
                store_unchecked(state, (2, x), cost + min(tried, 1) * load_unchecked(state, (2, x)))
            tried += 1
        for x in range(count):
            cell, best, stride = start + x, int(state[1, x]), 1
            out[3, cell], out[4, cell] = state[0, x], state[2, x] / tried
            for axis in range(2, -1, -1):
                side = 2 * reach[axis] + 1
                along = best // stride % side - reach[axis]
                out[axis, cell] = along
                if abs(along) < min(reach[axis], radius):
                    before, after = costs[best - stride, cell], costs[best + stride, cell]
                    slope = (after - before) / 2 + 2 * coupling * (along - guess[axis, cell])
                    bend = before + after - 2 * costs[best, cell] + 2 * coupling
                    out[axis, cell] -= min(max(slope / max(bend, 1e-12), -0.5), 0.5)
                stride *= side
