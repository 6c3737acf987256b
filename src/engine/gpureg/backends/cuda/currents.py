"""The CUDA twin of `cpu.currents`."""

from collections.abc import Sequence

import numpy as np

from gpureg.backends.arrays import Array
from gpureg.backends.cuda.launcher import Kernels, cupy

_kernels = Kernels("currents")
# Windows resets a card that takes two seconds over one launch. These bound the work of a whole
# launch, some ten billion double-precision operations, and that of one thread.
_PAIRS_A_LAUNCH, _SOURCES_A_LAUNCH = 2**27, 2**15


def measure(vertices: Array, cells: Array, weight: float, centres: Array, vectors: Array) -> None:
    given = vertices, vertices.shape[1], cells, *cells.shape, weight
    _kernels.launch("measure_cells", len(cells), *given, centres, vectors)


def vertex_gradient(
    vertices: Array, cells: Array, weight: float, values: Array, slopes: Array, out: Array
) -> None:
    out.fill(0)
    given = vertices, vertices.shape[1], cells, *cells.shape, weight
    _kernels.launch("vertex_gradient", len(cells), *given, values, slopes, out)


def exact_sums(
    sources: Sequence[Array], is_cauchy: bool, width: float, targets: Sequence[Array], out: Array
) -> None:
    count, source_count = out.shape[2], sources[0].shape[1]
    sums = cupy().zeros(out.shape, np.float64)
    share = min(max(_PAIRS_A_LAUNCH // max(count, 1), 1), _SOURCES_A_LAUNCH)
    for first in range(0, source_count, share):
        given = *sources, source_count, first, min(first + share, source_count), is_cauchy, width
        _kernels.launch("add_exact_sums", count, *given, *targets, count, sums[0], sums[1])
    out[...] = sums
