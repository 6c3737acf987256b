"""The CUDA twin of `cpu.search`."""

import math

import numpy as np

from gpureg.backends.arrays import Array
from gpureg.backends.cuda.launcher import BLOCK, Kernels, block_count, cupy

_kernels = Kernels("search")


def count_pairs(
    fixed: Array, warped: Array, weight: Array | None, side: int, bins: int
) -> np.ndarray:
    regions = tuple(-(-length // side) for length in fixed.shape)
    counts, count = cupy().zeros((*regions, bins, bins), np.float64), math.prod(regions)
    shares = max(block_count(fixed.size) // count, 1)
    arguments = fixed, warped, weight, fixed.shape, regions, side, shares, bins, counts
    _kernels.launch(
        "count_pairs", fixed.size, *arguments, blocks=count * shares, shared_bytes=4 * bins * bins
    )
    return counts.get()


def best_moves(
    fixed: Array,
    warped: Array,
    scores: np.ndarray,
    side: int,
    weighted: bool,
    lengths: np.ndarray,
    out: Array,
) -> None:
    cells = cupy().asarray(np.ascontiguousarray(scores, np.float32))
    table = cells, scores.shape[:3], side, scores.shape[-1], weighted
    _kernels.launch("best_moves", fixed.size, fixed, warped, fixed.shape, *table, lengths, out)


def longest_move(moves: Array) -> float:
    count = moves.size // 3
    longest = cupy().empty(block_count(count) * BLOCK, np.float32)
    _kernels.launch("longest_move", count, moves, count, longest)
    return float(longest.max())
