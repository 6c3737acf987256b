"""Point-wise mutual information: how much likelier a pair of values is than by chance."""

import numpy as np

# A few voxels fill a histogram unevenly, so counts are shared with neighbouring bins and regions.
_BIN_SHARE, _REGION_SHARE = 0.21, 0.11
_LEAST_RATIO = 0.01  # An empty cell scores badly, but not without limit.


def pointwise_scores(counts: np.ndarray) -> tuple[np.ndarray, float]:
    """`log(p(f, m) / (p(f) p(m)))` for joint histograms shaped (r0, r1, r2, bins, bins).

    Also gives the mean of that over all that was counted, which is the mutual information.
    """
    counts = counts.astype(np.float32)
    for axis, share in enumerate((_REGION_SHARE,) * 3 + (_BIN_SHARE,) * 2):
        along = np.moveaxis(counts, axis, 0)
        passed = share * np.diff(along, axis=0)
        along[:-1] += passed
        along[1:] -= passed
    fixed, warped = counts.sum(axis=-1, keepdims=True), counts.sum(axis=-2, keepdims=True)
    total = fixed.sum(axis=-2, keepdims=True)
    scores = np.log(np.maximum(counts * total / (fixed * warped + 1e-9), _LEAST_RATIO))
    return scores, float((counts * scores).sum(dtype=float) / max(total.sum(dtype=float), 1e-9))
