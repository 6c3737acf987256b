"""The CUDA twin of `cpu.correlation`."""

import numpy as np

from gpureg.backends.arrays import Array
from gpureg.backends.cuda import tiles
from gpureg.backends.cuda.launcher import Kernels, cupy
from gpureg.backends.scalars import Scalar

_kernels = Kernels("correlation")


def workspace(shape: tuple[int, int, int]) -> Array:
    return cupy().empty((3, *shape), np.float32)


def local_correlation(
    fixed: Array,
    warped: Array,
    weight: Array | None,
    radius: int,
    epsilon: float,
    pull: tuple[float, float, float],
    scratch: Array,
    slope: Array,
) -> Scalar:
    count, boxes = tiles.thread_count(fixed.shape), (fixed.shape, radius)
    per_channel = tiles.shared_bytes(1, (radius,) * 3)
    fit = fixed, warped, weight, *boxes, epsilon, *pull, scratch, slope
    total = _kernels.sum("fit_boxes", count, *fit, shared_bytes=5 * per_channel)
    spread = scratch, fixed, warped, *boxes, slope
    _kernels.launch("add_correlation_slope", count, *spread, shared_bytes=3 * per_channel)
    return total
