"""What shapes must be like to be registered. Each message names the shape and the cause."""

from collections.abc import Sequence

import numpy as np

from gpureg.errors import InputError
from gpureg.geometry import Mesh, Points, Shape
from gpureg.geometry.cells import cells_of, sizes

_HOPELESS_SIZE_RATIO = 300
_SAMPLES = 5000


def check_pair(number: int, fixed: Shape, moving: Shape) -> None:
    if type(fixed) is not type(moving) and {type(fixed), type(moving)} != {Mesh, Points}:
        raise InputError(
            f"shape {number} pairs {fixed.noun} with {moving.noun}: "
            "curves go with curves, and meshes and points with either",
            "shapes",
        )
    for role, shape in ("fixed", fixed), ("moving", moving):
        cells = cells_of(shape)
        if not any(sizes(shape.vertices, part).any() for part in (cells[:100], cells)):
            label = f"the {role} shape {shape.name or number}"
            raise InputError(f"{label} is empty: it has no area, length or points", "shapes")


def check_pose_is_defined(fixed: Sequence[Shape], moving: Sequence[Shape]) -> None:
    """For shapes that have no image and no start to go by."""
    labels, spans = [], []
    for role, shapes in ("fixed", fixed), ("moving", moving):
        labels.append(" ".join([f"the {role} shape", *(s.name for s in shapes if s.name)]))
        points = np.concatenate([shape.vertices for shape in shapes])
        spreads = np.linalg.eigvalsh(np.cov(points.T, bias=True))
        if spreads[1] <= 1e-12 * spreads[2]:
            raise InputError(
                f"{labels[-1]} does not fix a pose: it needs three points that are not on one line",
                role,
            )
        some = points[:: len(points) // _SAMPLES + 1]
        spans.append(np.linalg.norm(np.ptp(np.percentile(some, (2, 98), axis=0), axis=0)))
    if max(spans) > _HOPELESS_SIZE_RATIO * min(spans):
        raise InputError(
            f"{labels[0]} is {spans[0]:.3g} mm across and {labels[1]} {spans[1]:.3g} mm: "
            "check their units",
            "moving",
        )
