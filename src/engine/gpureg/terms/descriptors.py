"""Self-similarity descriptors (MIND-SSC, Heinrich 2013), and what each shift between them costs.

A descriptor says which of a voxel's neighbours resemble each other. That is much the same in any
contrast, so two modalities can be compared by a plain squared difference.
"""

import math
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from gpureg.backends import Array, Backend
from gpureg.geometry import Grid
from gpureg.geometry.affines import compose_affine
from gpureg.problem.pyramid import ScaledImage

# Of the mean squared difference of neighbours: structure much fainter than this counts as flat.
_FLAT = 0.01
_SMOOTHED_AT_ONCE = 1 << 21  # costs


@dataclass(frozen=True, eq=False)
class Descriptors:
    """One for each cell of `grid`, with the cell's `weight` and the `strength` of its structure."""

    backend: Backend
    grid: Grid
    values: Array
    weight: Array
    strength: Array

    @classmethod
    def of(
        cls, image: ScaledImage, cell: int, offset: int = 1, sigma: float = 0.8
    ) -> "Descriptors":
        """Of patches `offset` voxels from the centre, averaged in cubes of `cell` voxels."""
        backend, grid = image.backend, image.grid
        edges = backend.asarray(offset * _edges(grid), np.int32)
        squares, smooth = (backend.empty((len(edges), *grid.shape)) for _ in range(2))
        backend.descriptors.edge_differences(image.values, edges, squares)
        backend.filters.gaussian(squares, sigma, smooth)
        sides = np.where(grid.extended, cell, 1)
        to_voxels = compose_affine(np.diag(sides), (sides - 1) / 2)
        cells = Grid((-(-np.array(grid.shape) // sides)).tolist(), grid.affine @ to_voxels)
        out, weight = backend.empty((2 * len(edges) + 1, *cells.shape)), backend.empty(cells.shape)
        least = _FLAT * float(backend.vectors.inner(smooth)) / smooth.size + 1e-12
        depth, height, width = sides.tolist()
        backend.descriptors.describe(smooth, edges, least, (depth, height, width), out)
        # A cell next to what is unknown describes the edge of the view, not anatomy.
        backend.filters.gaussian(image.weight, 0.4 * (cell + offset), squares[0])
        backend.sampling.resample(squares[0], to_voxels, weight)
        backend.vectors.combine(2.5, weight, 0, weight, weight, -1.5)
        return cls(backend, cells, out[:-1], backend.xp.clip(weight, 0, 1), out[-1])


class CostVolume:
    """For each fixed cell, the cost of every shift of up to `reach` cells, smoothed over cells."""

    def __init__(
        self, fixed: Descriptors, moving: Descriptors, reach: int, sigma: float, unseen: float = 0.8
    ) -> None:
        self._backend = backend = fixed.backend
        shape = fixed.grid.shape
        depth, height, width = (min(reach, length - 1) for length in shape)
        self.reach = depth, height, width
        self.costs = backend.empty((math.prod(2 * r + 1 for r in self.reach), *shape))
        given = fixed.values, moving.values, (fixed.weight, moving.weight), self.reach, unseen
        backend.descriptors.shift_costs(*given, self.costs)
        spare = backend.empty(
            (min(-(-_SMOOTHED_AT_ONCE // fixed.grid.size), len(self.costs)), *shape)
        )
        for first in range(0, len(self.costs), len(spare)):
            part = self.costs[first : first + len(spare)]
            backend.filters.gaussian(part, sigma, spare[: len(part)])
            part[...] = spare[: len(part)]

    def best(self, guess: Array | None = None, coupling: float = 1e-6, radius: int = 99) -> Array:
        """Each cell's shift, its cost and the mean cost; see `descriptors.best_shifts`."""
        backend, shape = self._backend, self.costs.shape[1:]
        guess, out = (
            backend.zeros((3, *shape)) if guess is None else guess,
            backend.empty((5, *shape)),
        )
        backend.descriptors.best_shifts(self.costs, self.reach, radius, guess, coupling, out)
        return out


def _edges(grid: Grid) -> np.ndarray:
    """Half the edges of an octahedron, as pairs of corners; in 2D, a square with diagonals."""
    units = np.eye(3, dtype=int)[grid.extended]
    edges = [(*a, *(sign * b)) for a, b in combinations(units, 2) for sign in (1, -1)]
    return np.array(edges + ([(*a, *-a) for a in units] if grid.ndim == 2 else []))
