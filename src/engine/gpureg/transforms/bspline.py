"""A cubic B-spline displacement on a lattice of control points, and its inverse."""

from __future__ import annotations

import numpy as np

from gpureg.backends import CPU, Array, Backend
from gpureg.backends.spline_taps import Taps, support
from gpureg.errors import InputError
from gpureg.geometry import Grid
from gpureg.transforms.affine import Affine
from gpureg.transforms.base import Record, SpatialMap
from gpureg.transforms.bspline_lattice import aligned_positions, apply_separable, expansion


class BSpline(SpatialMap):
    """`coefficients` is (3, *lattice.shape), in RAS millimetres.

    With `extend` the coefficients at the lattice's edge continue outside it; without, as in
    elastix, nothing moves outside lattice index [1, n - 2). Along an axis of length 1 the
    displacement is constant.
    """

    kind = "bspline"
    is_displacement = True

    def __init__(self, lattice: Grid, coefficients: Array, extend: bool = True) -> None:
        if tuple(coefficients.shape) != (3, *lattice.shape):
            raise InputError(
                f"coefficients shaped {coefficients.shape} do not fit a lattice of {lattice.shape}"
            )
        self.lattice, self.extend = lattice, bool(extend)
        on_host = isinstance(coefficients, np.ndarray)
        self.coefficients = CPU.asarray(coefficients) if on_host else coefficients

    def move(self, points: Array, backend: Backend) -> None:
        backend.spline.displace(self.coefficients, self.lattice.affine, self.extend, points)

    def positions(self, grid: Grid, backend: Backend) -> Array:
        """On a grid that runs along the lattice, the spline is expanded one axis at a time."""
        if (aligned := aligned_positions(self.lattice, grid)) is None:
            return super().positions(grid, backend)
        axes, along = aligned
        coefficients = backend.asarray(self.coefficients.transpose(0, *(axis + 1 for axis in axes)))
        lengths = coefficients.shape[1:]
        taps = [
            Taps(indices, weights * ((at >= low) & (at < high))[:, np.newaxis]).on(backend)
            for (indices, weights), at, (low, high) in zip(
                expansion(along, lengths), along, support(lengths, self.extend).T, strict=True
            )
        ]
        positions = Affine().positions(grid, backend)
        positions += apply_separable(backend, coefficients, taps)
        return positions

    def on(self, backend: Backend) -> BSpline:
        return BSpline(self.lattice, backend.asarray(self.coefficients), self.extend)

    def snapshot(self, rough: bool = False) -> BSpline:
        return BSpline(self.lattice, Backend.to_host(self.coefficients).copy(), self.extend)

    def between(self, source: np.ndarray, target: np.ndarray) -> BSpline:
        return BSpline(self.lattice.relative_to(source), self.coefficients, self.extend)

    def inverse(self) -> InverseBSpline:
        return InverseBSpline(self)

    def to_record(self) -> Record:
        coefficients = Backend.to_host(self.coefficients)
        return {"lattice": self.lattice, "coefficients": coefficients, "extend": self.extend}


class InverseBSpline(SpatialMap):
    """Solves for each point when it is asked."""

    kind = "inverse-bspline"
    is_displacement = True

    def __init__(self, spline: BSpline) -> None:
        if not isinstance(spline, BSpline):
            raise InputError("an inverse B-spline needs a B-spline to invert")
        self.spline = spline

    def move(self, points: Array, backend: Backend) -> None:
        spline = self.spline
        backend.spline.undisplace(spline.coefficients, spline.lattice.affine, spline.extend, points)

    def on(self, backend: Backend) -> InverseBSpline:
        return InverseBSpline(self.spline.on(backend))

    def snapshot(self, rough: bool = False) -> InverseBSpline:
        return InverseBSpline(self.spline.snapshot(rough))

    def between(self, source: np.ndarray, target: np.ndarray) -> InverseBSpline:
        return InverseBSpline(self.spline.between(target, source))

    def inverse(self) -> BSpline:
        return self.spline

    def to_record(self) -> Record:
        return {"spline": self.spline}
