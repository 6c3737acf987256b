"""Pins: how far round itself one acts, and the smooth pull that first brings it home."""

import numpy as np

from gpureg.geometry import Grid
from gpureg.geometry.regions import Part, ball
from gpureg.transforms.field import DenseField

# A pull that is short beside its reach cannot fold.
_REACH_IN_LENGTHS, _LEAST_REACH = 3.0, 1 / 8  # of the pin's length; of the image's
_STEPS = 8
_WIDTH = 0.4  # of the reach
_RIDGE = 1e-3


def reach_of(length: float, image: Grid) -> float:
    return max(_REACH_IN_LENGTHS * length, _LEAST_REACH * image.extent[image.extended].max())


def surroundings(place: np.ndarray, feature: np.ndarray, image: Grid) -> Part:
    """What changes when the feature that shows at one point is pulled to its place."""
    length = float(np.linalg.norm(feature - place))
    return ball((place + feature) / 2, reach_of(length, image) + length / 2)


def pull(places: np.ndarray, features: np.ndarray, grid: Grid, image: Grid) -> DenseField:
    """A field that takes each place to its feature, and their neighbours along with them.

    The points travel in short steps, each interpolated by Gaussians. Springs alone would pull out
    a spike, and leave the rest in the wrong optimum.
    """
    stride = (features - places) / _STEPS
    reach = reach_of(_STEPS * float(np.linalg.norm(stride, axis=1).max()), image)

    def nearness(points: np.ndarray, centres: np.ndarray) -> np.ndarray:
        squares = ((points[:, np.newaxis] - centres) ** 2).sum(axis=-1)
        return np.exp(-squares / (2 * (_WIDTH * reach) ** 2))

    voxels = grid.points().reshape(-1, 3)
    moved = voxels.copy()
    for centres in places + np.arange(_STEPS)[:, None, None] * stride:
        system = nearness(centres, centres) + _RIDGE * np.eye(len(centres))
        moved += nearness(moved, centres) @ np.linalg.solve(system, stride)
    return DenseField.from_world(grid, (moved - voxels).reshape(*grid.shape, 3))
