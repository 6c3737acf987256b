"""The CUDA twin of `cpu.correlation`."""

import numpy as np

from gpureg.backends.backend import Array
from gpureg.backends.cuda.launcher import Kernels, cupy

_kernels = Kernels("correlation")


def workspace(shape: tuple[int, int, int]) -> Array:
    return cupy().empty((2, 5, *shape), np.float32)


def local_correlation(
    fixed: Array,
    warped: Array,
    weight: Array | None,
    radius: int,
    epsilon: float,
    pull: tuple[float, float, float],
    scratch: Array,
    slope: Array,
) -> float:
    count, shape, (ping, pong) = fixed.size, fixed.shape, scratch
    _kernels.launch("sum_products_along_z", count, fixed, warped, shape, radius, ping)
    _kernels.launch("sum_along_axis", count, ping, 5, shape, 1, radius, pong)
    fit = fixed, warped, weight, shape, radius, epsilon, *pull
    total = _kernels.sum("fit_boxes", count, pong, *fit, ping, slope)
    _kernels.launch("sum_along_axis", count, ping, 3, shape, 0, radius, pong)
    _kernels.launch("sum_along_axis", count, pong, 3, shape, 1, radius, ping)
    _kernels.launch("add_correlation_slope", count, ping, fixed, warped, shape, radius, slope)
    return float(total)
