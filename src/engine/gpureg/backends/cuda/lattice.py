"""The CUDA twin of `cpu.lattice`."""

import math

import numpy as np

from gpureg.backends.arrays import Array
from gpureg.backends.cuda.launcher import Kernels
from gpureg.backends.scalars import Scalar
from gpureg.backends.spline_taps import RUN, Taps

_kernels = Kernels("lattice")


def apply_taps(source: Array, axis: int, taps: Taps, out: Array) -> None:
    shape = math.prod(out.shape[:axis]), out.shape[axis], math.prod(out.shape[axis + 1 :])
    given = source, source.shape[axis], *taps, taps.indices.shape[1]
    _kernels.launch("apply_taps", out.size, *given, shape, out)


def apply_in_planes(source: Array, along_y: Taps, along_x: Taps, out: Array) -> None:
    shapes = [(math.prod(array.shape[:2]), *array.shape[2:]) for array in (source, out)]
    taps = [part for axis in (along_y, along_x) for part in (*axis, axis.indices.shape[1])]
    _kernels.launch("apply_in_planes", out.size, source, shapes[0], *taps, shapes[1], out)


def expand_runs(planes: Array, taps: Taps, runs: Array, affine: np.ndarray, points: Array) -> None:
    given = planes, planes.shape[1:], *taps, taps.indices.shape[1], runs, RUN, affine
    _kernels.launch("expand_runs", points.shape[1], *given, points.shape[1], points)


def gather_runs(vectors: Array, weights: Array, taps: Taps, runs: Array, planes: Array) -> None:
    planes.fill(0)
    given = vectors, weights, weights.size, *taps, taps.indices.shape[1], runs, RUN
    _kernels.launch("gather_runs", weights.size, *given, planes.shape[1:], planes)


def bend(coefficients: Array, bands: Array, out: Array) -> Scalar:
    given = coefficients, out.shape[1:], bands, bands.shape[-1]
    return _kernels.sum("bend", out.size // 3, *given, out)
