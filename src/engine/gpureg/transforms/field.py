"""A displacement at every voxel, and its inverse."""

from __future__ import annotations

import numpy as np

from gpureg.backends import CPU, Array, Backend
from gpureg.errors import InputError
from gpureg.geometry import Grid
from gpureg.geometry.grid import check_kernel_limit
from gpureg.transforms.base import Record, SpatialMap

_LARGE = 1 << 20  # voxels


class DenseField(SpatialMap):
    """`shifts` is (3, *grid.shape), in voxels along the grid's axes, and read trilinearly.

    With `extend` the field's edge continues outside its grid; without, as in ITK, nothing moves
    there.
    """

    kind = "field"
    is_displacement = True

    def __init__(self, grid: Grid, shifts: Array, extend: bool = True) -> None:
        if tuple(shifts.shape) != (3, *grid.shape):
            raise InputError(f"a field shaped {shifts.shape} does not fit a grid of {grid.shape}")
        check_kernel_limit(grid, "the field")
        self.grid, self.extend = grid, bool(extend)
        self.shifts = CPU.asarray(shifts) if isinstance(shifts, np.ndarray) else shifts

    @classmethod
    def from_world(cls, grid: Grid, vectors: np.ndarray, extend: bool = True) -> DenseField:
        """From displacements in RAS millimetres, shaped (*grid.shape, 3)."""
        to_voxels = grid.inverse_affine[:3, :3].astype(np.float32)
        return cls(grid, np.einsum("ij,...j->i...", to_voxels, vectors, order="C"), extend)

    def move(self, points: Array, backend: Backend) -> None:
        backend.points.displace(self.shifts, self.grid.affine, self.extend, points)

    def on(self, backend: Backend) -> DenseField:
        return DenseField(self.grid, backend.asarray(self.shifts), self.extend)

    def snapshot(self, rough: bool = False) -> DenseField:
        if not rough or self.grid.size < _LARGE:
            return DenseField(self.grid, Backend.to_host(self.shifts).copy(), self.extend)
        box = tuple(slice(0, length, 2) for length in self.grid.shape)
        halved = Backend.to_host(self.shifts[:, *box] * 0.5)
        return DenseField(self.grid.crop(box), halved, self.extend)

    def between(self, source: np.ndarray, target: np.ndarray) -> DenseField:
        return DenseField(self.grid.relative_to(source), self.shifts, self.extend)

    def inverse(self) -> InverseField:
        return InverseField(self)

    def to_record(self) -> Record:
        return {"grid": self.grid, "shifts": Backend.to_host(self.shifts), "extend": self.extend}


class InverseField(SpatialMap):
    """Solves for each point when it is asked, so no accuracy is lost to a second grid."""

    kind = "inverse-field"
    is_displacement = True

    def __init__(self, field: DenseField) -> None:
        if not isinstance(field, DenseField):
            raise InputError("an inverse field needs a field to invert")
        self.field = field

    def move(self, points: Array, backend: Backend) -> None:
        field = self.field
        backend.points.undisplace(field.shifts, field.grid.affine, field.extend, points)

    def on(self, backend: Backend) -> InverseField:
        return InverseField(self.field.on(backend))

    def snapshot(self, rough: bool = False) -> InverseField:
        return InverseField(self.field.snapshot(rough))

    def between(self, source: np.ndarray, target: np.ndarray) -> InverseField:
        return InverseField(self.field.between(target, source))

    def inverse(self) -> DenseField:
        return self.field

    def to_record(self) -> Record:
        return {"field": self.field}
