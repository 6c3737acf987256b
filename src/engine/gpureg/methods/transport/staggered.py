"""Moving between voxels and the faces between them, with array arithmetic.

A face field is (3, n0, n1, n2). Component `a` of a voxel sits on the face after it along axis `a`,
so the last one along that axis is on a wall, where it is 0.
"""

from collections.abc import Sequence

import numpy as np

from gpureg.backends import Array, Backend
from gpureg.geometry.affines import compose_affine

BUT_LAST, BUT_FIRST = slice(None, -1), slice(1, None)


def along(axis: int, part: slice | int) -> tuple[slice | int, ...]:
    """An index that takes `part` of one axis."""
    return (*[slice(None)] * axis, part)


def to_faces(backend: Backend, components: Sequence[Array]) -> Array:
    """Each of three images, averaged onto the faces of its own axis."""
    faces = backend.zeros((3, *components[0].shape))
    for axis in range(3):
        inner, image = faces[axis][along(axis, BUT_LAST)], components[axis]
        backend.xp.add(image[along(axis, BUT_LAST)], image[along(axis, BUT_FIRST)], out=inner)
    faces *= 0.5
    return faces


def divergence(faces: Array) -> Array:
    total = faces[0] + faces[1] + faces[2]
    for axis in range(3):
        total[along(axis, BUT_FIRST)] -= faces[axis][along(axis, BUT_LAST)]
    return total


def halved(shape: Sequence[int]) -> tuple[int, ...]:
    return tuple(-(-length // 2) for length in shape)


def same_region(shape: Sequence[int], other: Sequence[int]) -> np.ndarray:
    """From the voxel indices of `shape` to those of `other`, where both fill one box."""
    ratios = np.divide(other, shape)
    return compose_affine(np.diag(ratios), (ratios - 1) / 2)


def refined(backend: Backend, faces: Array, shape: Sequence[int]) -> Array:
    """A displacement on faces, interpolated onto a finer grid of the same box."""
    out = backend.empty((3, *shape))
    for axis in range(3):
        # With the first wall put back, face `i` lies before voxel `i`.
        wall = backend.xp.zeros_like(faces[axis][along(axis, slice(0, 1))])
        matrix = same_region(shape, faces.shape[1:])
        ratio = matrix[axis, 3] = matrix[axis, axis]
        walled = backend.xp.concatenate([wall, faces[axis] / float(ratio)], axis=axis)
        backend.sampling.resample(walled, matrix, out[axis])
        out[axis][along(axis, -1)] = 0
    return out
