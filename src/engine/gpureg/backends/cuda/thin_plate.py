"""The CUDA twin of `cpu.thin_plate`."""

import numpy as np

from gpureg.backends.arrays import Array
from gpureg.backends.constants import NEWTON_STEPS
from gpureg.backends.cuda.launcher import Kernels

_kernels = Kernels("thin_plate")


def bend(table: Array, frame: np.ndarray, matrix: np.ndarray, flat: bool, points: Array) -> None:
    spline, count = (table, table.shape[1], frame, matrix, flat), points.shape[1]
    _kernels.launch("bend", count, *spline, count, points)


def unbend(
    table: Array, frame: np.ndarray, matrix: np.ndarray, flat: bool, tolerance: float, points: Array
) -> None:
    spline, count = (table, table.shape[1], frame, matrix, flat), points.shape[1]
    search = np.linalg.inv(matrix), NEWTON_STEPS, tolerance
    _kernels.launch("unbend", count, *spline, *search, count, points)
