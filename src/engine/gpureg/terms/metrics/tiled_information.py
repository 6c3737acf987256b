"""Mutual information, plain and normalised, with a joint histogram for each tile of the image.

Entropies are conditional on the tile, so shading and unlike tissues in one part of the image do not
blur the relation in another. With one tile they are the usual ones.
"""

import numpy as np

from gpureg.backends import Array, Backend, Later, Scalar
from gpureg.terms.metrics.mutual_information import MutualInformation

# Keeps the logarithm of an empty cell finite, and its pull moderate.
_TINY = 1e-9
_REFRESH = 5  # calls
_MEMORY = 0.7


class _TiledHistograms:
    def __init__(
        self, backend: Backend, fixed: Array, tiles: Array, tile_count: int, bins: int
    ) -> None:
        self._backend, self._kernels = backend, backend.tiled_histogram
        self._fixed, self._tiles = fixed, tiles
        self._counts = backend.zeros((tile_count, bins, bins), "float64")
        self._logs = backend.zeros((2, *self._counts.shape))

    def _add(self, warped: Array, weight: Array) -> None:
        self._kernels.accumulate(self._fixed, warped, weight, self._tiles, self._counts)

    def _measure(self, floor: float) -> None:
        self._sums = self._kernels.entropies(self._counts, floor, self._logs)

    def _entropies(self) -> list[float]:
        """The total count; then H of fixed, moving and joint."""
        total, *sums = self._backend.to_host(self._sums).tolist()
        return [total + _TINY, *(value / (total + _TINY) for value in sums)]

    def _slope(
        self, warped: Array, weight: Array, factors: tuple[float, float], out: Array
    ) -> None:
        """`factors` are those of the joint and the moving log p."""
        self._kernels.slope(self._fixed, warped, weight, self._tiles, self._logs, factors, out)


class NormalisedInformation(_TiledHistograms):
    """`(H(F) + H(M)) / H(F, M)`. `slope` is the derivative of the last `value` by `warped`."""

    label = "normalised mutual information"
    # Mutual information's, over a usual joint entropy.
    faint_force = MutualInformation.faint_force / 4

    def value(self, warped: Array, weight: Array) -> Scalar:
        self._counts.fill(0)
        self._add(warped, weight)
        self._measure(_TINY)
        return Later(self._ratio)

    def slope(self, warped: Array, weight: Array, out: Array) -> None:
        total, _, _, joint = self._entropies()
        factor = 1 / (max(joint, _TINY) * total)
        self._slope(warped, weight, (self._ratio() * factor, -factor), out)

    def _ratio(self) -> float:
        _, fixed, moving, joint = self._entropies()
        return (fixed + moving) / max(joint, _TINY)


class RunningInformation(_TiledHistograms):
    """A `Metric`: mutual information for fresh samples at each call, in `fixed` and `tiles` too.

    One call has too few to fill every tile's histogram, so those of earlier calls fade slowly.
    """

    label, faint_force = MutualInformation.label, MutualInformation.faint_force
    _calls = 0

    def evaluate(self, warped: Array, weight: Array, slope: Array) -> Scalar:
        self._add(warped, weight)
        if self._calls % _REFRESH == 0:
            self._measure(0.05)
            self._counts *= _MEMORY
        self._calls += 1
        self._slope(warped, weight, (1, -1), slope)
        count = self._backend.vectors.inner(weight)
        return Later(lambda: float(count) * np.dot(self._entropies()[1:], (1, 1, -1)))
