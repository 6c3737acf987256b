"""The CUDA twin of `cpu.vectors`."""

import numpy as np

from gpureg.backends.arrays import Array
from gpureg.backends.cuda.launcher import Kernels
from gpureg.backends.scalars import Scalar

_kernels = Kernels("vectors")


def combine(
    x: float,
    a: Array,
    y: float,
    b: Array,
    out: Array,
    offset: float = 0.0,
    weight: Array | None = None,
) -> None:
    _kernels.launch("combine_arrays", out.size, x, a, y, b, offset, weight, out.size, out)


def inner(a: Array, b: Array | None = None) -> Scalar:
    return _kernels.sum("sum_products", a.size, a, b, a.size)


def largest(a: Array) -> Scalar:
    return _kernels.sum("largest_value", a.size, a, a.size, combine=np.max)


def pair_sums(
    a: Array, b: Array, weight: Array | None, floor: float = -np.inf, step: int = 1
) -> Array:
    count = -(-a.size // step)
    return _kernels.sum("pair_sums", count, a, b, weight, floor, step, count, terms=(6,))
