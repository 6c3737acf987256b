"""Which parts of two shapes that lie on each other have no partner."""

from dataclasses import dataclass

import numpy as np

from gpureg.geometry.cells import cells_of, part_of, subdivided
from gpureg.geometry.clouds import Cloud, lengths, tree_of
from gpureg.geometry.shapes import Curves, Shape

_POINTS, _ASKED = 40_000, 10_000
_OFF, _FAR, _BEYOND = 3.0, 10.0, 25.0  # times the usual gap
_LEAST_OFF, _LEAST_FAR = 0.02, 0.35  # of the smaller shape's radius
_LEAST_MISSING = 0.01
_LEAST_LEFT = 0.25


@dataclass(frozen=True, eq=False)
class Partners:
    """Some `points` that are spread evenly over a shape, and which of them have a partner."""

    points: np.ndarray
    is_matched: np.ndarray

    @property
    def share(self) -> float:
        return float(self.is_matched.mean())

    def matched_part(self, shape: Shape) -> Shape:
        """The shape itself if all of it has a partner."""
        if self.share == 1:
            return shape
        vertices, cells = shape.vertices, cells_of(shape)
        if not isinstance(shape, Curves):  # whose segments must stay in order
            vertices, cells = subdivided(vertices, cells, np.ptp(self.points, axis=0).max() / 12)
        _, nearest = tree_of(self.points).query(vertices[cells].mean(axis=1))
        kept = cells[self.is_matched[nearest]]
        return part_of(shape, vertices, kept) if len(kept) else shape


def find_partners(fixed: Shape, moving: Shape, seed: int = 0) -> tuple[Partners, Partners]:
    """A part has no partner if it reaches beyond the other shape's rim, or is far from all of it.

    "Far" is measured against the usual gap of the rest, so shapes that differ all over are whole.
    """
    rng = np.random.default_rng(seed)
    clouds = [Cloud.of(shape, _POINTS, rng) for shape in (fixed, moving)]
    sides = [_Side(*clouds), _Side(*clouds[::-1])]
    usual, radius = min(side.usual_gap for side in sides), min(c.radius for c in clouds)
    off, far = max(_OFF * usual, _LEAST_OFF * radius), max(_FAR * usual, _LEAST_FAR * radius)
    misfit = min(side.misfit for side in sides)
    lost = [side.spread(side.gaps > far, off) for side in sides]
    partners = []
    for own, other, is_lost, other_lost in zip(sides, sides[::-1], lost, lost[::-1], strict=True):
        # The lid on a cut faces the part that is missing.
        faced = other.other.points[other.nearest[other_lost & ~other.overhangs]]
        is_lid = np.zeros(len(own.points), bool)
        is_lid[own.tree.query(faced)[1]] = True
        is_lost = is_lost | own.spread(is_lid, off) | (own.is_stray & (own.gaps > off))
        # A short overhang is as likely to be a difference in form.
        is_missing = is_lost | (own.overhangs & (own.gaps > max(off, _BEYOND * misfit)))
        is_partial = is_missing.mean() > _LEAST_MISSING
        partners.append(Partners(own.points, ~((is_lost | own.overhangs) & is_partial)))
    if max(side.share for side in partners) < _LEAST_LEFT:
        # They do not lie on each other yet, so nothing can be said.
        partners = [Partners(side.points, np.ones(len(side.points), bool)) for side in partners]
    return partners[0], partners[1]


def overhanging(gaps: np.ndarray, other: Cloud, nearest: np.ndarray) -> np.ndarray:
    """Which gaps to the `nearest` points of a cloud lead out over its rim."""
    overhangs = other.on_rim[nearest]
    gaps, across = gaps[overhangs], other.across[nearest[overhangs]]
    sideways = lengths(gaps - np.einsum("ijk,ik->ij", across, gaps))
    overhangs[overhangs] = sideways > np.maximum(other.spacing, 0.3 * lengths(gaps))
    return overhangs


class _Side:
    """Some points of one cloud, and their `gaps` to the other. `misfit` leaves out the sampling."""

    def __init__(self, own: Cloud, other: Cloud) -> None:
        self.points, self.is_stray, self.other = own.points[:_ASKED], own.is_stray[:_ASKED], other
        self.tree = tree_of(self.points)
        self.gaps, self.nearest = other.tree.query(self.points)
        vectors = self.points - other.points[self.nearest]
        self.overhangs = overhanging(vectors, other, self.nearest)
        faces = ~self.overhangs | self.overhangs.all()
        across = lengths(np.einsum("ijk,ik->ij", other.across[self.nearest], vectors))
        self.usual_gap, self.misfit = (float(np.median(g[faces])) for g in (self.gaps, across))

    def spread(self, seeds: np.ndarray, off: float) -> np.ndarray:
        """The connected patches of gaps above `off` that hold a seed."""
        from scipy.sparse import coo_array, csgraph

        is_off, count = self.gaps > max(off, 2 * self.other.spacing), len(self.points)
        if not (seeds := seeds & is_off).any():
            return seeds
        _, near = self.tree.query(self.points[is_off], range(1, min(8, count) + 1))
        starts, ends = np.repeat(np.flatnonzero(is_off), near.shape[1]), near.ravel()
        starts, ends = starts[is_off[ends]], ends[is_off[ends]]
        graph = coo_array((np.ones(len(ends)), (starts, ends)), (count, count))
        _, patch = csgraph.connected_components(graph, directed=False)
        return np.isin(patch, patch[seeds])
