"""Headers and transforms that every format is tried with."""

import tracemalloc
from contextlib import contextmanager

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from gpureg import Grid, Transform, Volume
from gpureg.transforms.affine import Affine
from gpureg.transforms.bspline import BSpline
from gpureg.transforms.chain import chain
from gpureg.transforms.field import DenseField
from phantoms import head, wave

TOLERANCE = 0.01  # mm
CENTRE = np.array([12.0, -20.0, 31.0])

AXES = {
    "RAS": np.diag([3.0, 3, 3]),
    "LAS": np.diag([-3.0, 3, 3]),
    "LPS": np.diag([-3.0, -3, 3]),
    "permuted": np.array([[0, 0, -3.0], [3, 0, 0], [0, -3, 0]]),
    "oblique": Rotation.from_euler("xyz", (20, -15, 35), True).as_matrix() * (2.6, 3.0, 4.1),
    "2D": Rotation.from_euler("z", 25, True).as_matrix() * (-2.6, 3.3, 1),
}
_MOVING_AXES = dict(zip(AXES, ("oblique", "permuted", "RAS", "LPS", "LAS", "LPS"), strict=True))
KINDS = "affine", "field", "spline"


def grid_with(axes, shape, centre=CENTRE):
    affine = np.eye(4)
    affine[:3, :3], affine[:3, 3] = axes, centre - axes @ (np.array(shape) - 1) / 2
    return Grid(shape, affine)


def grids(name):
    """A fixed grid, and a larger moving one with another header."""
    if name == "2D":
        centre = CENTRE * (1, 1, 0)
        moving = grid_with(np.diag([-3.0, -3, 1]), (44, 42, 1), centre)
        return grid_with(AXES[name], (24, 20, 1), centre), moving
    return grid_with(AXES[name], (18, 20, 16)), grid_with(AXES[_MOVING_AXES[name]], (44, 42, 40))


def transform(name, kind):
    fixed, moving = grids(name)
    in_plane = np.array([1, 1, fixed.ndim == 3])
    linear = Rotation.from_rotvec(np.array([0.1, -0.15, 0.2]) * (in_plane[2], in_plane[2], 1))
    matrix = np.eye(4)
    matrix[:3, :3] = linear.as_matrix() @ [[1.08, 0.05, 0], [0, 0.95, 0], [0, 0, 1]]
    matrix[:3, 3] = fixed.centre - matrix[:3, :3] @ fixed.centre + in_plane * (2, -3, 1.5)
    pieces = [Affine(matrix)]
    if kind == "field":
        grid = fixed.canonical()
        points = grid.points() - fixed.centre
        pieces.insert(0, DenseField.from_world(grid, (wave(points) - points) * in_plane))
    elif kind == "spline":
        lattice = fixed.shrink(4).canonical()
        values = np.random.default_rng(0).normal(0, 1.5, (*lattice.shape, 3)) * in_plane
        pieces.insert(0, BSpline(lattice, np.moveaxis(values, 3, 0)))
    return Transform(chain(*pieces), fixed, moving)


def probes(grid, count=60, on_voxels=False):
    """World points well inside a grid."""
    high = np.array(grid.shape) - 1
    indices = np.random.default_rng(1).uniform(0.1 * high, 0.9 * high, (count, 3))
    return grid.to_world(indices.round() if on_voxels else indices)


def images(name):
    """A pair that is worth registering."""
    fixed, moving = grids(name)
    warped = wave(fixed.points() - fixed.centre) * 1.05 + (2, -1, 0)
    return Volume(head(warped, 26), fixed), Volume(head(moving.points() - fixed.centre, 26), moving)


def noise(grid, dtype="f4", frames=()):
    values = np.random.default_rng(0).random((*grid.shape, *frames)) * 100
    return Volume(ndimage.uniform_filter1d(values, 2, 0).astype(dtype), grid)


def lps(points):
    """RAS points as LPS, or the other way."""
    return np.asarray(points) * (-1, -1, 1)[: np.shape(points)[-1]]


def gap(first, second):
    """The largest distance between two sets of points, over the coordinates that both have."""
    n = min(np.shape(first)[-1], np.shape(second)[-1])
    return np.linalg.norm(np.asarray(first)[..., :n] - np.asarray(second)[..., :n], axis=-1).max()


@contextmanager
def allocating_under(most_bytes):
    tracemalloc.start()
    try:
        yield
    finally:
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < most_bytes
