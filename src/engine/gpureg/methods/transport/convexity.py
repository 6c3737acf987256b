"""Keeping the potential convex, which is what keeps its gradient free of folds."""

from gpureg.backends import Array, Backend

RETREAT = 0.8
"""A start that cannot be mended is shrunk by this factor, until it can."""

_LEAST_STRETCH = 0.005
_MENDED_STRETCH = 0.04
_FEWEST_SWEEPS, _MOST_SWEEPS = 60, 400
# Voxels times sweeps: a small grid can afford to mend a wide dent.
_EFFORT = 10**8


def is_convex(backend: Backend, faces: Array, field: Array) -> bool:
    return not backend.transport.find_dents(faces, field, 0, 0, backend.empty(faces.shape[1:]))


def make_convex(backend: Backend, faces: Array) -> bool:
    """Lower the potential wherever it bulges, in place, and say whether that was enough.

    Mending the few bad voxels lets all the others take a full step. Lowering a voxel's potential
    by a half adds one to each of its stretches.
    """
    kernels = backend.transport
    field, depths = backend.empty(faces.shape), backend.empty(faces.shape[1:])
    for _ in range(min(max(_EFFORT // depths.size, _FEWEST_SWEEPS), _MOST_SWEEPS)):
        kernels.centre(faces, field)
        if not kernels.find_dents(faces, field, _LEAST_STRETCH, _MENDED_STRETCH, depths):
            return True
        kernels.add_gradient(faces, -0.5, depths, faces)
    return False
