"""The CUDA twin of `cpu.particles`, with the three ways to splat of Ha 2011."""

from collections.abc import Sequence

import numpy as np

from gpureg.backends.arrays import Array
from gpureg.backends.cuda.launcher import Kernels, cupy
from gpureg.backends.cuda.tables import on_device
from gpureg.backends.scalars import Scalar

_kernels = Kernels("particles")


def splat(points: Array, vectors: Array, matrix: np.ndarray, way: str, lattice: Array) -> None:
    _SPLATS[way](points, vectors, matrix, lattice)


def interpolate(
    lattice: Array, matrix: np.ndarray, points: Array, vectors: Array, values: Array, slopes: Array
) -> None:
    given = _particles(points, vectors, matrix, lattice)
    _kernels.launch("interpolate_lattice", points.shape[1], *given, lattice, values, slopes)


def convolve(lattice: Array, taps: Sequence[np.ndarray], out: Array) -> Scalar:
    spare, shape = cupy().empty_like(out), lattice.shape[:3]
    passes = (lattice, out), (out, spare), (spare, out)
    for axis, (side, (source, target)) in enumerate(zip(taps, passes, strict=True)):
        given = source, shape, axis, on_device(np.asarray(side, np.float32)), len(side)
        _kernels.launch("filter_lattice", out.size, *given, target)
    return _kernels.sum("lattice_product", out.size, lattice, out, out.size)


def _particles(points: Array, vectors: Array, matrix: np.ndarray, lattice: Array) -> tuple:
    return points, vectors, points.shape[1], matrix, lattice.shape[:3]


def _by_sorting(points: Array, vectors: Array, matrix: np.ndarray, lattice: Array) -> None:
    """No atomics: sort the particles by cell, and let each node sum the segments that reach it."""
    xp, nodes, given = cupy(), lattice.size // 4, _particles(points, vectors, matrix, lattice)
    cells = xp.empty(points.shape[1], np.int64)
    _kernels.launch("find_cells", cells.size, points, cells.size, matrix, lattice.shape[:3], cells)
    order = xp.argsort(cells)
    starts = xp.searchsorted(cells[order], xp.arange(nodes + 1))
    _kernels.launch("sum_segments", nodes, *given, order, starts, lattice)


def _in_fixed_point(points: Array, vectors: Array, matrix: np.ndarray, lattice: Array) -> None:
    """Integer atomics, at a scale that cannot overflow even if every particle is on one node."""
    xp, given = cupy(), _particles(points, vectors, matrix, lattice)
    most = xp.abs(vectors).sum(dtype=np.float64)
    sums = xp.zeros(lattice.shape, np.uint64)
    _kernels.launch("splat_fixed_point", points.shape[1], *given, most, sums)
    _kernels.launch("add_fixed_point", sums.size, sums, sums.size, most, lattice)


def _in_shared_memory(points: Array, vectors: Array, matrix: np.ndarray, lattice: Array) -> None:
    given = _particles(points, vectors, matrix, lattice)
    _kernels.launch("splat_shared", points.shape[1], *given, lattice)


_SPLATS = {"sorted": _by_sorting, "fixed-point": _in_fixed_point, "shared": _in_shared_memory}
