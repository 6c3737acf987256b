"""`repair` is `flow` on a patch, with a field that obeys what was drawn."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from gpureg.backends import Array
from gpureg.errors import InputError
from gpureg.geometry import Grid
from gpureg.geometry.regions import covered
from gpureg.methods.deformation import MIN_JACOBIAN, Deformation
from gpureg.methods.flow.stage import FLOW, flow
from gpureg.methods.method import Controls, Method, Step
from gpureg.methods.repair.patch import Patch
from gpureg.methods.repair.pins import pull
from gpureg.methods.repair.settings import RepairSettings
from gpureg.problem.levels import Level
from gpureg.problem.problem import Problem
from gpureg.problem.pyramid import ScaledImage
from gpureg.transforms.affine import Affine
from gpureg.transforms.chain import chain
from gpureg.transforms.field import DenseField
from gpureg.transforms.landmarks import landmark_start

_BLEND_SIGMA = 2.0  # voxels of a level
_RIM_STRAIN = 0.5
_TINY = 1e-12


def repair(problem: Problem, controls: Controls[Any]) -> Iterator[Step]:
    patch = Patch.within(problem, controls.current())
    return flow(patch, controls, partial(Confined, patch))


class Confined(Deformation):
    """A field that is zero outside the patch's scope, and rises from there without a seam.

    For that, no shift may be longer than a share of its distance from the rim. The field begins
    with the pins pulled home. Over what is ignored it undoes the start's deformation, and over a
    body it makes the whole map rigid.
    """

    def __init__(self, patch: Patch, level: Level, coarser: DenseField | None = None) -> None:
        if coarser is None and len(patch.pins[0]):
            coarser = pull(*patch.pins, patch.rough_grid, patch.inputs.grids.fixed).on(
                level.backend
            )
        super().__init__(level, coarser)
        self._patch, self._leash = patch, None
        if patch.depth is not None:
            depth = self._on_level(patch.depth.data, patch.depth.grid)
            depth *= self.backend.asarray(covered(patch.scope, self.grid))
            depth /= float(level.unit)
            self._leash = _RIM_STRAIN * depth * depth / (depth + 1)
        self._bodies = [(self._over(body), points) for body, points in patch.bodies]
        if patch.ignored:
            self._fill_in(self.backend.asarray(covered(patch.ignored, self.grid)))
        self.unfold()

    def unfold(self) -> None:
        """Relaxing a fold may spill over the rim, and cutting that off may fold again.

        This ends, since smoothing with the rim held tends to no displacement at all.
        """
        for weight, points in self._bodies:
            self._make_rigid(weight, points)
        if self._leash is not None and not self._confine():
            return
        super().unfold()
        while self._leash is not None and self._confine():
            self.smooth(1.0)

    def _confine(self) -> bool:
        """Shorten each shift to its leash, and say whether the field then folds."""
        vectors, (share, scaled, _) = self.backend.vectors, self.spare
        share.fill(_TINY)
        for shifts, side in zip(self.field, self.grid.spacing / self.level.unit, strict=True):
            vectors.combine(side**2, shifts, 0, shifts, scaled, weight=shifts)
            share += scaled
        share[...] = self.backend.xp.minimum(self._leash / self.backend.xp.sqrt(share), 1)
        for shifts in self.field:
            vectors.combine(1, shifts, 0, shifts, shifts, weight=share)
        return bool(float(self.backend.fields.find_folds(self.field, MIN_JACOBIAN, scaled)))

    def _make_rigid(self, weight: Array, points: np.ndarray) -> None:
        patch = self._patch
        moved = self.backend.asarray(points.T)
        self.map.move(moved, self.backend)
        arrived = patch.start.map_points(self.backend.to_host(moved).T.astype(float))
        try:
            fit = landmark_start(points, arrived, "rigid", patch.inputs.grids.sides).map
        except InputError as error:
            raise InputError("a region to keep rigid is too small", "repair.rigid") from error
        self._lead_to(fit.positions(self.grid, self.backend), weight)

    def _fill_in(self, ignored: Array) -> None:
        """Continue the whole map smoothly from round about."""
        backend, grid, start = self.backend, self.grid, self._patch.start
        heeded = 1 - ignored
        if not float(backend.vectors.inner(heeded)):
            return
        positions = chain(self.map, start.on(backend)).positions(grid, backend)
        linear = Affine(start.affine_part()).positions(grid, backend)
        for axis in range(3):
            bent = ScaledImage(backend, grid, positions[axis] - linear[axis], heeded, grid)
            positions[axis] = linear[axis] + bent.filled_in().values
        self._lead_to(positions, ignored)

    def _lead_to(self, positions: Array, weight: Array) -> None:
        """Make the whole map take each voxel to its position, as far as its weight says."""
        backend, points = self.backend, positions.reshape(3, -1)
        back = chain(self._patch.start.inverse(), Affine(self.grid.inverse_affine))
        back.on(backend).move(points, backend)
        backend.points.fill_grid(np.eye(4), self.spare)
        for axis in np.flatnonzero(self.grid.extended).tolist():
            self.field[axis] += weight * (positions[axis] - self.spare[axis] - self.field[axis])

    def _over(self, body: np.ndarray) -> Array:
        """1 on a body, which is given on the patch's grid, and fading to 0 round it."""
        mask, near = self._on_level(body, self._patch.grid), self.backend.empty(self.grid.shape)
        self.backend.filters.gaussian(mask, _BLEND_SIGMA / self.level.side_lengths, near)
        return self.backend.xp.clip(4 * near * near + mask, 0, 1)

    def _on_level(self, values: np.ndarray, grid: Grid) -> Array:
        out, to_values = self.backend.empty(self.grid.shape), grid.inverse_affine @ self.grid.affine
        self.backend.sampling.resample(self.backend.asarray(values), to_values, out)
        return out


REPAIR = Method(
    "A flow that holds pins, and changes nothing outside a region. It mends another result.",
    RepairSettings,
    repair,
    reads=FLOW.reads,
    memory=FLOW.memory,
    cost=1,
)
