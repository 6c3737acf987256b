"""The CUDA twin of `cpu.histogram`."""

import numpy as np

from gpureg.backends.arrays import Array
from gpureg.backends.cuda.launcher import Kernels, cupy
from gpureg.backends.scalars import Scalar

_kernels = Kernels("histogram")


def mutual_information(
    fixed: Array, moving: Array, weight: Array | None, bins: int, slope: Array
) -> Scalar:
    counts, room = _empty_histogram(bins)
    given = fixed, moving, weight, fixed.size, bins, counts
    _kernels.launch("joint_histogram", fixed.size, *given, shared_bytes=room)
    return _kernels.sum("information_slope", fixed.size, *given, slope, shared_bytes=room)


def information_by_matrix(
    fixed: Array,
    points: Array,
    moving: Array,
    mask: Array | None,
    matrix: np.ndarray,
    bounds: np.ndarray,
    bins: int,
    work: Array,
) -> Array:
    (counts, room), count = _empty_histogram(bins), fixed.size
    image = moving, mask, moving.shape, matrix, *bounds
    given = fixed, points, count, bins, counts, work
    _kernels.launch("sample_into_histogram", count, *image, *given, shared_bytes=room)
    return _kernels.sum("information_moments", count, *given, terms=(14,), shared_bytes=room)


def _empty_histogram(bins: int) -> tuple[Array, int]:
    """With the bytes that a block needs for its own copy and the two margins."""
    return cupy().zeros((bins, bins), np.float64), 4 * bins * (bins + 2)
