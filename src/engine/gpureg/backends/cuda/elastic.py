"""The CUDA twin of `cpu.elastic`."""

import numpy as np

from gpureg.backends.arrays import Array
from gpureg.backends.cuda.launcher import Kernels, cupy
from gpureg.backends.scalars import Scalar

_kernels = Kernels("elastic")


def products(fixed: Array, warped: Array, out: Array) -> None:
    _kernels.launch("window_products", fixed.size, fixed, warped, fixed.size, out)


def fit_windows(own: Array, means: Array, weight: Array, epsilon: float) -> Scalar:
    return _kernels.sum("fit_windows", weight.size, own, means, weight, weight.size, epsilon)


def window_slope(fixed: Array, warped: Array, fits: Array, slope: Array) -> None:
    _kernels.launch("window_slope", fixed.size, fixed, warped, fits, fixed.size, slope)


def total_variation(field: Array, spacing: np.ndarray, softness: float, gradient: Array) -> Scalar:
    rates, given = cupy().empty(field.shape[1:], np.float32), (field, field.shape[1:], 1 / spacing)
    total = _kernels.sum("variation", rates.size, *given, softness, rates)
    _kernels.launch("variation_gradient", rates.size, *given, rates, gradient)
    return total
