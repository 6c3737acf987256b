"""The CUDA twin of `cpu.tiled_histogram`."""

from gpureg.backends.backend import Array
from gpureg.backends.cuda.launcher import Kernels

_kernels = Kernels("tiled_histogram")


def accumulate(fixed: Array, moving: Array, weight: Array, tiles: Array, counts: Array) -> None:
    given = fixed, moving, weight, tiles, fixed.size, counts.shape[1]
    _kernels.launch("tiled_counts", fixed.size, *given, counts)


def slope(
    fixed: Array, moving: Array, weight: Array, tiles: Array, table: Array, out: Array
) -> None:
    given = fixed, moving, weight, tiles, fixed.size, table.shape[1]
    _kernels.launch("tiled_slope", fixed.size, *given, table, out)
