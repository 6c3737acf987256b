"""A dense field that grows by small steps; the state of every greedy stage."""

from __future__ import annotations

import numpy as np

from gpureg.backends import Array, Backend
from gpureg.problem.levels import Level
from gpureg.terms.models import FieldModel
from gpureg.transforms.field import DenseField

MIN_JACOBIAN = 0.02


class Deformation(FieldModel):
    """`field` is the displacement. `update` is the buffer of the gradient, made into the next step.

    `spare` is a third such array, which anyone may use between calls. It begins as `coarser`.
    """

    def __init__(self, level: Level, coarser: DenseField | None = None) -> None:
        super().__init__(level)
        self.spare = self.backend.empty(self.field.shape)
        if coarser is not None:
            to_coarser = coarser.grid.inverse_affine @ self.grid.affine
            ratios = (coarser.grid.spacing / self.grid.spacing).tolist()
            # Scaled first, while it is small.
            scaled = self.backend.empty(coarser.grid.shape)
            for shifts, ratio, out in zip(coarser.shifts, ratios, self.field, strict=True):
                self.backend.vectors.combine(ratio, shifts, 0, shifts, scaled)
                self.backend.sampling.resample(scaled, to_coarser, out)

    @property
    def field(self) -> Array:
        return self.parameters

    @property
    def update(self) -> Array:
        return self._gradient

    def smooth_update(self, sigmas: np.ndarray | float) -> None:
        """A fluid's regularisation."""
        self.backend.filters.gaussian(self.update, sigmas, self.spare)
        self._gradient, self.spare = self.spare, self._gradient

    def compose(self) -> None:
        """Move by `update`, which is at most a voxel long, and then by the field so far."""
        self.backend.fields.compose(self.field, self.update, self.update)
        self._take_update()

    def smooth(self, sigmas: np.ndarray | float) -> None:
        """An elastic body's regularisation."""
        self.backend.filters.gaussian(self.field, sigmas, self.update)
        self._take_update()

    def unfold(self) -> None:
        unfold(self.backend, self.field, MIN_JACOBIAN, self.spare)

    def advance(self, sigmas: np.ndarray | float) -> None:
        """One step of a flow that never folds."""
        self.compose()
        self.smooth(sigmas)
        self.unfold()

    def _take_update(self) -> None:
        self.parameters, self._gradient = self._gradient, self.parameters


def unfold(backend: Backend, field: Array, floor: float, spare: Array | None = None) -> None:
    """Smooth a field where its Jacobian is under `floor`, and everywhere if that is not enough.

    This ends, since smoothing tends to a constant field, whose Jacobian is 1.
    """
    spare = backend.empty(field.shape) if spare is None else spare
    while float(backend.fields.mend_folds(field, floor, spare)):
        backend.filters.gaussian(field, 1.0, spare)
        field[...] = spare
