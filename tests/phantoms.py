"""Made-up images with known deformations, built with NumPy and SciPy alone."""

import numpy as np
from scipy import ndimage

from gpureg import Grid, Volume


def centred_grid(shape=(40, 44, 36), spacing=2.0, linear=None):
    shape = (*shape, 1)[:3]
    affine = np.eye(4)
    affine[:3, :3] = (np.eye(3) if linear is None else linear) * spacing
    affine[:3, 3] = -affine[:3, :3] @ (np.array(shape) - 1) / 2
    return Grid(shape, affine)


def head(points, radius=32.0, seed=0):
    """A textured, lopsided ellipsoid on a background of 0, at world points (..., 3)."""
    texture = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(40, 40, 40)), 1.3)
    indices = np.moveaxis(points / radius * 15 + 19.5, -1, 0)
    pattern = ndimage.map_coordinates(texture / texture.std(), indices, order=3, mode="nearest")
    distance = np.linalg.norm(points / (radius * np.array([0.85, 1.0, 0.75])), axis=-1)
    inside = np.clip((1 - distance) * 12, 0, 1)
    return (inside * (100 + 45 * np.tanh(pattern) + points[..., 0] / radius * 20)).astype("f4")


def wave(points, amplitude=2.5, radius=32.0):
    """A smooth map that does not fold. It keeps the plane z = 0 in place."""
    x, y, z = np.moveaxis(points / radius * 2.5, -1, 0)
    shifts = (
        np.sin(y + 0.5) * np.cos(z),
        np.cos(x) * np.cos(0.7 * z + 0.3),
        np.sin(z) * np.cos(x + y),
    )
    return points + amplitude * np.stack(shifts, axis=-1)


def pair(true_map=wave, grid=None, moving_grid=None, contrast=lambda values: values):
    """Fixed and moving volumes such that `true_map` takes fixed points to moving points."""
    grid = grid or centred_grid()
    moving_grid = moving_grid or grid
    fixed = Volume(head(true_map(grid.points())), grid)
    return fixed, Volume(contrast(head(moving_grid.points())), moving_grid)


def other_contrast(values):
    """Not even monotonic, as between modalities."""
    return np.where(values > 0, 30 + np.abs(values - 115) * 2, 0) * np.clip(values / 40, 0, 1)


def mean_error(transform, true_map, fixed):
    """In millimetres, over the well-textured part of the fixed image."""
    points = fixed.grid.points()[fixed.data > 50]
    return np.linalg.norm(transform.map_points(points) - true_map(points), axis=1).mean()
