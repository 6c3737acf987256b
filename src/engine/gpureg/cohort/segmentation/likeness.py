"""How alike a target and an atlas are: as a whole, and round each voxel."""

import numpy as np

from gpureg.backends import CPU
from gpureg.geometry import Grid, Volume

# In voxels along the finest axis.
_CONTRAST_SIGMA, _PATCH_SIGMA = 2.6, 2.0
_FAINT_CONTRAST, _LEAST_MISMATCH = 1e-3, 0.01
_BINS = 32


class LocalLikeness:
    """Weights for the local vote, blind to shading and gain. Images are scaled from 0 to 1."""

    def __init__(self, target: Volume) -> None:
        self._grid = target.grid
        self._target = self._standardised(target.data)

    def weight(self, atlas: np.ndarray) -> np.ndarray:
        gap = self._standardised(atlas) - self._target
        mismatch = smoothed(gap * gap, self._grid, _PATCH_SIGMA * self._grid.voxel_size)
        return 1 / np.square(mismatch + np.float32(_LEAST_MISMATCH))

    def _standardised(self, values: np.ndarray) -> np.ndarray:
        sigma = _CONTRAST_SIGMA * self._grid.voxel_size
        detail = values - smoothed(values, self._grid, sigma)
        variance = smoothed(detail * detail, self._grid, sigma)
        return detail / np.sqrt(variance + np.float32(_FAINT_CONTRAST))


def smoothed(values: np.ndarray, grid: Grid, sigma: float) -> np.ndarray:
    """By a Gaussian of `sigma` millimetres."""
    source = CPU.asarray(values)
    out = np.empty_like(source)
    CPU.filters.gaussian(source, sigma / grid.spacing * grid.extended, out)
    return out


def entropies(first: np.ndarray, second: np.ndarray) -> tuple[float, float]:
    """The sum of two images' own entropies, and their joint entropy. They run from 0 to 1."""
    rows, columns = ((v * _BINS).clip(0, _BINS - 1).astype(np.intp) for v in (first, second))
    joint = np.bincount((rows * _BINS + columns).ravel(), minlength=_BINS**2) / rows.size
    table = joint.reshape(_BINS, _BINS)
    return _entropy(table.sum(axis=0)) + _entropy(table.sum(axis=1)), _entropy(joint)


def _entropy(shares: np.ndarray) -> float:
    shares = shares[shares > 0]
    return float(-shares @ np.log(shares))
