"""How much to smooth: enough to quieten the reference's noise, and no more, for detail counts."""

import math
from collections.abc import Sequence

import numpy as np
import scipy.fft

from gpureg.backends import CPU

_SIGMAS = 1.0, 1.5, 2.0, 3.0  # voxels
_SMALL_SIGMAS = 0.5, 0.7
_MOST_NOISE = 0.25  # of the energy of the smoothed image's gradient
_LONGEST_PROBED = {2: 256, 3: 64}


def smoothed(image: np.ndarray, sigma: float) -> np.ndarray:
    out = np.empty_like(image)
    CPU.filters.gaussian(image, sigma, out)
    return out


def smoothing_for(image: np.ndarray) -> float:
    """The least after which the gradient is mostly the scene's. Noise in it would slow each fit."""
    rows = image.reshape(-1, image.shape[-1])
    if min(rows.shape) < 3:
        return _SIGMAS[0]
    noise = float(np.mean(np.diff(np.diff(rows, 2, axis=0), 2, axis=1) ** 2)) / 36
    axes = sum(length > 1 for length in image.shape)
    for sigma in _SIGMAS:
        energy = float(np.mean(np.diff(smoothed(image, sigma)) ** 2))
        if noise / (2 * sigma**2 * (2 * math.sqrt(math.pi) * sigma) ** axes) < _MOST_NOISE * energy:
            break
    return sigma


def smoothing_from_frames(reference: np.ndarray, aligned: Sequence[np.ndarray]) -> float | None:
    """The sigma that gives a shift the least variance; `None` if the frames share nothing.

    What different frames share is the scene, however fine. One image alone cannot tell that from
    noise. The variance is the energy of the weights over the square of their response to a shift.
    """
    longest = _LONGEST_PROBED[sum(n > 1 for n in reference.shape)]
    box = tuple(slice(max(n - longest, 0) // 2, (n + longest) // 2) for n in reference.shape)
    shape = reference[box].shape
    window = math.prod(np.ix_(*(np.hanning(n + 2)[1:-1] for n in shape)))

    def spectrum(image: np.ndarray) -> np.ndarray:
        part, known = image[box], np.isfinite(image[box])
        mean = part.sum(where=known, dtype=float) / max(known.sum(), 1)
        return scipy.fft.fftn(np.where(known, part - mean, 0) * window).ravel()

    own, spectra = np.abs(spectrum(reference)) ** 2, np.array([*map(spectrum, aligned)])
    shared = np.abs(spectra.sum(axis=0)) ** 2 - (np.abs(spectra) ** 2).sum(axis=0)
    waves = np.ix_(*(2 * np.pi * np.fft.fftfreq(n) for n in shape))
    squares, slopes = (np.ravel(sum(f(w) ** 2 for w in waves)) for f in (np.abs, np.sin))
    best, least = None, math.inf
    for sigma in (*_SMALL_SIGMAS, *_SIGMAS):
        twice = np.exp(-(sigma**2) * squares)
        if (response := (slopes * twice) @ shared) > 0:
            variance = (slopes * twice**2) @ own / response**2
            if variance < least:
                best, least = sigma, variance
    return best
