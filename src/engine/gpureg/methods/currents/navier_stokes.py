"""The fluid's answer to a force."""

import numpy as np

from gpureg.backends import Array, Backend
from gpureg.methods.currents.settings import CurrentsSettings


class NavierStokes:
    """`L = -alpha Laplacian - beta grad div + gamma` by finite differences, inverted by FFT.

    `sides` are the lengths of a voxel's sides, and `mobility` is that of `FieldModel`. The grid is
    periodic, after some padding.
    """

    def __init__(
        self,
        backend: Backend,
        shape: tuple[int, ...],
        sides: np.ndarray,
        mobility: np.ndarray | float = 1,
    ) -> None:
        from gpureg.backends import fourier

        self._backend, self._fourier, self._sides = backend, fourier, sides
        self._mobility = mobility
        self._lengths = *others, last = fourier.fast_lengths(shape)
        frequencies = [*map(np.fft.fftfreq, others), np.repeat(np.fft.rfftfreq(last), 2)]
        self._angles = [2 * np.pi * along for along in frequencies]

    def solve(self, field: Array, settings: CurrentsSettings) -> None:
        """Replace a force F with the v in voxels for which `L v = gamma F`.

        The factor lets an even force through unchanged, so that only the ratios matter.
        """
        backend, axes = self._backend, list(zip(self._angles, self._sides, strict=True))
        alpha, beta = settings.alpha / settings.gamma, settings.beta / settings.gamma
        squares = [backend.asarray(alpha * (2 - 2 * np.cos(a)) / side**2) for a, side in axes]
        sines = [backend.asarray(np.sqrt(beta) * np.sin(a) / side) for a, side in axes]
        _divide(field, self._sides * self._mobility)
        spectrum = self._fourier.to_spectrum(backend, field, self._lengths)
        backend.fluid.divide_spectrum(spectrum.view(np.float32), squares, sines, 1.0)
        self._fourier.from_spectrum(backend, spectrum, self._lengths, field)
        _divide(field, self._sides)


def _divide(field: Array, divisors: np.ndarray) -> None:
    for axis, divisor in enumerate(divisors.tolist()):
        if abs(divisor - 1) > 1e-4:
            field[axis] /= divisor
