"""Fitting a matrix between many frames and one image, whose derivatives are worked out once.

This is Baker and Matthews' inverse compositional Gauss-Newton, with a gain and an offset for each
frame. The frame's noise is independent of the derivatives, so it draws no shift towards whole or
half pixels. A step takes microseconds, less than a trip to a GPU, so it is all done on the CPU.
"""

from __future__ import annotations

import itertools
import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.fft

from gpureg.backends import CPU
from gpureg.geometry import Grid
from gpureg.geometry.affines import compose_affine
from gpureg.series.smoothing import smoothed, smoothing_for

KINDS = "translation", "rigid", "similarity", "affine"

_COARSE_VOXELS = {2: 6_000, 3: 24_000}
_SHORTEST_HALVED = 24
_FEWEST_POINTS, _MOST_POINTS = 2_000, 500_000
_MOST_STEPS = 30
_COARSE_TOLERANCE, _FINE_TOLERANCE = 0.1, 0.01  # voxels of a level
_LEAST_OVERLAP = 0.2
_OUTLIER = 2.5  # mean absolute residuals, which is 2 sigmas of Gaussian noise
_CLEARLY_HIGHER = 1.15
_TURNS = np.radians(np.arange(15, 360, 15))
_IDENTITY = np.eye(4)


class Fit(NamedTuple):
    """`matrix` takes the template's points to the frame's, in the coordinates of their `Layout`."""

    matrix: np.ndarray
    correlation: float


class Scale(NamedTuple):
    """A frame at one resolution. `known` is 1 where it has values, or `None` if it has all."""

    values: np.ndarray
    known: np.ndarray | None


class Layout:
    """The resolutions of a series' frames, and the motions that are open to them.

    Its coordinates are voxels of the finest spacing, from the centre and along the image's axes.
    """

    def __init__(self, grid: Grid, kind: str) -> None:
        self.grid, self.kind = grid, kind
        self.axes = sorted((2, 1, 0), key=lambda axis: grid.shape[axis] > 1)
        work = grid.reorder(self.axes)
        self.moving_axes = np.flatnonzero(work.extended).tolist()
        directions = np.linalg.qr(work.affine[:3, 2::-1])[0][:, ::-1]
        self._to_world = compose_affine(directions * grid.voxel_size, grid.centre)
        self._from_world = np.linalg.inv(self._to_world)
        self.grids, self._halvings = [Grid(work.shape, self._from_world @ work.affine)], []
        while (last := self.grids[-1]).size > _COARSE_VOXELS[grid.ndim]:
            long = np.array(last.shape) >= _SHORTEST_HALVED
            if not long.any():
                break
            halved = long & (last.spacing < 1.5 * last.spacing[long].min())
            self._halvings.append(compose_affine(np.diag(1.0 + halved), halved / 2))
            shape = (np.array(last.shape) // (1 + halved)).tolist()
            self.grids.append(Grid(shape, last.affine @ self._halvings[-1]))
        self.generators = _generators(kind, self.moving_axes)

    def pyramid(self, frame: np.ndarray) -> list[Scale] | None:
        """From fine to coarse, about a mean of 0; `None` for a frame that shows nothing."""
        values, known = np.array(frame.transpose(self.axes), np.float32, order="C"), None
        low, high = float(values.min()), float(values.max())
        if not math.isfinite(high - low):
            finite = np.isfinite(values)
            if finite.mean() < _LEAST_OVERLAP:
                return None
            values[~finite], known = values.mean(where=finite, dtype=float), CPU.asarray(finite)
            low, high = float(values.min()), float(values.max())
        if low == high:
            return None
        values -= low
        values *= 1 / (high - low)
        values -= values.mean()
        scales = [Scale(values, known)]
        for halving, grid in zip(self._halvings, self.grids[1:], strict=True):
            values = _resampled(values, halving, grid.shape)
            known = None if known is None else _resampled(known, halving, grid.shape)
            scales.append(Scale(values, known))
        return scales

    def in_world(self, matrix: np.ndarray) -> np.ndarray:
        return self._to_world @ matrix @ self._from_world

    def aligned(self, frame: np.ndarray, matrix: np.ndarray) -> np.ndarray:
        """A frame on the template's grid, by linear interpolation; NaN where it does not reach."""
        grid, values = self.grids[0], CPU.asarray(frame.transpose(self.axes))
        to_voxels, out = grid.inverse_affine @ matrix, CPU.empty(grid.size)
        CPU.sampling.sample(CPU.asarray(np.isfinite(values)), to_voxels, self._points, 0.0, out)
        is_missing = out < 0.999
        CPU.sampling.sample(
            np.nan_to_num(values, posinf=0, neginf=0), to_voxels, self._points, 0.0, out
        )
        out[is_missing] = np.nan
        return out.reshape(grid.shape).transpose(np.argsort(self.axes))

    @cached_property
    def _points(self) -> np.ndarray:
        points = CPU.empty((3, *self.grids[0].shape))
        CPU.points.fill_grid(self.grids[0].affine, points)
        return points.reshape(3, -1)


class Template:
    """An image that is ready for frames to be fitted to it, from any number of threads."""

    def __init__(self, layout: Layout, scales: list[Scale], sigma: float | None = None) -> None:
        self.layout, last = layout, len(scales) - 1
        sigma = sigma or smoothing_for(scales[0].values)
        # A fit is good to a fraction of its voxel, so every other resolution can be left out.
        self._levels = {
            depth: _Level(
                layout, depth, scales[depth], max(sigma / 2**depth, 1.0) if depth else sigma
            )
            for depth in sorted({last, *range(0, last, 2)}, reverse=True)
        }
        self._coarse = self._levels[last]
        grid, axes = layout.grids[0], len(layout.moving_axes)
        self.chance = math.sqrt((math.sqrt(2 * math.pi) * sigma) ** axes / grid.size)
        """The standard deviation of the correlation with a frame of white noise."""

    def find(self, scales: list[Scale], start: np.ndarray, expected: float) -> Fit:
        """A rough fit. If the one near `start` is well below `expected`, it looks further."""
        level, frame = self._coarse, self._coarse.smoothed(scales[-1])
        best = level.fit(frame, level.shifted(frame, start), _COARSE_TOLERANCE)
        if best.correlation * _CLEARLY_HIGHER >= expected:
            return best
        starts = [start, level.shifted(frame, _IDENTITY)]
        if self.layout.grid.ndim == 2 and self.layout.kind != "translation":
            starts += [level.shifted(frame, start @ _turn(angle)) for angle in _TURNS]
        fits = [level.fit(frame, matrix, _COARSE_TOLERANCE, steps=6) for matrix in starts]
        other = max(fits, key=lambda fit: fit.correlation)
        # Among many tries, one is always a little better by chance.
        gain = math.atanh(other.correlation) - math.atanh(best.correlation)
        return other if gain > level.chance else best

    def refine(self, scales: list[Scale], start: np.ndarray) -> Fit:
        """The exact fit near a rough one."""
        for depth, level in self._levels.items():
            if depth and level is not self._coarse:
                start = level.fit(level.smoothed(scales[depth]), start, _COARSE_TOLERANCE).matrix
        finest = self._levels[0]
        return finest.fit(finest.smoothed(scales[0]), start, _FINE_TOLERANCE, is_robust=True)


class _Level:
    """The template at one resolution. `_rows` are its derivatives, itself and ones, at points."""

    def __init__(self, layout: Layout, depth: int, scale: Scale, sigma: float) -> None:
        self._grid, self._sigma = layout.grids[depth], sigma
        self._generators = layout.generators.reshape(-1, 16)
        grid, shape, axes = self._grid, np.array(self._grid.shape), layout.moving_axes
        self._to_voxels, (self._image, known) = grid.inverse_affine, self.smoothed(scale)
        self.chance = 2 * math.sqrt((math.sqrt(2 * math.pi) * sigma) ** len(axes) / grid.size)
        # Smoothing makes up what lies past the edge, and that does not move with the content.
        margins = np.minimum(math.ceil(2 * sigma), (shape - 1) // 4)
        reach = np.where(margins > 0, margins, -0.5)
        self._bounds = np.array([reach, shape - 1 - reach])
        # Neighbours in a smooth image say much the same.
        count = math.prod(shape - 2 * margins)
        stride = 2 if sigma >= 1 and count >= _FEWEST_POINTS * 2 ** len(axes) else 1
        stride = max(stride, math.ceil((count / _MOST_POINTS) ** (1 / len(axes))))
        box = tuple(slice(m, n - m, stride) for m, n in zip(margins, shape, strict=True))
        indices = np.mgrid[box].reshape(3, -1)
        kept = slice(None) if known is None else known[box].ravel() > 0.98
        points = (grid.affine @ np.vstack([indices, np.ones(indices.shape[1])]))[:, kept]
        slopes = np.zeros((3, points.shape[1]))
        for axis in axes:
            slopes[axis] = np.gradient(self._image, axis=axis)[box].ravel()[kept]
        slopes = self._to_voxels[:3, :3].T @ slopes
        rows = [((each[:3] @ points) * slopes).sum(0) for each in layout.generators]
        values = self._image[box].ravel()[kept]
        self._rows = CPU.asarray([*rows, values, np.ones_like(values)])
        self._points, self._gram = CPU.asarray(points[:3]), _gram(self._rows)
        corners = np.c_[grid.corners(), np.ones(8)].T
        self._corner_moves = (self._to_voxels @ layout.generators @ corners).reshape(len(rows), -1)

    def smoothed(self, scale: Scale) -> Scale:
        known = None if scale.known is None else smoothed(scale.known, self._sigma)
        return Scale(smoothed(scale.values, self._sigma), known)

    def shifted(self, frame: Scale, start: np.ndarray) -> np.ndarray:
        """`start`, or what the cross-correlation makes of it if that is clearly better."""
        grid, (window, spectrum) = self._grid, self._window_and_spectrum
        values = _resampled(frame.values, self._to_voxels @ start @ grid.affine, grid.shape)
        surface = scipy.fft.irfftn(scipy.fft.rfftn(values * window) * spectrum, grid.shape)
        peak = int(surface.argmax())
        if surface.flat[peak] <= _CLEARLY_HIGHER * surface.flat[0]:
            return start
        places = zip(np.unravel_index(peak, grid.shape), grid.shape, strict=True)
        shift = _IDENTITY.copy()
        shift[:3, 3] = grid.affine[:3, :3] @ [(i + n // 2) % n - n // 2 for i, n in places]
        return start @ shift

    def fit(
        self,
        frame: Scale,
        start: np.ndarray,
        tolerance: float,
        steps: int = _MOST_STEPS,
        is_robust: bool = False,
    ) -> Fit:
        """A robust fit limits the pull of what differs much, as a cell that fires or a tear."""
        matrix, moved, correlation = start, math.inf, 0.0
        rows, values = self._rows, CPU.empty(self._points.shape[1])
        for _ in range(steps):
            if moved > 1:
                moved, outside = 0.0, self._outside(frame, matrix)
                if len(outside) >= (1 - _LEAST_OVERLAP) * len(values):
                    return Fit(start, 0.0)
                gram = self._gram - _gram(rows[:, outside])
                # What the image does not show, such as a shift along stripes, stays as it is.
                solver = np.linalg.inv(gram + np.diag(1e-6 * gram.diagonal() + 1e-9))
            CPU.sampling.sample(frame.values, self._to_voxels @ matrix, self._points, 0.0, values)
            values[outside] = 0
            sums = (rows @ values).astype(float)
            correlation, answer = _correlation(gram, sums, float(values @ values)), solver @ sums
            if correlation <= 0 or answer[-2] <= 0:
                return Fit(start, 0.0)
            if is_robust:
                residual = values - answer.astype(np.float32) @ rows
                residual[outside] = 0
                limit = _OUTLIER * float(np.abs(residual).sum() / gram[-1, -1])
                answer += solver @ (rows @ residual.clip(-limit, limit))
            step = answer[:-2] / answer[-2]
            length = float(np.abs(step @ self._corner_moves).max())
            half = (step @ self._generators).reshape(4, 4) / max(2.0, length)
            # Cayley's form keeps a rotation exactly a rotation.
            matrix = matrix @ np.linalg.solve(_IDENTITY + half, _IDENTITY - half)
            moved += length
            if length < tolerance * (1 + 3 * is_robust * (1 - correlation)):
                break
        return Fit(matrix, correlation)

    def _outside(self, frame: Scale, matrix: np.ndarray) -> np.ndarray:
        spare = CPU.empty((5, self._points.shape[1]))
        CPU.sampling.sample_with_gradient(
            frame.values, self._to_voxels @ matrix, self._bounds, self._points,
            spare[0], spare[1:4], spare[4], frame.known,
        )  # fmt: skip
        return np.flatnonzero(spare[4] < 0.98)

    @cached_property
    def _window_and_spectrum(self) -> tuple[np.ndarray, np.ndarray]:
        """Edges are tapered, and slow shading, which often stays behind, counts for little."""
        shape = self._grid.shape
        ramps = [np.minimum(np.arange(n) + 0.5, n - 0.5 - np.arange(n)) * 8 / n for n in shape]
        window = CPU.asarray(math.prod(np.ix_(*(ramp.clip(max=1) for ramp in ramps))))
        waves = np.ix_(*map(np.fft.fftfreq, shape[:2]), np.fft.rfftfreq(shape[2]))
        weights = np.sqrt(sum(wave**2 for wave in waves))
        spectrum = scipy.fft.rfftn(self._image * window).conj() * weights
        return window, spectrum.astype(np.complex64)


def _generators(kind: str, axes: list[int]) -> np.ndarray:
    """The derivative of the matrix by each parameter."""
    unit = np.eye(16).reshape(4, 4, 4, 4)
    found = [unit[axis, 3] for axis in axes]
    if kind == "affine":
        found += [unit[a, b] for a in axes for b in axes]
    elif kind != "translation":
        found += [unit[a, b] - unit[b, a] for a, b in itertools.combinations(axes, 2)]
    if kind == "similarity":
        found.append(sum(unit[axis, axis] for axis in axes))
    return np.array(found)


def _correlation(gram: np.ndarray, sums: np.ndarray, squares: float) -> float:
    count, total = gram[-1, -1], gram[-1, -2]
    spreads = (gram[-2, -2] - total**2 / count) * (squares - sums[-1] ** 2 / count)
    covariance = sums[-2] - total * sums[-1] / count
    return min(float(covariance / math.sqrt(spreads)), 1 - 1e-9) if spreads > 0 else 0.0


def _gram(rows: np.ndarray) -> np.ndarray:
    exact = rows.astype(float)
    return exact @ exact.T


def _turn(angle: float) -> np.ndarray:
    cosine, sine = math.cos(angle), math.sin(angle)
    return compose_affine(np.array([[1, 0, 0], [0, cosine, -sine], [0, sine, cosine]]))


def _resampled(image: np.ndarray, matrix: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    out = CPU.empty(shape)
    CPU.sampling.resample(image, matrix, out)
    return out
