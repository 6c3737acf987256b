"""Inputs for the cases. The shapes fill no block or run of lanes exactly, and one is 2D."""

import numpy as np

from gpureg.backends.arrays import Array
from gpureg.backends.backend import Backend
from gpureg.geometry.affines import compose_affine, rotation

SHAPE = (7, 11, 37)
SHAPES = (SHAPE, (1, 19, 13))
POINT_COUNT = 2500
MATRIX = compose_affine(1.05 * rotation([0.1, -0.03, 0.02]), [0.3, -1.2, 0.8])


def noise(
    backend: Backend,
    rng: np.random.Generator,
    shape: tuple[int, ...],
    low: float = 0,
    high: float = 1,
) -> Array:
    return backend.asarray(rng.uniform(low, high, shape))


def points_round(backend: Backend, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
    """Points in and somewhat outside a grid."""
    return backend.asarray(rng.uniform(-2, np.array(shape) + 1, (POINT_COUNT, 3)).T)
