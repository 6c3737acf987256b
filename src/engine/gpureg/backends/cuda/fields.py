"""The CUDA twin of `cpu.fields`."""

import numpy as np

from gpureg.backends.adam import AdamRates
from gpureg.backends.backend import Array
from gpureg.backends.cuda.launcher import Kernels, cupy

_kernels = Kernels("fields")


def image_force(image: Array, slope: Array, scales: np.ndarray, out: Array) -> None:
    _kernels.launch("image_force", image.size, image, slope, image.shape, scales, out)


def adapt_step(
    force: Array, velocity: Array, power: Array, lengths: np.ndarray, rates: AdamRates
) -> None:
    _kernels.launch("adapt_step", power.size, force, velocity, power, power.size, lengths, *rates)


def compose(field: Array, update: Array, out: Array) -> None:
    _kernels.launch("compose", field.size // 3, field, update, field.shape[1:], out)


def find_folds(field: Array, floor: float, marks: Array) -> int:
    return int(_kernels.sum("find_folds", marks.size, field, marks.shape, floor, marks))


def folds_among(field: Array, floor: float, voxels: Array) -> Array:
    count, folded = voxels.size, cupy().empty(voxels.size, np.uint8)
    _kernels.launch("folds_among", count, field, field.shape[1:], floor, voxels, count, folded)
    return voxels[folded > 0]


def relax(field: Array, voxels: Array) -> None:
    count = 7 * voxels.size
    means = cupy().empty((3, count), np.float32)
    for kernel in "neighbourhood_means", "write_means":
        _kernels.launch(kernel, count, field, field.shape[1:], voxels, count, means)


def determinants(positions: Array, out: Array) -> None:
    _kernels.launch("determinants", out.size, positions, out.shape, out)
