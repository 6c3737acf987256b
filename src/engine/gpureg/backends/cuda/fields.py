"""The CUDA twin of `cpu.fields`."""

from functools import cache

import numpy as np

from gpureg.backends.arrays import Array
from gpureg.backends.constants import REPAIR_ROUNDS, AdamRates
from gpureg.backends.cuda.launcher import BLOCK, Kernels, block_count, cupy
from gpureg.backends.cuda.pending import Pending
from gpureg.backends.scalars import Later, Scalar

_kernels = Kernels("fields")
# More folds than this would keep a single block busy for too long.
_FOLDS_FOR_ONE_BLOCK = 8192


def image_force(image: Array, slope: Array, scales: np.ndarray, out: Array) -> None:
    _kernels.launch("image_force", image.size, image, slope, image.shape, scales, out)


def adapt_step(
    force: Array, velocity: Array, power: Array, lengths: np.ndarray, rates: AdamRates
) -> None:
    _kernels.launch("adapt_step", power.size, force, velocity, power, power.size, lengths, *rates)


def compose(field: Array, update: Array, out: Array) -> None:
    _kernels.launch("compose", field.size // 3, field, update, field.shape[1:], out)


def find_folds(field: Array, floor: float, marks: Array) -> int:
    return int(_kernels.sum("find_folds", marks.size, field, marks.shape, floor, marks))


def mend_folds(field: Array, floor: float, scratch: Array) -> Scalar:
    outcome = _mend_few(field, floor, scratch, REPAIR_ROUNDS)

    def finish() -> float:
        left, rounds = outcome.get()
        while left and rounds:
            _kernels.launch("relax_folds", field.size // 3, field, field.shape[1:], floor, scratch)
            field[...] = scratch
            left, rounds = _mend_few(field, floor, scratch, int(rounds) - 1).get()
        return float(left)

    return Later(cache(finish))


def _mend_few(field: Array, floor: float, scratch: Array, rounds: int) -> Pending:
    """The folds and the rounds that are left when one block has done what it can."""
    size, shape, most = field.size // 3, field.shape[1:], _FOLDS_FOR_ONE_BLOCK
    stamps, listed, _ = scratch.view(np.int32)
    counts = cupy().empty(block_count(size), np.int32)
    _kernels.launch("list_folds", size, field, shape, floor, stamps, listed, counts)
    room = most, cupy().empty(2 * most, np.int32), cupy().empty((3, 7 * most), np.float32)
    found = stamps, listed, counts, counts.size
    return _kernels.sum("mend_folds", BLOCK, field, shape, floor, rounds, *found, *room, terms=(2,))


def determinants(positions: Array, out: Array) -> None:
    _kernels.launch("determinants", out.size, positions, out.shape, out)
