"""Whether two images show their anatomy in the same contrast."""

import numpy as np

from gpureg.backends import Array
from gpureg.methods.image import Image

_DARK = 0.05
_FLAT = 1e-5
_FEWEST_VOXELS = 100
# Chance gives 1. Roughly aligned scans of one contrast give 0.1 to 0.5, and T1 with PD 1.3.
_ALIKE, _UNLIKE = 0.7, 1.1


def contrast_difference(fixed: Image, warped: Array, seen: Array) -> float:
    """From 0 to 1, by how often an edge runs dark to bright in one image and the reverse in the
    other. Images that are merely out of line do that no more often than chance."""
    xp, axes = fixed.backend.xp, np.flatnonzero(fixed.grid.extended).tolist()
    a, b = (xp.stack(xp.gradient(image, axis=axes)) for image in (fixed.values, warped))
    lengths = xp.sqrt((a * a).sum(axis=0) * (b * b).sum(axis=0))
    counts = seen & (lengths > _FLAT) & (fixed.values > _DARK) & (warped > _DARK)
    cosines = (a * b).sum(axis=0)[counts] / lengths[counts]
    if cosines.size < _FEWEST_VOXELS:
        return 0.0
    opposed = 2 * len(axes) * float((xp.minimum(cosines, 0) ** 2).mean())
    return float(np.interp(opposed, (_ALIKE, _UNLIKE), (0, 1)))
