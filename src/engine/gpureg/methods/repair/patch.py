"""The part of a problem that is being repaired."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from gpureg.errors import InputError
from gpureg.geometry import Box, Grid, Points, Volume
from gpureg.geometry.intensities import grow_box
from gpureg.geometry.regions import Region, corners_of, covered, grown, shifted
from gpureg.methods.repair.pins import reach_of, surroundings
from gpureg.methods.repair.settings import RepairSettings
from gpureg.problem.inputs import Pair
from gpureg.problem.problem import Problem
from gpureg.problem.pyramid import ScaledImage

# So that the field has come to rest before its edge on a coarse level too.
_MARGIN = 4
_ROUGH_VOXELS_ACROSS = {2: 160, 3: 28}
_MOST_BODY_POINTS = 400


@dataclass(frozen=True, eq=False)
class Patch(Problem):
    """Its `grid` is only the voxels round `scope`, so a small repair costs little."""

    drawn: RepairSettings

    @classmethod
    def within(cls, problem: Problem, drawn: RepairSettings) -> Patch:
        return cls(**{f.name: getattr(problem, f.name) for f in fields(problem)}, drawn=drawn)

    @cached_property
    def scope(self) -> Region:
        """All that may change; empty for the whole image."""
        drawn, image = self.drawn, self.inputs.grids.fixed
        if drawn.region or drawn.everywhere:
            return self._near(drawn.region)
        round_pins = (surroundings(*ends, image) for ends in zip(*self._all_pins, strict=True))
        return (*round_pins, *grown(self._near(drawn.ignored + drawn.rigid), reach_of(0, image)))

    @cached_property
    def rough_grid(self) -> Grid:
        """Enough voxels for what is smooth."""
        size = self.grid.extent.max() / _ROUGH_VOXELS_ACROSS[self.grid.ndim]
        return self.grid.shrink(np.maximum(size / self.grid.spacing, 1))

    @cached_property
    def depth(self) -> Volume | None:
        """How far inside the scope each place is; `None` where the scope has no rim."""
        grid = self.rough_grid
        if not self.scope or (inside := covered(self.scope, grid)).all():
            return None
        from scipy.ndimage import distance_transform_edt

        depth = distance_transform_edt(inside, grid.spacing) - grid.voxel_size / 2
        return Volume(np.maximum(depth, 0), grid)

    @cached_property
    def pins(self) -> tuple[np.ndarray, np.ndarray]:
        """The places of those on the patch, and where their features show, in fixed space."""
        places, features = self._all_pins
        here = self.grid.contains(places)
        return places[here], features[here]

    @cached_property
    def ignored(self) -> Region:
        return self._near(self.drawn.ignored)

    @cached_property
    def bodies(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """Each connected piece of what is kept rigid: its voxels, and some points in it."""
        if not self.drawn.rigid:
            return []
        from scipy.ndimage import label

        if np.linalg.det(self.start.affine_part()) < 0:
            raise InputError("nothing can be rigid where the start mirrors it", "repair.rigid")
        pieces, count = label(covered(self._near(self.drawn.rigid), self.grid), np.ones((3, 3, 3)))
        bodies = []
        for number in range(1, count + 1):
            indices = np.argwhere(body := pieces == number)
            some = np.random.default_rng(0).permutation(indices)[:_MOST_BODY_POINTS]
            bodies.append((body, self.grid.to_world(some)))
        return bodies

    @cached_property
    def images(self) -> list[Pair[ScaledImage]]:
        pairs = super().images
        if not self.ignored:
            return pairs
        heeded = self.backend.asarray(~covered(self.ignored, self.grid))
        return [replace(pair, fixed=_only(pair.fixed, heeded)) for pair in pairs]

    @cached_property
    def landmarks(self) -> Pair[Points] | None:
        """The pins, and the user's landmarks."""
        (places, features), given = self.pins, super().landmarks
        if not len(places):
            return given
        if given is not None and given.weight:
            places = np.vstack([places, given.fixed.vertices])
            features = np.vstack([features, given.moving.vertices])
        return Pair(Points(places), Points(features))

    @cached_property
    def _region(self) -> Box:
        if not self.scope:
            return super()._region
        grid = self._whole_grid
        reach = grid.to_voxels(np.vstack([corners_of(part) for part in self.scope]))
        low = np.clip(np.ceil(reach.min(axis=0) - 1e-6), 0, grid.shape).astype(int)
        high = np.clip(np.floor(reach.max(axis=0) + 1e-6) + 1, 0, grid.shape).astype(int)
        if (high <= low).any():
            raise InputError("the region to repair lies outside the fixed image", "repair.region")
        return grow_box(tuple(map(slice, low.tolist(), high.tolist())), _MARGIN, grid.shape)

    @cached_property
    def _all_pins(self) -> tuple[np.ndarray, np.ndarray]:
        ends, grid = np.reshape(self.drawn.pins, (-1, 2, 3)), self.inputs.grids.fixed
        places = ends[:, 0] - self.origins.fixed
        features = self.start.inverse().map_points(ends[:, 1] - self.origins.moving)
        if grid.ndim == 2:
            for points in places, features:
                points -= np.outer((points - grid.centre) @ grid.normal, grid.normal)
        return places, features

    def _near(self, region: Region) -> Region:
        return shifted(region, -self.origins.fixed)


def _only(image: ScaledImage, heeded: np.ndarray) -> ScaledImage:
    weight = heeded if image.weight is None else heeded * image.weight
    if not float(image.backend.vectors.inner(weight)):
        raise InputError("all of the region to repair is ignored", "repair.ignored")
    masked = ScaledImage(image.backend, image.grid, image.values, weight, image.field_of_view)
    return masked.filled_in()
