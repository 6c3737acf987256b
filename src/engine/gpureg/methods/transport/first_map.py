"""A map that preserves mass without being optimal, for the flow to start from."""

import numpy as np

from gpureg.backends import CPU, Array
from gpureg.methods.transport.densities import Densities


def first_map(densities: Densities) -> Array:
    """One-dimensional transports, axis by axis (Knothe's rearrangement, as in Haker 2004).

    Planes are moved first, then rows within each plane, then voxels within each row. It is only
    needed on the coarsest level, so it is made on the host.
    """
    backend = densities.backend
    fixed, moving = backend.to_host(densities.fixed), backend.to_host(densities.moving)
    faces, field = CPU.zeros((3, *fixed.shape)), CPU.zeros((3, *fixed.shape))
    pulled = CPU.empty(fixed.shape)
    for axis in range(3):
        CPU.sampling.warp(moving, densities.to_moving, field, pulled)
        later = tuple(range(axis + 1, 3))
        sources, targets = fixed.sum(later, float), pulled.sum(later, float)
        for line in np.ndindex(fixed.shape[:axis]):
            faces[axis][line] = np.expand_dims(
                _monotone_shifts(sources[line], targets[line]), tuple(range(1, 3 - axis))
            )
        CPU.transport.centre(faces, field)
    return backend.asarray(faces)


def _monotone_shifts(source: np.ndarray, target: np.ndarray) -> np.ndarray:
    """How far the face after each voxel moves to have the same share of the mass before it."""
    faces = np.arange(len(source) + 1)
    source, target = (np.append(0, m.cumsum()) / m.sum() for m in (source, target))
    return (np.interp(source, target, faces) - faces)[1:]
