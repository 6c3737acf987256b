"""The CUDA twin of `cpu.cubic_sampling`."""

import math

import numpy as np

from gpureg.backends.arrays import Array
from gpureg.backends.cuda.launcher import Kernels, cupy
from gpureg.backends.spline_taps import HORIZON, POLE

_kernels = Kernels("cubic_sampling")


def prefilter(image: np.ndarray) -> Array:
    spline = cupy().asarray(np.ascontiguousarray(image, np.float32))
    for axis, length in enumerate(image.shape):
        if length > 1:
            shape = math.prod(image.shape[:axis]), length, math.prod(image.shape[axis + 1 :])
            _kernels.launch("prefilter", image.size // length, shape, POLE, HORIZON, spline)
    return spline


def sample(spline: Array, matrix: np.ndarray, points: Array, fill: float, out: Array) -> None:
    given = spline, spline.shape, matrix, points, out.size, fill
    _kernels.launch("sample_cubic", out.size, *given, out)
