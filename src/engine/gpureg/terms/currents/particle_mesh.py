"""The particle-mesh sum of a kernel: build a grid, splat, convolve, interpolate (Ha 2011, 4.1)."""

import math
from typing import Literal

import numpy as np

from gpureg.backends import Array
from gpureg.backends.scalars import Later, Scalar
from gpureg.errors import warn
from gpureg.geometry import Grid
from gpureg.geometry.affines import compose_affine
from gpureg.terms.currents.norm import Current, Gaussian, Kernel

SplatWay = Literal["shared", "fixed-point", "sorted"]

_GAUSSIAN_REACH = 3.0  # widths
_SPLINE_REACH = 2  # nodes
_ENOUGH_NODES_PER_WIDTH = 4
# Convolving so few nodes costs less than splatting the particles on one more lattice.
_FEW_NODES = 50_000


def lattice_round(points: np.ndarray, spacing: float, margin: float = 0.0) -> Grid:
    """Cubic cells on which everything within `margin` of the points' box can be splatted."""
    low, size = points.min(axis=0) - margin, np.ptp(points, axis=0) + 2 * margin
    shape = np.ceil(size / spacing).astype(int) + 2 * _SPLINE_REACH + 1
    matrix = compose_affine(np.eye(3) * spacing, low - _SPLINE_REACH * spacing)
    return Grid(shape.tolist(), matrix).canonical()


class ParticleMesh:
    """A `Summation` on the nodes of `grid`, whose axes are at right angles.

    Particles within two nodes of the grid's edge, or beyond it, may count for nothing.
    """

    def __init__(
        self, fixed: Current, kernel: Kernel, grid: Grid, way: SplatWay = "shared"
    ) -> None:
        if (cells := kernel.width / grid.spacing.max()) < 0.999:
            warn(
                f"the currents kernel is narrower than the grid ({cells:.2g} of a voxel), so the "
                "particle mesh is inaccurate: raise currents.kernel_width"
            )
        self._backend = fixed.backend
        self._lattices = [
            _Lattice(fixed, gaussians, nodes, way)
            for nodes, gaussians in _share_out(kernel, grid).items()
        ]

    def field_at(self, moving: Current, values: Array, slopes: Array) -> Scalar:
        squared = self._convolve(moving)
        self._interpolate(moving, values, slopes)
        return squared

    def fixed_norm(self) -> float:
        """The squared norm of the fixed current alone."""
        return float(self._convolve(None))

    def agreement(self, current: Current) -> Array:
        """Each particle's inner product with the fixed current."""
        self._convolve(None)
        values, slopes = self._backend.empty((2, *current.centres.shape))
        self._interpolate(current, values, slopes)
        return -(values * current.vectors).sum(axis=0)

    def _convolve(self, moving: Current | None) -> Scalar:
        parts = [part for lattice in self._lattices for part in lattice.convolve(moving)]
        return Later(lambda: sum(map(float, parts)))

    def _interpolate(self, current: Current, values: Array, slopes: Array) -> None:
        first, *others = self._lattices
        first.interpolate(current, values, slopes)
        more = self._backend.empty((2, *values.shape))
        for lattice in others:
            lattice.interpolate(current, *more)
            values += more[0]
            slopes += more[1]


class _Lattice:
    """Some Gaussians that share their nodes. Each is convolved axis by axis."""

    def __init__(
        self, fixed: Current, gaussians: list[Gaussian], grid: Grid, way: SplatWay
    ) -> None:
        backend, shape = fixed.backend, (*grid.shape, 4)
        self._kernels, self._to_nodes, self._way = backend.particles, grid.inverse_affine, way
        self._filters = [_filter(gaussian, grid) for gaussian in gaussians]
        self._fixed = backend.zeros(shape)
        self._density, self._field = backend.empty(shape), backend.empty(shape)
        self._spare = backend.empty(shape) if len(gaussians) > 1 else None
        self._kernels.splat(fixed.centres, -fixed.vectors, self._to_nodes, way, self._fixed)

    def convolve(self, moving: Current | None) -> list[Scalar]:
        """Make the field of `moving` less the fixed current; return its squared norm in parts."""
        kernels, density = self._kernels, self._density
        density[...] = self._fixed
        if moving is not None:
            kernels.splat(moving.centres, moving.vectors, self._to_nodes, self._way, density)
        squared = [kernels.convolve(density, self._filters[0], self._field)]
        for taps in self._filters[1:]:
            squared.append(kernels.convolve(density, taps, self._spare))
            self._field += self._spare
        return squared

    def interpolate(self, current: Current, values: Array, slopes: Array) -> None:
        given = self._field, self._to_nodes, current.centres, current.vectors
        self._kernels.interpolate(*given, values, slopes)


def _share_out(kernel: Kernel, grid: Grid) -> dict[Grid, list[Gaussian]]:
    """The kernel's Gaussians by their lattice: those wider than the kernel get coarser ones."""
    shares: dict[Grid, list[Gaussian]] = {}
    nodes, resolved = grid, min(kernel.width, _ENOUGH_NODES_PER_WIDTH * grid.spacing.max())
    for gaussian in kernel.as_gaussians(reach=math.hypot(*grid.extent)):
        if shares and nodes.size > _FEW_NODES and gaussian.width > resolved:
            nodes = _coarser(grid, gaussian.width / resolved)
        shares.setdefault(nodes, []).append(gaussian)
    return shares


def _coarser(grid: Grid, factor: float) -> Grid:
    """Cells `factor` times as long, on which all of `grid` can be splatted."""
    shape = [int((length - 1) / factor) + 2 * _SPLINE_REACH for length in grid.shape]
    return Grid(shape, grid.affine @ compose_affine(np.eye(3) * factor, -factor))


def _filter(gaussian: Gaussian, grid: Grid) -> list[np.ndarray]:
    first, *others = map(_taps, gaussian.width / grid.spacing, grid.shape)
    return [gaussian.weight * first, *others]


def _taps(width: float, length: int) -> np.ndarray:
    """The centre and one side of a Gaussian, with the blur of the B-splines divided out."""
    count = math.ceil(_GAUSSIAN_REACH * max(width, 2)) + 1
    samples = np.exp(-((np.fft.fftfreq(4 * count) * 4 * count / width) ** 2))
    blur = ((2 + np.cos(2 * np.pi * np.fft.rfftfreq(4 * count))) / 3) ** 2
    return np.fft.irfft(np.fft.rfft(samples) / blur)[: min(count, length)]
