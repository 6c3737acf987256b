"""Real Fourier transforms over the last three axes, on as many threads as kernels may use."""

from collections.abc import Sequence

import scipy.fft

from gpureg.backends.arrays import Array
from gpureg.backends.backend import Backend
from gpureg.backends.threads import thread_count


def fast_lengths(least: Sequence[int]) -> tuple[int, ...]:
    return tuple(scipy.fft.next_fast_len(int(length), real=True) for length in least)


def to_spectrum(backend: Backend, array: Array, lengths: Sequence[int]) -> Array:
    """`array` is padded with zeros to `lengths`, each axis only when its turn comes."""
    with scipy.fft.set_workers(thread_count()):
        spectrum = backend.fft.rfft(array, lengths[-1])
        for axis in -2, -3:
            spectrum = backend.fft.fft(spectrum, lengths[axis], axis, overwrite_x=True)
    return backend.xp.ascontiguousarray(spectrum)


def from_spectrum(backend: Backend, spectrum: Array, lengths: Sequence[int], out: Array) -> None:
    """The inverse, cut to the shape of `out` after each axis. `spectrum` is spoilt."""
    depth, height, width = out.shape[-3:]
    with scipy.fft.set_workers(thread_count()):
        spectrum = backend.fft.ifft(spectrum, axis=-3, overwrite_x=True)[..., :depth, :, :]
        spectrum = backend.fft.ifft(spectrum, axis=-2, overwrite_x=True)[..., :height, :]
        out[...] = backend.fft.irfft(spectrum, lengths[-1])[..., :width]
