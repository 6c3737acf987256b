"""The CUDA twin of `cpu.sampling`."""

import numpy as np

from gpureg.backends.arrays import Array
from gpureg.backends.cuda.launcher import Kernels

_kernels = Kernels("sampling")


def resample(image: Array, matrix: np.ndarray, out: Array) -> None:
    warp(image, matrix, None, out)


def warp(image: Array, matrix: np.ndarray, field: Array, out: Array) -> None:
    _kernels.launch("warp", out.size, image, image.shape, matrix, field, out.shape, out)


def sample(image: Array, matrix: np.ndarray, points: Array, fill: float, out: Array) -> None:
    _kernels.launch("sample", out.size, image, image.shape, matrix, points, out.size, fill, out)


def sample_with_gradient(
    image: Array,
    matrix: np.ndarray,
    bounds: np.ndarray,
    points: Array,
    values: Array,
    gradients: Array,
    inside: Array,
    mask: Array | None = None,
) -> None:
    given = image, mask, image.shape, matrix, *bounds, points, values.size
    _kernels.launch("sample_with_gradient", values.size, *given, values, gradients, inside)


def nearest(shape: tuple[int, int, int], matrix: np.ndarray, points: Array, out: Array) -> None:
    _kernels.launch("nearest", out.size, shape, matrix, points, out.size, out)
