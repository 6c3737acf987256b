"""Keeping the potential convex, which is what keeps its gradient free of folds."""

from gpureg.backends import Array, Backend

RETREAT = 0.8
"""A start that cannot be mended is shrunk by this factor, until it can."""

_LEAST_STRETCH = 0.005
_MENDED_STRETCH = 0.04
_FEWEST_SWEEPS, _MOST_SWEEPS = 60, 400
# Voxels times sweeps: a small grid can afford to mend a wide bulge.
_EFFORT = 10**8
_SWEEPS_THAT_ARE_READ = 1, 8, 16, 32, 64, 128, 256


def is_convex(backend: Backend, faces: Array, field: Array) -> bool:
    depths = backend.empty(faces.shape[1:])
    return not float(backend.transport.find_nonconvex(faces, field, 0, 0, depths))


def make_convex(backend: Backend, faces: Array) -> bool:
    """Lower the potential wherever it bulges, in place, and say whether that was enough.

    Mending the few bad voxels lets all the others take a full step. Lowering a voxel's potential
    by a half adds one to each of its stretches.
    """
    kernels = backend.transport
    field, depths = backend.empty(faces.shape), backend.empty(faces.shape[1:])
    sweeps = min(max(_EFFORT // depths.size, _FEWEST_SWEEPS), _MOST_SWEEPS)
    for sweep in range(1, sweeps + 1):
        kernels.centre(faces, field)
        left = kernels.find_nonconvex(faces, field, _LEAST_STRETCH, _MENDED_STRETCH, depths)
        # A sweep too many changes nothing, and on a GPU costs less than waiting for each count.
        is_due = backend.name == "cpu" or sweep in (*_SWEEPS_THAT_ARE_READ, sweeps)
        if is_due and not float(left):
            return True
        kernels.add_gradient(faces, -0.5, depths, faces)
    return False
