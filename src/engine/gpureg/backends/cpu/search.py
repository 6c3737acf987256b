"""Finding, for each voxel, the neighbour that matches it best.

An image is cut into regions, cubes of `side` voxels. Counts and scores are shaped
(r0, r1, r2, bins, bins): for each region, a cell for each pair of fixed and warped values.
"""

import numpy as np

from gpureg.backends.arrays import Array
from gpureg.backends.constants import BIN_SHARE, LEAST_RATIO, REGION_SHARE, SCORE_STEP
from gpureg.backends.cpu.jit import inline, kernel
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
    store,
    total,
)
from gpureg.backends.cpu.trilinear import Lanes, Vector, add, dot, load_vector, scale, store_vector
from gpureg.backends.scalars import Scalar
from gpureg.backends.threads import in_parallel

# The best score of a search, the number of moves that have it, and their sum.
_Leaders = tuple[Lanes, Lanes, Vector]
_NO_WEIGHT = np.empty((0, 0, 0), np.float32)


def count_pairs(fixed: Array, warped: Array, weight: Array | None, side: int, bins: int) -> Array:
    """The weighted joint histogram of each region. Values from 0 to 1 go to their nearest bin."""
    counts = np.zeros((*(-(-length // side) for length in fixed.shape), bins, bins))
    arguments = fixed, warped, _NO_WEIGHT if weight is None else weight, side, counts
    in_parallel(_count_pairs, len(counts), fixed.size, *arguments, scratch=[fixed.shape[2]])
    return counts


def pointwise_scores(counts: Array) -> tuple[Array, Scalar]:
    """`log(p(f, m) / (p(f) p(m)))`: how much likelier a pair of values is than by chance.

    Also gives the mean of that over all that was counted, which is the mutual information.
    """
    counts = counts.astype(np.float32)
    for axis, share in enumerate((REGION_SHARE,) * 3 + (BIN_SHARE,) * 2):
        along = np.moveaxis(counts, axis, 0)
        passed = share * np.diff(along, axis=0)
        along[:-1] += passed
        along[1:] -= passed
    fixed, warped = counts.sum(axis=-1, keepdims=True), counts.sum(axis=-2, keepdims=True)
    total = fixed.sum(axis=-2, keepdims=True)
    scores = np.log(np.maximum(counts * total / (fixed * warped + 1e-9), LEAST_RATIO))
    information = (counts * scores).sum(dtype=float) / max(total.sum(dtype=float), 1e-9)
    scores /= SCORE_STEP
    np.rint(scores, out=scores)
    scores *= SCORE_STEP
    return scores, float(information)


def best_moves(
    fixed: Array,
    warped: Array,
    scores: Array,
    side: int,
    weighted: bool,
    lengths: np.ndarray,
    out: Array,
) -> None:
    """The move to each voxel's best match among its 26 neighbours, cut down to a length of 1.

    A move u scores `(fixed[x], warped[x + u])` forward and `(fixed[x - u], warped[x])` backward.
    A voxel stays unless a move beats staying, and equal moves are averaged. If `weighted`, the
    best move of each search counts by its gain, up to 1. `lengths` are those of a voxel's sides.
    """
    # With a last axis of length 1, a gather reads single cells and not pairs.
    cells = np.array(scores.reshape(-1, scores.shape[-1], 1), np.float32, order="C")
    arguments = fixed, warped, cells, side, weighted, tuple(np.asarray(lengths, np.float32)), out
    in_parallel(_best_moves, fixed.shape[0] * fixed.shape[1], 8 * fixed.size, *arguments)


def rescale(moves: Array, length: float) -> None:
    """Scale the moves in place, so that the longest is `length` voxels, unless all are 0."""
    squares = np.empty((moves.shape[1] * moves.shape[2], LANES), np.float32)
    in_parallel(_longest_move, len(squares), moves.size // 6, moves, squares)
    if longest := float(np.sqrt(squares.max())):
        moves *= length / longest


@inline
def _bins(image: Array, z: int, y: int, x: int, bins: int) -> Lanes:
    return floor(minimum(maximum(load(image, (z, y, x)), 0), 1) * (bins - 1) + 0.5)


@kernel
def _count_pairs(
    first: int,
    last: int,
    fixed: Array,
    warped: Array,
    weight: Array,
    side: int,
    counts: Array,
    cells: Array,
) -> None:
    depth, height, width = fixed.shape
    bins = counts.shape[-1]
    for z in range(first * side, min(last * side, depth)):
        for y in range(height):
            for x in range(0, width, LANES):
                store(
                    cells, (x,), _bins(fixed, z, y, x, bins) * bins + _bins(warped, z, y, x, bins)
                )
            for region in range(counts.shape[2]):
                histogram = counts[z // side, y // side, region].reshape(-1)
                for x in range(region * side, min(region * side + side, width)):
                    histogram[np.uint64(cells[x])] += weight[z, y, x] if weight.size else 1.0


@inline
def _score(table: Array, row: Lanes, column: Lanes) -> Lanes:
    return gather_pair(table, row, column, splat(0), 0)[0]


@inline
def _consider(leaders: _Leaders, score: Lanes, move: tuple[int, int, int]) -> _Leaders:
    best, count, moves = leaders
    stays, joins = score <= best, score >= best
    summed = add(scale(moves, stays), scale(move, joins))
    return maximum(score, best), count * stays + joins, summed


@inline
def _combined(ahead: _Leaders, behind: _Leaders, staying: Lanes, weighted: bool) -> Vector:
    if weighted:
        first = minimum(ahead[0] - staying, 1) / (2 * ahead[1])
        second = minimum(behind[0] - staying, 1) / (2 * behind[1])
    else:
        first, second = ahead[0] >= behind[0], behind[0] >= ahead[0]
        share = (maximum(ahead[0], behind[0]) > staying) / (first * ahead[1] + second * behind[1])
        first, second = first * share, second * share
    return add(scale(ahead[2], first), scale(behind[2], second))


@kernel
def _best_moves(
    first: int,
    last: int,
    fixed: Array,
    warped: Array,
    table: Array,
    side: int,
    weighted: bool,
    lengths: Vector,
    out: Array,
) -> None:
    depth, height, width = fixed.shape
    bins, zero = table.shape[1], splat(0)
    for line in range(first, last):
        z, y = divmod(line, height)
        first_region = (z // side * ((height - 1) // side + 1) + y // side) * (
            (width - 1) // side + 1
        )
        for x in range(0, width, LANES):
            top = bins * (first_region + floor((minimum(ramp(x), width - 1) + 0.5) / side))
            row, column = top + _bins(fixed, z, y, x, bins), _bins(warped, z, y, x, bins)
            staying = _score(table, row, column)
            ahead = staying, splat(1), (zero, zero, zero)
            behind = ahead
            for k in range(max(z - 1, 0), min(z + 2, depth)):
                for j in range(max(y - 1, 0), min(y + 2, height)):
                    for i in range(x - 1, x + 2):
                        near_row = top + _bins(fixed, k, j, i, bins)
                        near_column = _bins(warped, k, j, i, bins)
                        if total(abs(near_row - row) + abs(near_column - column)) == 0:
                            continue
                        beyond = 1e30 * ((ramp(i) < 0) + (ramp(i) >= width))
                        forward = _score(table, row, near_column) - beyond
                        backward = _score(table, near_row, column) - beyond
                        ahead = _consider(ahead, forward, (k - z, j - y, i - x))
                        behind = _consider(behind, backward, (z - k, y - j, x - i))
            move = _combined(ahead, behind, staying, weighted)
            true = move[0] * lengths[0], move[1] * lengths[1], move[2] * lengths[2]
            store_vector(out, z, y, x, scale(move, 1 / maximum(sqrt(dot(true, true)), 1)))


@kernel
def _longest_move(first: int, last: int, moves: Array, squares: Array) -> None:
    for line in range(first, last):
        z, y = divmod(line, moves.shape[2])
        longest = splat(0)
        for x in range(0, moves.shape[3], LANES):
            move = load_vector(moves, z, y, x)
            longest = maximum(longest, dot(move, move))
        store(squares, (line, 0), longest)
