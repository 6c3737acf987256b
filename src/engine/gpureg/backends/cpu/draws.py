"""Random points in a set of voxels. A hash of each point's number makes every backend agree."""

import numpy as np

from gpureg.backends.arrays import Array
from gpureg.backends.cpu.jit import inline, kernel
from gpureg.backends.threads import in_parallel


def draw(voxels: Array, shape: tuple[int, int, int], seed: int, out: Array) -> None:
    """Fill `out`, (3, N), with voxel indices that lie anywhere within the grid's outer centres.

    The int32 flat indices `voxels` are cut into N equal parts, and one point falls in each. That
    is less noisy than a free draw, and keeps the points in the order of memory.
    """
    picks = np.empty(out.shape[1], np.uint32)
    in_parallel(_draw, picks.size, 2 * picks.size, voxels, shape, np.uint64(seed), out, picks)


@inline
def _hashed(seed: np.uint64, index: int) -> np.uint64:
    """SplitMix64."""
    bits = seed + np.uint64(index) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@inline
def _fraction(bits: np.uint64, which: int) -> float:
    return np.int32((bits >> np.uint64(16 * which)) & np.uint64(0xFFFF)) / 65536


@kernel
def _draw(
    first: int,
    last: int,
    voxels: Array,
    shape: tuple[int, int, int],
    seed: np.uint64,
    out: Array,
    all_picks: Array,
) -> None:
    height, width, part = np.uint32(shape[1]), np.uint32(shape[2]), voxels.size / out.shape[1]
    # Short loops let the processor wait for many reads of the long list at once.
    picks = all_picks[first:last]
    for k in range(picks.size):
        i = first + k
        picks[k] = min(int((i + _fraction(_hashed(seed, i), 3)) * part), voxels.size - 1)
    for k in range(picks.size):
        picks[k] = voxels[picks[k]]
    for k in range(picks.size):
        i, voxel = first + k, picks[k]
        bits = _hashed(seed, i)
        row = np.uint32(voxel // width)
        z = np.uint32(row // height)
        indices = np.int32(z), np.int32(row - z * height), np.int32(voxel - row * width)
        for axis in range(3):
            out[axis, np.uint64(i)] = min(
                max(indices[axis] + _fraction(bits, axis) - 0.5, 0), shape[axis] - 1
            )
