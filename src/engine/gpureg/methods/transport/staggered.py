"""Moving between voxels and the faces between them.

A face field is (3, n0, n1, n2). Component `a` of a voxel sits on the face after it along axis `a`,
so the last one along that axis is on a wall, where it is 0.
"""

from collections.abc import Sequence

import numpy as np

from gpureg.backends import Array, Backend
from gpureg.backends.poisson import solve
from gpureg.backends.transfer import same_region

BUT_LAST, BUT_FIRST = slice(None, -1), slice(1, None)
_EXACT = 3e-4


def along(axis: int, part: slice | int) -> tuple[slice | int, ...]:
    """An index that takes `part` of one axis."""
    return (*[slice(None)] * axis, part)


def to_faces(backend: Backend, images: Array) -> Array:
    """Each of the first three images, averaged onto the faces of its own axis."""
    faces = backend.empty((3, *images.shape[1:]))
    backend.multigrid.to_faces(images, np.ones(3), faces)
    return faces


def divergence(faces: Array) -> Array:
    total = faces[0] + faces[1] + faces[2]
    for axis in range(3):
        total[along(axis, BUT_FIRST)] -= faces[axis][along(axis, BUT_LAST)]
    return total


def potential_of(backend: Backend, faces: Array, weight: Array) -> Array:
    """The potential whose gradient is nearest to a face field, where each voxel has a `weight`."""
    tensor = backend.zeros((6, *weight.shape))
    tensor[:3] = weight
    source = -divergence(to_faces(backend, tensor) * faces)
    return solve(backend, tensor, source, _EXACT)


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
