"""How much of a map the images support: a check that needs no truth.

A deformable stage always raises its own metric, so that cannot show failure. Here the map is
smoothed, so that overfitting earns nothing, and each small cell is asked whether it would rather
be somewhere else.
"""

import math
from dataclasses import dataclass
from typing import cast

import numpy as np

from gpureg.backends import Array
from gpureg.geometry import Grid
from gpureg.geometry.grid import voxel_measure
from gpureg.problem.contrast import TISSUE, Moments
from gpureg.problem.prepared import PreparedImage
from gpureg.problem.problem import Problem
from gpureg.problem.views import paired_views, shared_grid
from gpureg.terms.descriptors import CostVolume, Descriptors
from gpureg.transforms.affine import Affine
from gpureg.transforms.base import SpatialMap

SURE, GOOD = 0.9, 0.55
"""Shares from which no other pose is sought, and from which a result is right unless one wins."""

# By the number of dimensions: voxels across; the reach and the smoothing of costs, in cells.
_SCALES = {3: (56, 3, 1.2), 2: (200, 8, 3.0)}
# A plane has more shifts to choose from, so fewer of its cells stay by chance.
_BY_CHANCE = {3: 0.3, 2: 0.2}
_DIP_OF_NOISE = 0.13
_CELL = 2
_MAP_SIGMA = 3.0
# A cell stays if its place is this near to being its best, and is this much better than chance.
_NEARLY_BEST, _LEAST_DIP = 0.9, 0.1
# Of cells; neighbours share their costs, so fewer may all agree by chance.
_FEWEST_CELLS = 60
_SMALL_OVERLAP, _FULL_OVERLAP = 0.2, 0.5


@dataclass(frozen=True, eq=False)
class Support:
    """`share` is that of the structure that lies within one cell of its best match.

    On the cells of `grid`: `weight` is how much each counts, and `offsets` is how many mm it is
    from its best match, or 0 if it stays. `dip` is how much better than chance cells match, 0 to 1.
    `correlation` is that of the two images' tissues, on these coarse voxels.
    `overlap` is the part of the smaller image that the other one shows too.
    """

    share: float
    dip: float
    correlation: float
    overlap: float
    grid: Grid
    weight: np.ndarray
    offsets: np.ndarray

    @property
    def is_scant(self) -> bool:
        """Whether too few cells have structure for the share to mean much."""
        usual = min(_FEWEST_CELLS, 0.02 * self.weight.size)
        if self.overlap < _SMALL_OVERLAP:
            return self.share < SURE or bool(self.weight.sum() < 3 * _FEWEST_CELLS)
        return bool(self.weight.sum() < usual)

    @property
    def merit(self) -> float:
        """The share, for comparing poses: of many small overlaps, one will fit by chance."""
        return self.share * math.sqrt(min(self.overlap / _FULL_OVERLAP, 1))

    @property
    def is_chance(self) -> bool:
        """Whether unrelated images would have as much."""
        is_shallow = self.share < GOOD and self.dip < _DIP_OF_NOISE
        return is_shallow or self.share < _BY_CHANCE[self.grid.ndim]


def support_of(problem: Problem, whole: SpatialMap) -> Support:
    """`whole` is the map from fixed to moving space, both counted from the problem's origins."""
    backend, pair = problem.backend, problem.prepared[0]
    across, reach, sigma = _SCALES[pair.fixed.grid.ndim]
    grid = shared_grid(problem, Affine(whole.affine_part()), across)
    views = paired_views(problem, grid, _smoothed_positions(problem, whole, grid))
    sums = backend.vectors.pair_sums(
        views[0].values, views[1].values, cast(Array, views[0].weight) * views[1].weight, TISSUE
    )
    fixed, moving = (Descriptors.of(image, _CELL) for image in views)
    costs = CostVolume(fixed, moving, reach, sigma, unseen=1.0)
    found = [costs.best(), costs.best(radius=1)[3:4]]
    found += [array[None] for side in (fixed, moving) for array in (side.weight, side.strength)]
    *shifts, least, mean, near, seen, strength, other_seen, other_strength = backend.to_host(
        backend.xp.concatenate(found)
    )
    weight = seen * other_seen
    weight *= np.maximum(_structure(strength, weight), _structure(other_strength, weight))
    stays = (mean - near >= _NEARLY_BEST * (mean - least)) & (near < (1 - _LEAST_DIP) * mean)
    offsets = np.where(stays, 0, np.linalg.norm(shifts, axis=0) * fixed.grid.voxel_size)
    total = max(float(weight.sum()), 1e-9)
    dip = float((weight * (1 - near / (mean + 1e-9)).clip(0)).sum()) / total
    share, correlation = float(weight[stays].sum()) / total, Moments.of(sums).correlation
    overlap = _size(grid) * float((seen * other_seen).mean()) / min(map(_known_size, pair.sides))
    return Support(share, dip, correlation, overlap, fixed.grid, weight, offsets)


def _known_size(image: PreparedImage) -> float:
    known = 1.0 if image.mask is None else float(image.mask[image.region].mean())
    return known * _size(image.grid.crop(image.region))


def _size(grid: Grid) -> float:
    return grid.size * voxel_measure(grid)


def _smoothed_positions(problem: Problem, whole: SpatialMap, grid: Grid) -> Array:
    backend, linear = problem.backend, Affine(whole.affine_part()).positions(grid, problem.backend)
    if isinstance(whole, Affine):
        return linear
    rest, smooth = whole.on(backend).positions(grid, backend), backend.empty(linear.shape)
    backend.vectors.combine(1, rest, -1, linear, rest)
    backend.filters.gaussian(rest, _MAP_SIGMA, smooth)
    backend.vectors.combine(1, smooth, 1, linear, smooth)
    return smooth


def _structure(strength: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """From 0 for air and its noise, to 1 for whatever has as much structure as the mean."""
    mean = float((strength * weight).sum()) / max(float(weight.sum()), 1e-9)
    return np.clip(strength / (mean + 1e-20) * 2 - 0.2, 0, 1)
