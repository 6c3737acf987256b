"""The CUDA twin of `cpu.search`."""

import math

import numpy as np

from gpureg.backends.arrays import Array
from gpureg.backends.constants import BIN_SHARE, LEAST_RATIO, REGION_SHARE, SCORE_STEP
from gpureg.backends.cuda.launcher import BLOCK, Kernels, block_count, cupy
from gpureg.backends.scalars import Later, Scalar

_kernels = Kernels("search")
_MOST_BINS = 64  # as in the kernels


def count_pairs(fixed: Array, warped: Array, weight: Array | None, side: int, bins: int) -> Array:
    regions = tuple(-(-length // side) for length in fixed.shape)
    counts, count = cupy().zeros((*regions, bins, bins), np.float64), math.prod(regions)
    shares = max(block_count(fixed.size) // count, 1)
    arguments = fixed, warped, weight, fixed.shape, regions, side, shares, bins, counts
    _kernels.launch(
        "count_pairs", fixed.size, *arguments, blocks=count * shares, shared_bytes=4 * bins * bins
    )
    return counts


def pointwise_scores(counts: Array) -> tuple[Array, Scalar]:
    regions, bins = counts.shape[:3], counts.shape[-1]
    if bins > _MOST_BINS:
        raise ValueError(f"a block can score {_MOST_BINS} bins, not {bins}")
    scores = cupy().empty(counts.shape, np.float32)
    given = counts, regions, bins, REGION_SHARE, BIN_SHARE, LEAST_RATIO, SCORE_STEP
    sums = _kernels.sum("score_pairs", math.prod(regions) * BLOCK, *given, scores, terms=(2,))
    return scores, Later(lambda: sums.get()[0] / max(sums.get()[1], 1e-9))


def best_moves(
    fixed: Array,
    warped: Array,
    scores: Array,
    side: int,
    weighted: bool,
    lengths: np.ndarray,
    out: Array,
) -> None:
    table = scores, scores.shape[:3], side, scores.shape[-1], weighted
    _kernels.launch("best_moves", fixed.size, fixed, warped, fixed.shape, *table, lengths, out)


def rescale(moves: Array, length: float) -> None:
    count = moves.size // 3
    longest = cupy().empty(block_count(count), np.float32)
    _kernels.launch("longest_moves", count, moves, count, longest)
    _kernels.launch("rescale", count, longest, longest.size, length, moves, moves.size)
