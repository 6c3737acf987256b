"""The bending energy of a cubic B-spline, taken at its control points."""

import numpy as np

from gpureg.backends import Backend, Later, Scalar
from gpureg.geometry import Grid
from gpureg.terms.models import SplineModel

# The spline and its first two derivatives at a node, from that node and its two neighbours.
_STENCILS = np.array([[1 / 6, 4 / 6, 1 / 6], [-1 / 2, 0, 1 / 2], [1, -2, 1]])


class BendingTerm:
    """Minus the sum, over the lattice's inner nodes, of all squared second derivatives in mm.

    It is zero for an affine map. `stiffness` bounds its curvature.
    """

    def __init__(self, backend: Backend, lattice: Grid) -> None:
        bands = np.zeros((3, 3, 5, max(lattice.shape)))
        for axis, (length, spacing) in enumerate(zip(lattice.shape, lattice.spacing, strict=True)):
            # In lattice spacings, so that float32 holds them whatever the unit.
            bands[axis, :, :, :length] = _gram_bands(length, spacing / lattice.voxel_size)
        self._bands, self._product = backend.asarray(bands), backend.empty((3, *lattice.shape))
        self._scale = lattice.voxel_size**-4
        self.stiffness = 40 * self._scale

    def value(self, model: SplineModel) -> Scalar:
        energy = model.backend.lattice.bend(model.parameters, self._bands, self._product)
        return Later(lambda: -self._scale * float(energy))

    def add_gradient(self, model: SplineModel, weight: float) -> None:
        gradient, factor = model.gradient, -2 * weight * self._scale
        model.backend.vectors.combine(1, gradient, factor, self._product, gradient)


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
