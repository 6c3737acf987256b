"""The CUDA twin of `cpu.points`."""

import numpy as np

from gpureg.backends.arrays import Array
from gpureg.backends.constants import NEWTON_STEPS, NEWTON_TOLERANCE
from gpureg.backends.cuda.launcher import Kernels

_kernels = Kernels("points")


def fill_grid(matrix: np.ndarray, out: Array) -> None:
    _kernels.launch("fill_grid", out.size // 3, matrix, out.shape[1:], out)


def transform(matrix: np.ndarray, points: Array) -> None:
    _kernels.launch("transform", points.shape[1], matrix, points.shape[1], points)


def displace(field: Array, affine: np.ndarray, extend: bool, points: Array) -> None:
    given = field, field.shape[1:], np.linalg.inv(affine), affine, extend
    _kernels.launch("displace", points.shape[1], *given, points.shape[1], points)


def undisplace(field: Array, affine: np.ndarray, extend: bool, points: Array) -> None:
    given = field, field.shape[1:], np.linalg.inv(affine), affine, extend
    limits = NEWTON_STEPS, NEWTON_TOLERANCE
    _kernels.launch("undisplace", points.shape[1], *given, *limits, points.shape[1], points)


def moments(vectors: Array, weights: Array, points: Array) -> np.ndarray:
    count = weights.size
    return _kernels.sum("moments", count, vectors, weights, points, count, terms=(3, 4)).get()
