"""The bending energy of a cubic B-spline, taken at its control points."""

import numpy as np

from gpureg.backends import Array, Backend
from gpureg.geometry import Grid

# The spline and its first two derivatives at a node, from that node and its two neighbours.
_STENCILS = np.array([[1 / 6, 4 / 6, 1 / 6], [-1 / 2, 0, 1 / 2], [1, -2, 1]])


class BendingEnergy:
    """The sum, over the lattice's inner nodes, of all squared second derivatives in millimetres.

    It is zero for an affine map. `stiffness` bounds the curvature of the energy.
    """

    def __init__(self, backend: Backend, lattice: Grid) -> None:
        bands = np.zeros((3, 3, 5, max(lattice.shape)))
        for axis, (length, spacing) in enumerate(zip(lattice.shape, lattice.spacing, strict=True)):
            bands[axis, :, :, :length] = _gram_bands(length, spacing)
        self._kernels, self._bands = backend.lattice, backend.asarray(bands)
        self._product = backend.empty((3, *lattice.shape))
        self.stiffness = 40 / lattice.voxel_size**4

    def add_gradient(self, coefficients: Array, weight: float, gradient: Array) -> None:
        self._kernels.bend(coefficients, self._bands, self._product)
        self._product *= 2 * weight
        gradient += self._product

    def value(self, coefficients: Array) -> float:
        self._kernels.bend(coefficients, self._bands, self._product)
        self._product *= coefficients
        return float(self._product.sum(dtype="float64"))


def _gram_bands(length: int, spacing: float) -> np.ndarray:
    """The five diagonals of `D.T @ D` for the three stencils `D` along one axis."""
    bands = np.zeros((3, 5, length))
    if length == 1:
        bands[0, 2] = 1
    for order, stencil in enumerate(_STENCILS):
        for row, column in np.ndindex(3, 3):
            product = stencil[row] * stencil[column] / spacing ** (2 * order)
            bands[order, 2 + column - row, row : row + max(length - 2, 0)] += product
    return bands
