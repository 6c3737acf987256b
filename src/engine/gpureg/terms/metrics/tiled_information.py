"""Mutual information, plain and normalised, with a joint histogram for each tile of the image.

Entropies are conditional on the tile, so shading and unlike tissues in one part of the image do not
blur the relation in another. With one tile they are the usual ones.
"""

from gpureg.backends import Array, Backend
from gpureg.terms.metrics.mutual_information import MutualInformation

# Keeps the logarithm of an empty cell finite, and its pull moderate.
_TINY = 1e-9
_REFRESH = 5  # calls
_MEMORY = 0.7


class _TiledHistograms:
    def __init__(
        self, backend: Backend, fixed: Array, tiles: Array, tile_count: int, bins: int
    ) -> None:
        self._xp, self._kernels = backend.xp, backend.tiled_histogram
        self._fixed, self._tiles = fixed, tiles
        self._counts = backend.zeros((tile_count, bins, bins), "float64")
        self._table = backend.zeros(self._counts.shape)

    def slope(self, warped: Array, weight: Array, out: Array) -> None:
        self._kernels.slope(self._fixed, warped, weight, self._tiles, self._table, out)

    def _add(self, warped: Array, weight: Array) -> None:
        self._kernels.accumulate(self._fixed, warped, weight, self._tiles, self._counts)

    def _entropies(self, floor: float) -> tuple[float, list[float], list[Array]]:
        """The total count; then H and log p of fixed, moving and joint, in double precision."""
        counts = self._counts
        parts = counts.sum(axis=2, keepdims=True), counts.sum(axis=1, keepdims=True), counts
        in_tile = parts[0].sum(axis=1, keepdims=True) + _TINY
        logs = [self._xp.log((part + floor) / in_tile) for part in parts]
        total = float(in_tile.sum())
        entropies = [-float((p * log).sum()) / total for p, log in zip(parts, logs, strict=True)]
        return total, entropies, logs


class NormalisedInformation(_TiledHistograms):
    """`(H(F) + H(M)) / H(F, M)`. `slope` is the derivative of the last `value` by `warped`."""

    label = "normalised mutual information"

    def value(self, warped: Array, weight: Array) -> float:
        self._counts.fill(0)
        self._add(warped, weight)
        total, (fixed, moving, joint), (_, log_moving, log_joint) = self._entropies(_TINY)
        joint = max(joint, _TINY)
        value = (fixed + moving) / joint
        self._table[...] = (value * log_joint - log_moving) / (joint * total)
        return value


class RunningInformation(_TiledHistograms):
    """Mutual information for fresh samples at each call, in `fixed` and `tiles` too.

    One call has too few to fill every tile's histogram, so those of earlier calls fade slowly.
    """

    label, faint_force = MutualInformation.label, MutualInformation.faint_force
    _calls, _value = 0, 0.0

    def evaluate(self, warped: Array, weight: Array, slope: Array) -> float:
        self._add(warped, weight)
        if self._calls % _REFRESH == 0:
            _, (fixed, moving, joint), (_, log_moving, log_joint) = self._entropies(0.05)
            self._value = fixed + moving - joint
            self._table[...] = log_joint - log_moving
            self._counts *= _MEMORY
        self._calls += 1
        self.slope(warped, weight, slope)
        return self._value
