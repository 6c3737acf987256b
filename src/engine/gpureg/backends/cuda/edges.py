"""The CUDA twin of `cpu.edges`."""

from gpureg.backends.arrays import Array
from gpureg.backends.cuda.launcher import Kernels

_kernels = Kernels("edges")


def edge_tensors(image: Array, weight: Array, faint: float, out: Array) -> Array:
    given = image, weight, image.shape, faint, len(out), out
    return _kernels.sum("edge_tensors", image.size, *given, terms=(2,))
