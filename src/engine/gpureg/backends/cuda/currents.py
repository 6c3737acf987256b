"""The CUDA twin of `cpu.currents`."""

from collections.abc import Sequence

from gpureg.backends.arrays import Array
from gpureg.backends.cuda.launcher import Kernels

_kernels = Kernels("currents")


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
    count, given = out.shape[2], (*sources, sources[0].shape[1], is_cauchy, width)
    _kernels.launch("exact_sums", count, *given, *targets, count, out[0], out[1])
