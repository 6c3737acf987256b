"""The CUDA twin of `cpu.tiled_histogram`."""

from gpureg.backends.arrays import Array
from gpureg.backends.cuda.launcher import BLOCK, Kernels

_kernels = Kernels("tiled_histogram")


def accumulate(fixed: Array, moving: Array, weight: Array, tiles: Array, counts: Array) -> None:
    given = fixed, moving, weight, tiles, fixed.size, counts.shape[1]
    _kernels.launch("tiled_counts", fixed.size, *given, counts)


def entropies(counts: Array, floor: float, logs: Array) -> Array:
    tiles, bins, _ = counts.shape
    given = counts, tiles, bins, floor, logs
    return _kernels.sum("tile_entropies", tiles * BLOCK, *given, terms=(4,), shared_bytes=16 * bins)


def slope(
    fixed: Array,
    moving: Array,
    weight: Array,
    tiles: Array,
    logs: Array,
    factors: tuple[float, float],
    out: Array,
) -> None:
    given = fixed, moving, weight, tiles, fixed.size, logs.shape[2]
    _kernels.launch("tiled_slope", fixed.size, *given, logs[0], logs[1], *factors, out)
