"""Films of a scene in closed form, so that no interpolation has a part in the truth."""

import numpy as np
from scipy.spatial.transform import Rotation

import gpureg


def scene(points, seed=0, size=40):
    """Waves of 7 to 30 mm under a soft edge that no rotation maps on to itself."""
    rng = np.random.default_rng(seed)
    waves = rng.normal(size=(40, 3))
    waves *= 2 * np.pi / rng.uniform(7, 30, (40, 1)) / np.linalg.norm(waves, axis=1, keepdims=True)
    texture = np.cos(points @ waves.T + rng.uniform(0, 7, 40)).sum(-1) / np.sqrt(20)
    return 500 + 100 * texture * np.exp(-((np.linalg.norm(points, axis=-1) / size) ** 6))


def grid_of(shape, spacing=(1, 1, 1)):
    affine = np.diag([*spacing, 1.0])
    affine[:3, 3] = -(np.array(shape) - 1) / 2 * spacing
    return gpureg.Grid(shape, affine)


def motion(shift=(0, 0, 0), degrees=(0, 0, 0)):
    matrix = np.eye(4)
    matrix[:3, :3] = Rotation.from_euler("xyz", degrees, degrees=True).as_matrix()
    matrix[:3, 3] = shift
    return matrix


def jitter(count, shift=4.0, degrees=3.0, flat=True, seed=1):
    """The first is the identity."""
    rng = np.random.default_rng(seed)
    shifts = rng.uniform(-shift, shift, (count, 3)) * (1, 1, not flat)
    turns = rng.uniform(-degrees, degrees, (count, 3)) * (not flat, not flat, 1)
    return [np.eye(4), *map(motion, shifts[1:], turns[1:])]


def seen(grid, matrix, seed=0):
    back = np.linalg.inv(matrix)
    return scene(grid.points() @ back[:3, :3].T + back[:3, 3], seed)


def film(grid, matrices, noise=0.0, **facts):
    data = np.stack([seen(grid, matrix) for matrix in matrices], axis=-1)
    data += np.random.default_rng(2).normal(0, noise, data.shape)
    return gpureg.Volume(data.astype(np.float32), grid, axes="xyzt", **facts)


def errors(result, matrices, relative=False):
    """For each frame, the mean distance in mm from the truth, over the middle of the image."""
    points = result.transforms.fixed_grid.points().reshape(-1, 3)[::17] * 0.6
    found = [transform.matrix for transform in result.transforms]
    gaps = np.array(
        [np.linalg.inv(truth) @ one for truth, one in zip(matrices, found, strict=True)]
    )
    gaps -= np.median(gaps, axis=0) if relative else np.eye(4)
    return np.linalg.norm(gaps[:, :3, :3] @ points.T + gaps[:, :3, 3:], axis=1).mean(axis=1)
