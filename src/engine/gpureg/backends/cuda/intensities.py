"""The CUDA twin of `cpu.intensities`."""

import numpy as np

from gpureg.backends.arrays import Array
from gpureg.backends.cuda.launcher import Kernels

_kernels = Kernels("intensities")


def rescale(
    source: Array, first: int, steps: tuple[int, int, int], window: tuple[float, float], out: Array
) -> None:
    _kernels.launch("rescale", out.size, source, first, *steps, *window, out.shape, out)


def cover(shape: tuple[int, ...], matrix: np.ndarray, weight: Array | None, out: Array) -> None:
    _kernels.launch("cover", out.size, shape, matrix, weight, out.shape, out)


def fill_gaps(sums: Array, weight: Array, enough: float, out: Array) -> None:
    _kernels.launch("fill_gaps", out.size, sums, weight, enough, out.size, out)


def opposed_edges(
    fixed: Array, warped: Array, weight: Array | None, dark: float, flat: float
) -> Array:
    given = fixed, warped, weight, fixed.shape, dark, flat
    return _kernels.sum("opposed_edges", fixed.size, *given, terms=(2,))
