"""Filter weights, shared by the backends."""

from functools import lru_cache

import numpy as np

_TRUNCATE = 3.0


@lru_cache(maxsize=256)
def gaussian_taps(sigma: float) -> np.ndarray:
    """The centre weight and one side of a sampled Gaussian whose full kernel sums to 1."""
    radius = round(_TRUNCATE * sigma - 0.01) if sigma > 0.2 else 0
    if radius == 0:
        return np.ones(1, np.float32)
    weights = np.exp(-0.5 * (np.arange(radius + 1) / sigma) ** 2)
    return (weights / (2 * weights.sum() - 1)).astype(np.float32)


def taps_per_axis(sigmas: np.ndarray | float, shape: tuple[int, ...]) -> list[np.ndarray]:
    """Gaussian taps for the last three axes of `shape`; an axis of length 1 needs none."""
    per_axis = zip(np.broadcast_to(sigmas, 3).tolist(), shape[-3:], strict=True)
    return [gaussian_taps(sigma if length > 1 else 0.0) for sigma, length in per_axis]
