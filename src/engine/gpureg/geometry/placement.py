"""Whether a shape lies where its image is."""

import numpy as np

from gpureg.errors import warn
from gpureg.geometry.grid import Grid
from gpureg.geometry.shapes import Shape

_SAMPLES = 5000
_LEAST_SHARE_INSIDE = 0.5


def warn_if_far(shape: Shape, grid: Grid, image: str = "its image") -> None:
    """Warn of a shape that lies mostly outside `grid`, and name the likely cause."""
    points = shape.vertices[:: max(len(shape.vertices) // _SAMPLES, 1)]
    if not len(points) or (inside := _share_inside(points, grid)) >= _LEAST_SHARE_INSIDE:
        return
    if _share_inside(points * (-1, -1, 1), grid) >= _LEAST_SHARE_INSIDE:
        advice = "it would fit with RAS and LPS swapped, so state its space with --space"
    else:
        advice = "check its space and its units"
    distance = np.linalg.norm(points.mean(axis=0) - grid.centre)
    warn(
        f"{shape.name or shape.noun} lies far from {image} ({1 - inside:.0%} of it is outside, and "
        f"their centres are {distance:.0f} mm apart): {advice}"
    )


def _share_inside(points: np.ndarray, grid: Grid) -> float:
    """For a 2D grid, the distance from its plane does not count."""
    return float(grid.contains(grid.to_world(grid.to_voxels(points) * grid.extended)).mean())
