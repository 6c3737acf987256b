"""CuPy's own kernels. They need its headers, Thrust and cuFFT, which ours do not."""

import numpy as np

from gpureg.backends.arrays import Array
from gpureg.backends.backend import Backend
from gpureg.backends.checks.inputs import SHAPE, noise
from gpureg.backends.fourier import fast_lengths, from_spectrum, to_spectrum


def ufunc(backend: Backend, rng: np.random.Generator) -> list[Array]:
    return [backend.xp.sqrt(noise(backend, rng, SHAPE))]


def reduction(backend: Backend, rng: np.random.Generator) -> list[Array]:
    return [noise(backend, rng, SHAPE).sum()]


def sort(backend: Backend, rng: np.random.Generator) -> list[Array]:
    return [backend.xp.sort(noise(backend, rng, SHAPE).ravel())]


def fft(backend: Backend, rng: np.random.Generator) -> list[Array]:
    lengths, back = fast_lengths(SHAPE), backend.empty(SHAPE)
    spectrum = to_spectrum(backend, noise(backend, rng, SHAPE, -1), lengths)
    parts = [spectrum.real.copy(), spectrum.imag.copy()]
    from_spectrum(backend, spectrum, lengths, back)
    return [*parts, back]


CASES = [ufunc, reduction, sort, fft]
