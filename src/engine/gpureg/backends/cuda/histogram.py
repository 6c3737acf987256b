"""The CUDA twin of `cpu.histogram`."""

import numpy as np

from gpureg.backends.backend import Array
from gpureg.backends.cuda.launcher import Kernels, cupy

_kernels = Kernels("histogram")


def joint_histogram(fixed: Array, moving: Array, weight: Array | None, bins: int) -> np.ndarray:
    total = cupy().zeros((bins, bins), np.float64)
    arguments = fixed, moving, weight, fixed.size, bins, total
    _kernels.launch("joint_histogram", fixed.size, *arguments, shared_bytes=4 * bins * bins)
    return total.get()


def histogram_slope(
    fixed: Array, moving: Array, weight: Array | None, table: np.ndarray, slope: Array
) -> None:
    on_device = cupy().asarray(np.ascontiguousarray(table, np.float32))
    arguments = fixed, moving, weight, fixed.size, on_device, len(table), slope
    _kernels.launch("histogram_slope", fixed.size, *arguments)
