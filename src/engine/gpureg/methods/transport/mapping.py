"""A candidate for the transport map, and how good it is."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpureg.backends import Array
from gpureg.methods.transport.densities import Densities
from gpureg.transforms.field import DenseField

# Added to the density in the linear models, so that the background takes short steps.
_DAMPING = 0.02
_SLOW_PROGRESS = 0.9


class Measures(NamedTuple):
    """In voxels and per unit of mass. The bare ones leave the floor out."""

    residual: float
    bare_residual: float
    cost: float
    bare_cost: float
    mean_curl: float


class Mapping:
    """The map `u = x + faces` from the fixed density to the moving one.

    `field` is the displacement at the voxels, and `excess` is `det(grad u) moving(u) - fixed`.
    """

    def __init__(self, densities: Densities, faces: Array) -> None:
        self.densities, self.faces, backend = densities, faces, densities.backend
        self.field, self.excess = backend.empty(faces.shape), backend.empty(faces.shape[1:])
        backend.transport.centre(faces, self.field)
        sums = backend.transport.measure(
            self.field,
            densities.fixed,
            densities.moving,
            densities.to_moving,
            densities.floor,
            self.excess,
        )
        masses = densities.mass, densities.bare_mass
        self.measures = Measures(*(sums[:5] / (*masses, *masses, densities.grid.size)).tolist())
        self._mean_displacement = sums[5:] / densities.bare_mass

    def misplaced(self) -> Array:
        """The excess that moving mass can mend: interpolation also gains or loses a little."""
        gain = (self.excess.sum(dtype=np.float64) / self.densities.mass).astype(np.float32)
        return self.excess - gain * self.densities.fixed

    def carrier(self) -> Array:
        """The density through which a correction flows.

        Where an edge has yet to arrive, taking the larger of the two keeps the step short.
        """
        weight = self.densities.backend.xp.maximum(self.excess, 0)
        weight += self.densities.fixed
        weight += _DAMPING
        return weight

    def spatial_map(self) -> DenseField:
        """The map with the densities' own shift."""
        densities, field = self.densities, self.field
        if densities.shift.any():
            field = field + densities.shift_field
        return DenseField(densities.grid, field)

    def cost(self) -> float:
        """The mean squared distance in mm that the image's mass travels, the shift included."""
        densities, shift = self.densities, self.densities.shift
        cost = self.measures.bare_cost + shift @ (shift + 2 * self._mean_displacement)
        return float(max(cost, 0) * np.mean(densities.grid.spacing[densities.grid.extended] ** 2))


def has_stalled(errors: Sequence[float], negligible: float) -> bool:
    """Whether an error is negligible, or has hardly fallen in two iterations."""
    return errors[-1] < negligible or (len(errors) > 2 and errors[-1] > _SLOW_PROGRESS * errors[-3])
