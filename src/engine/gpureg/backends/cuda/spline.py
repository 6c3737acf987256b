"""The CUDA twin of `cpu.spline`."""

import numpy as np

from gpureg.backends.arrays import Array
from gpureg.backends.constants import NEWTON_STEPS
from gpureg.backends.cuda.launcher import Kernels
from gpureg.backends.spline_taps import INVERSE_TOLERANCE, support

_kernels = Kernels("spline")


def displace(coefficients: Array, affine: np.ndarray, extend: bool, points: Array) -> None:
    shape, count = coefficients.shape[1:], points.shape[1]
    given = coefficients, shape, np.linalg.inv(affine), *support(shape, extend)
    _kernels.launch("spline_displace", count, *given, count, points)


def undisplace(coefficients: Array, affine: np.ndarray, extend: bool, points: Array) -> None:
    shape, count = coefficients.shape[1:], points.shape[1]
    given = coefficients, shape, np.linalg.inv(affine), affine, *support(shape, extend)
    limits = NEWTON_STEPS, INVERSE_TOLERANCE
    _kernels.launch("spline_undisplace", count, *given, *limits, count, points)


def spread(vectors: Array, weights: Array, points: Array, affine: np.ndarray, out: Array) -> None:
    out.fill(0)
    given = vectors, weights, points, weights.size, np.linalg.inv(affine)
    _kernels.launch("spline_spread", weights.size, *given, out.shape[1:], out)
