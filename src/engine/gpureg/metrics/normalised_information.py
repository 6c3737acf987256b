"""Mutual information in a form that depends little on how much of the images overlaps."""

import numpy as np

from gpureg.backends import Array, Backend

# Keeps the logarithm of an empty cell finite, and its pull moderate.
_TINY = 1e-12


class NormalisedInformation:
    """`(H(F) + H(M)) / H(F, M)` from a Parzen-window joint histogram, in double precision.

    A line search needs values alone, so the slope is a separate call.
    """

    label = "normalised mutual information"

    def __init__(self, backend: Backend, fixed: Array, bins: int = 64) -> None:
        self._kernels, self._fixed, self._bins = backend.histogram, fixed, bins
        self._by_count = np.zeros((bins, bins))

    def value(self, warped: Array, weight: Array | None) -> float:
        counts = self._kernels.joint_histogram(self._fixed, warped, weight, self._bins)
        total = max(counts.sum(), _TINY)
        joint = counts / total
        fixed, moving = joint.sum(axis=1, keepdims=True), joint.sum(axis=0, keepdims=True)
        joint_entropy = max(_entropy(joint), _TINY)
        value = (_entropy(fixed) + _entropy(moving)) / joint_entropy
        surprise = value * np.log(joint + _TINY) - np.log(moving + _TINY)
        self._by_count = surprise / (joint_entropy * total)
        return value

    def slope(self, warped: Array, weight: Array | None, out: Array) -> None:
        """The derivative by `warped` of the last `value`, which must have had these arguments."""
        self._kernels.histogram_slope(self._fixed, warped, weight, self._by_count, out)


def _entropy(probabilities: np.ndarray) -> float:
    return float(-(probabilities * np.log(probabilities + _TINY)).sum())
