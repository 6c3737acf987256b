"""Cubic B-spline weights along one axis, shared by the backends."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gpureg.backends.arrays import Array

if TYPE_CHECKING:
    from gpureg.backends.backend import Backend

INVERSE_TOLERANCE = 5e-5  # lattice spacings
POLE = 3**0.5 - 2
"""Of the recursive filter that turns an image's values into spline coefficients."""
HORIZON = 14
"""The pole to this power is below the resolution of float32."""
RUN = 16
"""Voxels in a run: neighbours along the last axis, which are visited together."""


class Taps(NamedTuple):
    """A sparse matrix: row i has `weights[i]` in the int32 columns `indices[i]`."""

    indices: Array
    weights: Array

    def on(self, backend: Backend) -> Taps:
        return Taps(backend.asarray(self.indices, np.int32), backend.asarray(self.weights))

    def transposed(self, columns: int) -> Taps:
        order = np.argsort(self.indices.ravel(), kind="stable")
        column = self.indices.ravel()[order]
        place = np.arange(column.size) - np.searchsorted(column, column)
        shape = columns, place.max() + 1
        indices, weights = np.zeros(shape, np.int32), np.zeros(shape)
        indices[column, place] = order // self.indices.shape[1]
        weights[column, place] = self.weights.ravel()[order]
        return Taps(indices, weights)


def spline_taps(positions: np.ndarray, length: int) -> Taps:
    """Reads a spline of `length` nodes at `positions`. Beyond an end, its node repeats."""
    if length == 1:
        return Taps(np.zeros((len(positions), 1), np.int32), np.ones((len(positions), 1)))
    nodes = np.floor(positions)[:, np.newaxis] + np.arange(-1, 3)
    gap = np.abs(positions[:, np.newaxis] - nodes)
    weights = ((2 - gap) ** 3 - 4 * np.maximum(1 - gap, 0) ** 3) / 6
    return Taps(np.clip(nodes, 0, length - 1).astype(np.int32), weights)


def support(shape: tuple[int, ...], extend: bool) -> np.ndarray:
    """The lowest lattice index at which points move, and the first at which they do not, (2, 3)."""
    ends = [(-np.inf, np.inf) if extend or n == 1 else (1, n - 2) for n in shape]
    return np.array(np.transpose(ends), np.float32, order="C")
