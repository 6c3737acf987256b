"""Where a transform turns space inside out."""

from dataclasses import dataclass

import numpy as np

from gpureg.geometry import Volume
from gpureg.geometry.intensities import background_value, bounding_box, grow_box
from gpureg.transforms.transform import Transform


@dataclass(frozen=True)
class Folding:
    folded_voxels: int
    folded_percent: float
    min_jacobian: float
    max_jacobian: float


def folding(transform: Transform, fixed: Volume | None = None) -> Folding:
    """The Jacobian's range and folds over the foreground of `fixed`, or over the whole grid."""
    if fixed is None:
        determinants = transform.jacobian().data
    else:
        fixed = fixed.grey().frame(0)
        inside = fixed.data != fixed.data.dtype.type(background_value(fixed.data) or 0)
        box = bounding_box(inside)
        if box is None:
            return folding(transform)
        # Fields are stored in canonical order, and are read fastest in it.
        region = fixed.with_data(inside).crop(grow_box(box, 1, inside.shape)).canonical()
        region = region.reorder((2, 1, 0))
        determinants = transform.jacobian(region.grid).data.T[region.data.T]
    folded = int(np.count_nonzero(determinants <= 0))
    extremes = float(determinants.min()), float(determinants.max())
    return Folding(folded, 100 * folded / determinants.size, *extremes)
