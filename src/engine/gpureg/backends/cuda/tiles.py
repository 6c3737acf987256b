"""What a launch of `filter_tiles`, in `separable.cuh`, must ask for."""

from collections.abc import Sequence
from math import prod

from gpureg.backends.cuda.launcher import BLOCK

_HEIGHT, _WIDTH = 16, 32


def thread_count(shape: Sequence[int]) -> int:
    """A block for each tile."""
    return prod(shape[:-2]) * -(-shape[-2] // _HEIGHT) * -(-shape[-1] // _WIDTH) * BLOCK


def shared_bytes(channels: int, radii: Sequence[int]) -> int:
    """Five channels of radius 8, the most that is asked for, take 45 of the 48 KB."""
    return 4 * channels * 2 * (_HEIGHT + radii[1]) * (_WIDTH + 2 * radii[2])
