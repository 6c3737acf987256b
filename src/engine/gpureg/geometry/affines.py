"""Small pure functions on 4 x 4 matrices."""

import numpy as np
from numpy.typing import ArrayLike

# Its own inverse: it also turns LPS into RAS.
RAS_TO_LPS = np.diag([-1.0, -1.0, 1.0, 1.0])


def compose_affine(linear: ArrayLike | None = None, offset: ArrayLike = 0.0) -> np.ndarray:
    """The matrix of `x -> linear @ x + offset`."""
    matrix = np.eye(4)
    if linear is not None:
        matrix[:3, :3] = linear
    matrix[:3, 3] = offset
    return matrix


def about(centre: ArrayLike, linear: np.ndarray) -> np.ndarray:
    """The matrix that applies the 3 x 3 `linear` and leaves `centre` in place."""
    centre = np.asarray(centre, float)
    return compose_affine(linear, centre - linear @ centre)


def recentre(matrix: np.ndarray, source: ArrayLike, target: ArrayLike) -> np.ndarray:
    """The matrix of `x -> matrix @ (x + source) - target`."""
    linear = matrix[:3, :3]
    return compose_affine(linear, matrix[:3, 3] + (linear @ np.asarray(source, float) - target))


def apply_affine(matrix: np.ndarray, points: ArrayLike) -> np.ndarray:
    """Map points shaped (..., 3)."""
    return np.asarray(points, float) @ matrix[:3, :3].T + matrix[:3, 3]


def rotation(vector: ArrayLike) -> np.ndarray:
    """The 3 x 3 rotation about `vector` by its length in radians (Rodrigues' formula)."""
    x, y, z = np.asarray(vector, float)
    angle = np.sqrt(x * x + y * y + z * z)
    cross = np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]])
    first, second = np.sinc(angle / np.pi), 0.5 * np.sinc(angle / (2 * np.pi)) ** 2
    return np.eye(3) + first * cross + second * cross @ cross
