"""The edges of a grey image that lie along a mesh or outlines: an active surface."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from gpureg.errors import InputError, warn
from gpureg.geometry import Curves, Mesh, Shape, Volume
from gpureg.geometry.affines import apply_affine, rotation
from gpureg.geometry.cells import cells_of, clustered, part_of, subdivided
from gpureg.geometry.clouds import lengths, tree_of
from gpureg.geometry.winding import consistently_wound

# How far each round looks along the normals, in voxels.
_FAR_REACHES = (8, 8, 8, 6, 6, 4, 4, 3, 2, 2)
_NEAR_REACHES = (3, 3, 3, 2, 2, 2)
_LOOSE_REACHES = (3, 3, 2, 2, 1.5)
_MOST_SHIFT, _SHIFTS, _SHIFT_PROBES = 6, 3, 600
_USUAL_MOVE = 12  # voxels; a fit that is further from the start must be that much better
_MOST_ACROSS = 150  # voxels
_MOST_PROBES = 2000
_PROFILE = np.linspace(-1, 1, 25)
_NEIGHBOURS = 12
_CLEAR_LIKENESS = 0.45  # Strong gradients in random directions give a third.
_FAINT = 0.25  # of a clear edge's slope


def edges_along(shape: Shape, image: Volume) -> Shape:
    """A copy of `shape` that lies on the image's edges, without the parts that find none.

    The whole moves first, from several starts, to where its normals best follow the image's
    gradient. Then each part moves with its neighbours, to an edge that rises or falls as theirs.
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
    starts = [vertices + shift for shift in profiles.likely_shifts(vertices)]
    trials = [profiles.moved_as_one(start, _NEAR_REACHES, 0) for start in starts]
    trials += [profiles.moved_as_one(vertices, _FAR_REACHES, sign) for sign in (1, -1)]
    trials += starts
    moves = np.array([lengths(trial - vertices).mean() for trial in trials]) / unit
    scores = np.array([*map(profiles.likeness, trials)]) * np.exp(-((moves / _USUAL_MOVE) ** 2))
    vertices = trials[scores.argmax()]
    likeness = profiles.likeness(vertices)
    _, near = tree_of(vertices).query(vertices, range(1, min(_NEIGHBOURS, len(vertices)) + 1))
    for reach in _LOOSE_REACHES:
        normals = profiles.normals(vertices)
        signs = np.sign(profiles.slopes_at(vertices, normals)[near].sum(axis=1, keepdims=True))
        offsets, slopes = profiles.edges(vertices, normals, reach * unit, signs)
        moves = (normals * (offsets * slopes)[:, None])[near].sum(axis=1)
        vertices = vertices + moves / (slopes[near].sum(axis=1, keepdims=True) + 1e-30)
    is_clear = slopes[near].mean(axis=1) > _FAINT * np.percentile(slopes, 75)
    names = image.name or "the image", shape.name or "the shape"
    if not (kept := is_clear[cells].all(axis=1)).any():
        raise InputError(
            f"{names[0]} has no edge near {names[1]}: "
            "check the shape's space, or give a start that brings it within a few voxels"
        )
    if likeness < _CLEAR_LIKENESS:
        warn(f"{names[0]} has no clear edge along {names[1]}, so another may have been taken")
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
        indices, margin = grid.to_voxels(vertices), 3 * _FAR_REACHES[0] * unit / grid.spacing
        low = np.clip(
            indices.min(axis=0) - margin, 0, np.maximum(np.array(grid.shape) - 2, 0)
        ).astype(int)
        high = np.clip(indices.max(axis=0) + margin, low + 2, grid.shape).astype(int)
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
        self, points: np.ndarray, normals: np.ndarray, reach: float, sign: int | np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """How far along each normal the best edge is, and its slope. Near edges are preferred.

        Where `sign` is 1 the values must rise, where it is -1 fall, and at 0 they may do either.
        """
        from scipy.ndimage import map_coordinates

        places = points[:, None] + reach * _PROFILE[:, None] * normals[:, None]
        indices = self._grid.to_voxels(places.reshape(-1, 3)) * self._grid.extended
        values = map_coordinates(self._values, indices.T, order=1, cval=np.nan)
        slopes = np.nan_to_num(np.diff(values.reshape(len(points), -1)))
        slopes = np.abs(slopes) * (sign * slopes >= 0)
        middles = (_PROFILE[1:] + _PROFILE[:-1]) / 2
        best = (slopes * np.exp(-(middles**2))).argmax(axis=1)
        # The centre of the peak's upper part, which is finer than the steps.
        peak = slopes[np.arange(len(points)), best]
        is_close = np.abs(middles - middles[best, None]) * reach < 1.5 * self._unit
        weights = (slopes - 0.6 * peak[:, None]).clip(0) * is_close
        return reach * (weights @ middles) / (weights.sum(axis=1) + 1e-30), peak / reach

    def likeness(self, vertices: np.ndarray) -> float:
        some = _probes(vertices, _MOST_PROBES)
        return float(self._alignment(vertices[some], self.normals(vertices)[some]))

    def likely_shifts(self, vertices: np.ndarray) -> np.ndarray:
        """None, and the best few peaks of the likeness over whole steps of a voxel."""
        from scipy.ndimage import maximum_filter

        some, steps = _probes(vertices, _SHIFT_PROBES), np.arange(-_MOST_SHIFT, _MOST_SHIFT + 1)
        points, normals = vertices[some], self.normals(vertices)[some]
        axes = (self._grid.affine[:3, :3] / self._grid.spacing)[:, self._grid.extended]
        shifts = self._unit * np.stack(np.meshgrid(*[steps] * axes.shape[1]), axis=-1) @ axes.T
        scores = np.array([self._alignment(points + row[..., None, :], normals) for row in shifts])
        is_peak = scores == maximum_filter(scores, 3)
        return np.vstack([np.zeros(3), shifts[is_peak][np.argsort(-scores[is_peak])[:_SHIFTS]]])

    def slopes_at(self, points: np.ndarray, normals: np.ndarray) -> np.ndarray:
        """Along the normals, and from -1 to 1: a faint edge counts nearly as much as a strong."""
        voxels = np.rint(apply_affine(self._grid.inverse_affine, points)).astype(np.intp)
        places = np.ravel_multi_index(tuple(np.moveaxis(voxels, -1, 0)), self._grid.shape, "clip")
        return np.einsum("...i,...i->...", self._directions[places], normals)

    def _alignment(self, points: np.ndarray, normals: np.ndarray) -> np.ndarray:
        return (self.slopes_at(points, normals) ** 2).mean(axis=-1)

    @cached_property
    def _directions(self) -> np.ndarray:
        """The normalised gradient field, as rows."""
        axes = np.flatnonzero(self._grid.extended)
        by_voxel = np.stack([np.gradient(self._values, axis=axis).ravel() for axis in axes], axis=1)
        gradients = np.nan_to_num(by_voxel) @ self._grid.inverse_affine[axes, :3].astype(np.float32)
        strengths = lengths(gradients)[:, None]
        return gradients / np.sqrt(strengths**2 + strengths.mean() ** 2 + 1e-30)

    def moved_as_one(self, vertices: np.ndarray, reaches: Sequence[float], sign: int) -> np.ndarray:
        """By a step for each reach. Those of the first half are rigid, and the others scale too."""
        some = _probes(vertices, _MOST_PROBES)
        for count, reach in enumerate(reaches):
            centre, normals = vertices.mean(axis=0), self.normals(vertices)[some]
            arms = vertices - centre
            radius = np.sqrt(np.mean(arms**2))
            offsets, slopes = self.edges(vertices[some], normals, reach * self._unit, sign)
            outward = (arms[some] * normals).sum(axis=1) * (2 * count >= len(reaches))
            rows = np.column_stack([normals * radius, np.cross(arms[some], normals), outward])
            weights, fit = np.minimum(slopes, np.percentile(slopes, 75)), np.zeros(7)
            for spread in np.inf, reach / 2, reach / 4:
                trust = weights / (1 + ((offsets - rows @ fit) / (spread * self._unit)) ** 2)
                hessian = rows.T * trust @ rows
                hessian += (1e-3 * np.trace(hessian) + 1e-30) * np.eye(7)
                fit = np.linalg.solve(hessian, rows.T @ (trust * offsets))
            vertices = centre + radius * fit[:3] + (1 + fit[6]) * arms @ rotation(fit[3:6]).T
        return vertices


def _probes(vertices: np.ndarray, most: int) -> slice:
    return slice(None, None, len(vertices) // most + 1)
