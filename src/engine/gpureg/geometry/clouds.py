"""Any shape as points that are spread evenly over it, each with how the shape lies there."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gpureg.geometry.cells import cells_of, rim_of, sizes, subdivided
from gpureg.geometry.shapes import Shape

_NEIGHBOURS = 16
FEWEST_FOR_PLANES = 60  # points
# The neighbours' centre is 0.64 of their mean distance off at a straight edge, and 0 inside.
_ONE_SIDED = 0.5
_STRAY = 3.0  # times the usual distance to the neighbours


@dataclass(frozen=True, eq=False)
class Cloud:
    """The `points` are in random order, so the first few are a fair sample.

    `across` is (N, 3, 3): it keeps the part of a gap that leaves the shape, which is along the
    normal of a surface and at right angles to a curve. `on_rim` marks where the shape ends, and
    `is_stray` the points that lie apart from the rest. `spacing` is the usual gap between points.
    """

    points: np.ndarray
    across: np.ndarray
    on_rim: np.ndarray
    is_stray: np.ndarray
    spacing: float

    @classmethod
    def of(cls, shape: Shape, count: int, rng: np.random.Generator) -> Cloud:
        """`count` points of a mesh or curves, or at most so many of a point set."""
        cells = cells_of(shape)
        if cells.shape[1] == 1:
            return _of_points(rng.permutation(shape.vertices)[:count])
        return _of_cells(shape.vertices, cells, count, rng)

    def __len__(self) -> int:
        return len(self.points)

    @cached_property
    def body(self) -> np.ndarray:
        """The points that are no strays."""
        return self.points[~self.is_stray]

    @cached_property
    def centre(self) -> np.ndarray:
        return self.body.mean(axis=0)

    @cached_property
    def radius(self) -> float:
        """The root-mean-square distance from the centre."""
        return float(np.sqrt(self.body.var(axis=0).sum()))

    @cached_property
    def tree(self) -> Any:
        return tree_of(self.points)

    def thinned(self, count: int) -> Cloud:
        """At most `count` points, without the strays."""
        kept = np.flatnonzero(~self.is_stray)[:count]
        if len(kept) == len(self):
            return self
        points = self.points[kept]
        spacing, on_rim = _spacing(tree_of(points)), self.on_rim[kept]
        if self.on_rim.any():
            on_rim = _near(points, self.points[self.on_rim], spacing - self.spacing) | on_rim
        return Cloud(points, self.across[kept], on_rim, self.is_stray[kept], spacing)


def tree_of(points: np.ndarray) -> Any:
    """SciPy's k-d tree. Unbalanced, it is quicker both to build and to ask from off a surface."""
    from scipy.spatial import KDTree

    return KDTree(points, 24, balanced_tree=False, compact_nodes=False)


def lengths(vectors: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("...i,...i->...", vectors, vectors))


def _of_cells(
    vertices: np.ndarray, cells: np.ndarray, count: int, rng: np.random.Generator
) -> Cloud:
    if not (is_mesh := cells.shape[1] == 3):
        # In an order of their own, so that it does not matter at which end a curve starts.
        heights = (vertices @ (1, np.e, np.pi))[cells]
        cells = np.take_along_axis(cells, heights.argsort(axis=1), 1)[heights.sum(axis=1).argsort()]
    running = np.cumsum(sizes(vertices, cells))
    chosen = np.searchsorted(running, (np.arange(count) + 0.5) * running[-1] / count)
    corners = vertices[cells[rng.permutation(chosen)]]
    points = np.einsum("ij,ijk->ik", rng.dirichlet(np.ones(cells.shape[1]), count), corners)
    direction = corners[:, 1] - corners[:, 0]
    if is_mesh:
        direction = np.cross(direction, corners[:, 2] - corners[:, 0])
    direction /= lengths(direction)[:, None]
    along = direction[:, :, None] * direction[:, None, :]
    spacing = float(running[-1] / count) ** (0.5 if is_mesh else 1)
    ends, pieces = subdivided(*rim_of(vertices, cells), spacing)
    on_rim = _near(points, ends[np.unique(pieces)], 1.5 * spacing)
    across = along if is_mesh else np.eye(3) - along
    return Cloud(points, across, on_rim, np.zeros(count, bool), spacing)


def _of_points(points: np.ndarray) -> Cloud:
    """The neighbours tell whether a point is part of a surface, a line or a solid."""
    tree, none = tree_of(points), np.zeros(len(points), bool)
    if len(points) < FEWEST_FOR_PLANES:
        return Cloud(points, np.tile(np.eye(3), (len(points), 1, 1)), none, none, _spacing(tree))
    distances, neighbours = tree.query(points, _NEIGHBOURS)
    offsets, reach = points[neighbours] - points[:, None], distances.mean(axis=1)
    lean = offsets.mean(axis=1)
    offsets -= lean[:, None]
    spreads, axes = np.linalg.eigh(offsets.transpose(0, 2, 1) @ offsets)
    whole = np.linalg.eigvalsh(np.cov(points.T))
    thinnest = int(whole[0] < 1e-12 * whole[2])  # of the axes that a flat set has
    spreads = spreads + 0.01 * spreads[:, 2:] + 1e-30
    shares = np.minimum(spreads[:, thinnest, None] / spreads, 1) ** 2
    across = (axes * shares[:, None]) @ axes.transpose(0, 2, 1)
    sideways = lengths(lean - np.einsum("ijk,ik->ij", across, lean))
    is_stray = reach > _STRAY * (np.median(reach) or np.inf)
    return Cloud(points, across, sideways > _ONE_SIDED * reach, is_stray, _spacing(tree))


def _spacing(tree: Any) -> float:
    """On a surface, the third neighbour is about as far as the side of a point's own square."""
    distances, _ = tree.query(tree.data[:500], [min(4, tree.n)])
    return float(np.median(distances))


def _near(points: np.ndarray, others: np.ndarray, reach: float) -> np.ndarray:
    if not len(others) or reach <= 0:
        return np.zeros(len(points), bool)
    return np.isfinite(tree_of(others).query(points, distance_upper_bound=reach)[0])
