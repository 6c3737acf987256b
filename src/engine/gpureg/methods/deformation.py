"""A dense field that grows by small steps and never folds; the state of every greedy method."""

from __future__ import annotations

from itertools import product

import numpy as np

from gpureg.backends import Array, Backend
from gpureg.geometry import Grid
from gpureg.transforms.field import DenseField

MIN_JACOBIAN = 0.02
# Smoothing everywhere undoes fine detail, so local repair gets a long try first.
_LOCAL_REPAIRS = 300
_TWO_STEPS = np.array([step for step in product(range(-2, 3), repeat=3) if np.abs(step).sum() <= 2])


class Deformation:
    """`field` is the displacement in voxels of `grid`; `update` is a buffer for the next step.

    `spare` is a third such array, which anyone may use between calls.
    """

    def __init__(self, backend: Backend, grid: Grid, coarser: Deformation | None = None) -> None:
        self.backend, self.grid = backend, grid
        self.field = backend.zeros((3, *grid.shape))
        self.update = backend.empty((3, *grid.shape))
        self.spare = backend.empty((3, *grid.shape))
        if coarser is not None:
            to_coarser = coarser.grid.inverse_affine @ grid.affine
            for axis in range(3):
                backend.sampling.resample(coarser.field[axis], to_coarser, self.field[axis])
                self.field[axis] *= float(coarser.grid.spacing[axis] / grid.spacing[axis])

    @property
    def map(self) -> DenseField:
        return DenseField(self.grid, self.field)

    def smooth_update(self, sigmas: np.ndarray | float) -> None:
        self.backend.filters.gaussian(self.update, sigmas, self.spare)
        self.update, self.spare = self.spare, self.update

    def advance(self, sigmas: np.ndarray | float) -> None:
        """Compose the field with `update`, at most a voxel long, then smooth and unfold it."""
        self.backend.fields.compose(self.field, self.update, self.update)
        self.backend.filters.gaussian(self.update, sigmas, self.field)
        self.unfold()

    def unfold(self) -> None:
        """Smooth the field where it is about to fold, and everywhere if that is not enough.

        This ends, since smoothing tends to a constant field, whose Jacobian is 1.
        """
        marks = self.spare[0]
        while self.backend.fields.find_folds(self.field, MIN_JACOBIAN, marks):
            if self._mend_locally(self.backend.xp.flatnonzero(marks > 0)):
                return
            self.backend.filters.gaussian(self.field, 1.0, self.update)
            self.field, self.update = self.update, self.field

    def _mend_locally(self, folded: Array) -> bool:
        """Relaxing a voxel changes Jacobians up to two steps away, so only those are rechecked."""
        kernels, xp = self.backend.fields, self.backend.xp
        _, height, width = self.grid.shape
        offsets = self.backend.asarray(_TWO_STEPS @ (height * width, width, 1), np.int64)
        for _ in range(_LOCAL_REPAIRS):
            kernels.relax(self.field, folded)
            near = xp.unique(xp.clip(folded[:, np.newaxis] + offsets, 0, self.grid.size - 1))
            folded = kernels.folds_among(self.field, MIN_JACOBIAN, near)
            if not folded.size:
                return True
        return False
