"""The CUDA twin of `cpu.transport`."""

import numpy as np

from gpureg.backends.arrays import Array
from gpureg.backends.cuda.launcher import Kernels
from gpureg.backends.scalars import Scalar

_kernels = Kernels("transport")


def add_gradient(faces: Array, step: float, potential: Array, out: Array) -> None:
    _kernels.launch("add_gradient", potential.size, faces, step, potential, potential.shape, out)


def centre(faces: Array, field: Array) -> None:
    _kernels.launch("centre_faces", faces.size // 3, faces, faces.shape[1:], field)


def measure(
    field: Array, fixed: Array, moving: Array, matrix: np.ndarray, floor: float, excess: Array
) -> np.ndarray:
    given = field, fixed, fixed.shape, moving, moving.shape, matrix, floor
    return _kernels.sum("measure_transport", fixed.size, *given, excess, terms=(8,)).get()


def newton_tensor(field: Array, weight: Array, least: float, tensor: Array) -> None:
    _kernels.launch("newton_tensor", weight.size, field, weight, weight.shape, least, tensor)


def diffuse(tensor: Array, conductances: Array, potential: Array, out: Array) -> None:
    _kernels.launch("diffuse", out.size, tensor, conductances, potential, out.shape, out)


def find_nonconvex(
    faces: Array, field: Array, least: float, wanted: float, depths: Array
) -> Scalar:
    given = faces, field, depths.shape, least, wanted
    return _kernels.sum("find_nonconvex", depths.size, *given, depths)
