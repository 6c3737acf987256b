"""The edges of a grey image that lie along a mesh or outlines: an active surface."""

import numpy as np

from gpureg.errors import InputError
from gpureg.geometry import Curves, Mesh, Shape, Volume
from gpureg.geometry.affines import rotation
from gpureg.geometry.cells import cells_of, clustered, part_of, subdivided
from gpureg.geometry.clouds import lengths, tree_of
from gpureg.geometry.winding import consistently_wound

# How far each round looks along the normals, in voxels.
_RIGID_REACHES = (8, 8, 8, 6, 6, 4, 4, 4, 3, 3)
_LOOSE_REACHES = (3, 3, 2, 2, 1.5)
_UNSCALED_ROUNDS = 5
_MOST_ACROSS = 150  # voxels
_MOST_PROBES = 3000
_PROFILE = np.linspace(-1, 1, 25)
_NEIGHBOURS = 12
_FAINT = 0.25  # of a clear edge's slope


def edges_along(shape: Shape, image: Volume) -> Shape:
    """A copy of `shape` that lies on the image's edges, without the parts that find none.

    The whole moves first, and then each part with its neighbours. The image may be brighter or
    darker inside: the way that finds the stronger edges counts.
    """
    size = float(np.ptp(shape.vertices, axis=0).max())
    unit = max(float(np.median(image.grid.spacing[image.grid.extended])), size / _MOST_ACROSS)
    vertices, cells = shape.vertices, cells_of(shape)
    if isinstance(shape, Mesh):
        vertices, cells = clustered(vertices, cells, unit / 2)
        cells = consistently_wound(Mesh(vertices, cells)).faces
    ordered = _in_order if isinstance(shape, Curves) else subdivided
    vertices, cells = ordered(vertices, cells, 3 * unit)
    profiles = _Profiles(image, vertices, cells, unit)
    trials = {way: profiles.moved_as_one(vertices, way) for way in (1, -1)}
    sign = max(trials, key=lambda way: trials[way][1])
    vertices = trials[sign][0]
    _, near = tree_of(vertices).query(vertices, range(1, min(_NEIGHBOURS, len(vertices)) + 1))
    for reach in _LOOSE_REACHES:
        normals = profiles.normals(vertices)
        offsets, slopes = profiles.edges(vertices, normals, reach * unit, sign)
        moves = (normals * (offsets * slopes)[:, None])[near].sum(axis=1)
        vertices = vertices + moves / (slopes[near].sum(axis=1, keepdims=True) + 1e-30)
    is_clear = slopes[near].mean(axis=1) > _FAINT * np.percentile(slopes, 75)
    if not (kept := is_clear[cells].all(axis=1)).any():
        raise InputError(
            f"{image.name or 'the image'} has no edge near {shape.name or 'the shape'}: "
            "check the shape's space, or give a start that brings it within a few voxels"
        )
    return part_of(shape, vertices, cells[kept])


def _in_order(
    vertices: np.ndarray, segments: np.ndarray, longest: float
) -> tuple[np.ndarray, np.ndarray]:
    """Like `subdivided`, but the pieces of each curve still follow one another."""
    starts, spans = vertices[segments[:, 0]], np.diff(vertices[segments], axis=1)[:, 0]
    counts = np.ceil(lengths(spans) / longest).astype(int).clip(1)
    whole = np.repeat(np.arange(len(segments)), counts)
    step = np.arange(len(whole)) - (np.cumsum(counts) - counts)[whole]
    added = starts[whole] + spans[whole] * (step / counts[whole])[:, None]
    first = np.where(step == 0, segments[whole, 0], len(vertices) + np.cumsum(step > 0) - 1)
    second = np.where(step == counts[whole] - 1, segments[whole, 1], np.roll(first, -1))
    return np.concatenate([vertices, added[step > 0]]), np.column_stack([first, second])


class _Profiles:
    """An image's values along the normals of some cells."""

    def __init__(self, image: Volume, vertices: np.ndarray, cells: np.ndarray, unit: float) -> None:
        from scipy.ndimage import gaussian_filter

        grid, self._cells, self._unit = image.grid, cells, unit
        indices, margin = grid.to_voxels(vertices), 3 * _RIGID_REACHES[0] * unit / grid.spacing
        low = np.clip(indices.min(axis=0) - margin, 0, np.array(grid.shape) - 1).astype(int)
        high = np.clip(indices.max(axis=0) + margin, low + 1, grid.shape).astype(int)
        part = image.crop(tuple(map(slice, low.tolist(), high.tolist())))
        values = np.where(np.isfinite(part.data), part.data, np.nan).astype(np.float32)
        self._grid, self._plane = part.grid, grid.normal if grid.ndim == 2 else None
        self._values = gaussian_filter(values, 0.6 * unit / grid.spacing, truncate=3)

    def normals(self, vertices: np.ndarray) -> np.ndarray:
        first, *others = vertices[self._cells.T]
        second = others[1] - first if self._plane is None else self._plane
        by_cell, sums = np.cross(others[0] - first, second), np.zeros_like(vertices)
        np.add.at(sums, self._cells, by_cell[:, None])
        return sums / (lengths(sums)[:, None] + 1e-30)

    def edges(
        self, points: np.ndarray, normals: np.ndarray, reach: float, sign: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """How far along each normal the best edge is, and its slope. Near edges are preferred."""
        from scipy.ndimage import map_coordinates

        places = points[:, None] + reach * _PROFILE[:, None] * normals[:, None]
        indices = self._grid.to_voxels(places.reshape(-1, 3)) * self._grid.extended
        values = map_coordinates(self._values, indices.T, order=1, cval=np.nan)
        slopes = np.nan_to_num(sign * np.diff(values.reshape(len(points), -1))).clip(0)
        middles = (_PROFILE[1:] + _PROFILE[:-1]) / 2
        best = (slopes * np.exp(-(middles**2))).argmax(axis=1)
        # The centre of the peak's upper part, which is finer than the steps.
        peak = slopes[np.arange(len(points)), best]
        is_close = np.abs(middles - middles[best, None]) * reach < 1.5 * self._unit
        weights = (slopes - 0.6 * peak[:, None]).clip(0) * is_close
        return reach * (weights @ middles) / (weights.sum(axis=1) + 1e-30), peak / reach

    def moved_as_one(self, vertices: np.ndarray, sign: int) -> tuple[np.ndarray, float]:
        """By rigid steps, and later ones that also scale. Returns the mean slope under them too."""
        some = slice(None, None, len(vertices) // _MOST_PROBES + 1)
        for count, reach in enumerate(_RIGID_REACHES):
            centre, normals = vertices.mean(axis=0), self.normals(vertices)[some]
            arms = vertices - centre
            radius = np.sqrt(np.mean(arms**2))
            offsets, slopes = self.edges(vertices[some], normals, reach * self._unit, sign)
            outward = (arms[some] * normals).sum(axis=1) * (count >= _UNSCALED_ROUNDS)
            rows = np.column_stack([normals * radius, np.cross(arms[some], normals), outward])
            weights, fit = np.minimum(slopes, np.percentile(slopes, 75)), np.zeros(7)
            for spread in np.inf, reach / 2, reach / 4:
                trust = weights / (1 + ((offsets - rows @ fit) / (spread * self._unit)) ** 2)
                hessian = rows.T * trust @ rows
                hessian += (1e-3 * np.trace(hessian) + 1e-30) * np.eye(7)
                fit = np.linalg.solve(hessian, rows.T @ (trust * offsets))
            vertices = centre + radius * fit[:3] + (1 + fit[6]) * arms @ rotation(fit[3:6]).T
        _, slopes = self.edges(vertices[some], self.normals(vertices)[some], self._unit, sign)
        return vertices, float(slopes.mean())
