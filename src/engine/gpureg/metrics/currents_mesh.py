"""The particle-mesh sum of a kernel: build a grid, splat, convolve, interpolate (Ha 2011, 4.1)."""

import math
from functools import cached_property
from typing import Literal

import numpy as np

from gpureg.backends import Array, Backend
from gpureg.errors import warn
from gpureg.geometry import Grid
from gpureg.geometry.affines import compose_affine
from gpureg.metrics.currents import Current, Kernel

SplatWay = Literal["shared", "fixed-point", "sorted"]

_GAUSSIAN_REACH = 3.0  # widths
_SPLINE_REACH = 2  # nodes


def lattice_round(points: np.ndarray, spacing: float, margin: float = 0.0) -> Grid:
    """Cubic cells on which everything within `margin` of the points' box can be splatted."""
    low, size = points.min(axis=0) - margin, np.ptp(points, axis=0) + 2 * margin
    shape = np.ceil(size / spacing).astype(int) + 2 * _SPLINE_REACH + 1
    matrix = compose_affine(np.eye(3) * spacing, low - _SPLINE_REACH * spacing)
    return Grid(shape.tolist(), matrix).canonical()


class ParticleMesh:
    """A `Summation` on the nodes of `grid`, whose axes are at right angles.

    Particles within two nodes of the grid's edge, or beyond it, count for nothing.
    """

    def __init__(
        self, fixed: Current, kernel: Kernel, grid: Grid, way: SplatWay = "shared"
    ) -> None:
        if (cells := kernel.width / grid.spacing.max()) < 0.999:
            warn(
                f"the currents kernel is narrower than the grid ({cells:.2g} of a voxel), so the "
                "particle mesh is inaccurate: raise currents.kernel_width"
            )
        backend, self._to_nodes, self._way = fixed.backend, grid.inverse_affine, way
        self._backend, self._convolve = backend, _CONVOLUTIONS[kernel.name](backend, kernel, grid)
        self._fixed = backend.zeros((*grid.shape, 4))
        self._density, self._field = (
            backend.empty(self._fixed.shape),
            backend.zeros(self._fixed.shape),
        )
        backend.particles.splat(fixed.centres, -fixed.vectors, self._to_nodes, way, self._fixed)

    def field_at(self, moving: Current, values: Array, slopes: Array) -> float:
        kernels, particles = self._backend.particles, (moving.centres, moving.vectors)
        self._density[...] = self._fixed
        kernels.splat(*particles, self._to_nodes, self._way, self._density)
        squared = self._convolve(self._density, self._field)
        kernels.interpolate(self._field, self._to_nodes, *particles, values, slopes)
        return squared

    def fixed_norm(self) -> float:
        """The squared norm of the fixed current alone."""
        return self._convolve(self._fixed, self._field)

    def agreement(self, current: Current) -> Array:
        """Each particle's inner product with the fixed current."""
        self.fixed_norm()
        values, slopes = (self._backend.empty(current.centres.shape) for _ in range(2))
        given = self._field, self._to_nodes, current.centres, current.vectors
        self._backend.particles.interpolate(*given, values, slopes)
        return -(values * current.vectors).sum(axis=0)


def _spline_blur(frequencies: np.ndarray) -> np.ndarray:
    """What splatting and interpolating do to a wave. Dividing by it makes the nodes exact."""
    return ((2 + np.cos(2 * np.pi * frequencies)) / 3) ** 2


class _GaussianConvolution:
    """Axis by axis."""

    def __init__(self, backend: Backend, kernel: Kernel, grid: Grid) -> None:
        self._backend, self._taps = backend, []
        for width, length in zip(kernel.width / grid.spacing, grid.shape, strict=True):
            count = math.ceil(_GAUSSIAN_REACH * max(width, 2)) + 1
            samples = np.exp(-((np.fft.fftfreq(4 * count) * 4 * count / width) ** 2))
            sharpened = np.fft.irfft(
                np.fft.rfft(samples) / _spline_blur(np.fft.rfftfreq(4 * count))
            )
            self._taps.append(sharpened[: min(count, length)])

    def __call__(self, density: Array, out: Array) -> float:
        return self._backend.particles.convolve(density, self._taps, out)


class _CauchyConvolution:
    """By FFT, on a grid of twice the size so that the long tails do not wrap round."""

    def __init__(self, backend: Backend, kernel: Kernel, grid: Grid) -> None:
        from gpureg.backends import fourier

        self._backend, self._fourier, self._steps = backend, fourier, grid.spacing / kernel.width
        self._lengths = fourier.fast_lengths([2 * length for length in grid.shape])

    def __call__(self, density: Array, out: Array) -> float:
        backend, fourier = self._backend, self._fourier
        for component in range(3):
            spectrum = fourier.to_spectrum(backend, density[..., component], self._lengths)
            spectrum *= self._gains
            fourier.from_spectrum(backend, spectrum, self._lengths, out[..., component])
        return float((density * out).sum(dtype=np.float64))

    @cached_property
    def _gains(self) -> Array:
        backend, lengths = self._backend, self._lengths
        frequencies = np.ix_(*map(np.fft.fftfreq, lengths))
        z, y, x = (
            backend.asarray((along * length * step) ** 2)
            for along, length, step in zip(frequencies, lengths, self._steps, strict=True)
        )
        gains = self._fourier.to_spectrum(backend, 1 / (1 + z + y + x), lengths).real.copy()
        for along in frequencies:
            gains /= backend.asarray(_spline_blur(along[..., : gains.shape[-1]]))
        return gains


_CONVOLUTIONS: dict[str, type[_GaussianConvolution | _CauchyConvolution]] = {
    "gaussian": _GaussianConvolution,
    "cauchy": _CauchyConvolution,
}
