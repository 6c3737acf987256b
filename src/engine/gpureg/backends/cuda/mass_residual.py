"""The CUDA twin of `cpu.mass_residual`."""

import numpy as np

from gpureg.backends.arrays import Array
from gpureg.backends.cuda.launcher import Kernels

_kernels = Kernels("mass_residual")


def negative_gradient(
    faces: Array,
    field: Array,
    fixed: Array,
    moving: Array,
    matrix: np.ndarray,
    limits: tuple[float, float, float],
    work: Array,
    out: Array,
) -> None:
    stress, force = work[:9], work[9:]
    given = faces, field, fixed, fixed.shape, moving, moving.shape, matrix, *limits
    _kernels.launch("residual_stress", out.size, *given, stress, force)
    _kernels.launch("add_stress", out.size, stress, out.shape, force)
    _kernels.launch("gather_force", out.size, stress, force, out.shape, out)


def adam_direction(slope: Array, rates: tuple[float, float, float], moments: Array) -> None:
    _kernels.launch("adam_direction", slope.size, slope, slope.size, *rates, moments)
