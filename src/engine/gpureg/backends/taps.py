"""Filter weights, shared by the backends."""

from functools import lru_cache

import numpy as np

_TRUNCATE = 3.0
# From this sigma on, a recursive filter is quicker than taps; its cost does not grow with sigma.
# Below it, taps reach 15 voxels at most, within the 16 of a padded row's margin on the CPU.
_WIDE = 5.0
# Deriche's fit of a Gaussian of sigma 1: the real part of sum(amplitude * exp(-rate * |x|)).
_AMPLITUDES = np.array([1.68 + 3.735j, -0.6803 - 0.2598j])
_RATES = np.array([1.783 + 0.6318j, 1.723 + 1.997j])


@lru_cache(maxsize=256)
def gaussian_taps(sigma: float) -> np.ndarray:
    """The centre weight and one side of a sampled Gaussian whose full kernel sums to 1."""
    radius = round(_TRUNCATE * sigma - 0.01) if sigma > 0.2 else 0
    if radius == 0:
        return np.ones(1, np.float32)
    weights = np.exp(-0.5 * (np.arange(radius + 1) / sigma) ** 2)
    return (weights / (2 * weights.sum() - 1)).astype(np.float32)


def taps_per_axis(sigmas: np.ndarray | float, shape: tuple[int, ...]) -> list[np.ndarray]:
    """Gaussian taps for the last three axes of `shape`. Wide kernels are left to `wide_axes`."""
    return [gaussian_taps(sigma if sigma < _WIDE else 0.0) for sigma in _per_axis(sigmas, shape)]


def tap_table(per_axis: list[np.ndarray], length: int) -> np.ndarray:
    """A row for each axis, padded with zeros."""
    table = np.zeros((3, length), np.float32)
    for row, taps in zip(table, per_axis, strict=True):
        row[: len(taps)] = taps
    return table


def wide_axes(sigmas: np.ndarray | float, shape: tuple[int, ...]) -> dict[int, np.ndarray]:
    """A recursive filter for each axis that needs one, the last being -1.

    It is two complex terms, a row each: the pole, the amplitude, and the state that an endless
    run of ones leaves behind, each as its real and imaginary part.
    """
    filters = {}
    for axis, sigma in enumerate(_per_axis(sigmas, shape), -3):
        if sigma >= _WIDE:
            poles = np.exp(-_RATES / sigma)
            area = (_AMPLITUDES * (1 + poles) / (1 - poles)).real.sum()
            terms = np.column_stack([poles, _AMPLITUDES / area, 1 / (1 - poles)])
            filters[axis] = terms.astype(np.complex64).view(np.float32)
    return filters


def _per_axis(sigmas: np.ndarray | float, shape: tuple[int, ...]) -> list[float]:
    """An axis of length 1 needs no smoothing."""
    each = np.asarray(sigmas, float).tolist()
    each = each if isinstance(each, list) else [each] * 3
    return [sigma if length > 1 else 0.0 for sigma, length in zip(each, shape[-3:], strict=True)]
