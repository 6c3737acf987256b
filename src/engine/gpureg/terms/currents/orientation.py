"""Currents have a direction, so shapes that run against each other repel. This mends that."""

from dataclasses import replace

import numpy as np

from gpureg.backends import CPU
from gpureg.errors import warn
from gpureg.geometry import Curves, Mesh, Shape
from gpureg.geometry.cells import clustered, subdivided
from gpureg.geometry.winding import consistently_wound
from gpureg.problem.inputs import Pair
from gpureg.terms.currents.norm import Current, Kernel
from gpureg.terms.currents.particle_mesh import ParticleMesh, lattice_round

# In units of a shape's root-mean-square radius.
_MESH_WIDTH = 1.0
_CURVE_WIDTH = 0.3
_VOTING_ROUNDS = 10


def oriented(pair: Pair[Shape]) -> Pair[Shape]:
    """The same shapes, running the same way. The warnings say what was turned."""
    fixed, moving = pair.fixed, pair.moving
    if isinstance(fixed, Mesh) and isinstance(moving, Mesh):
        return Pair(*_wound_alike(fixed, moving), pair.weight)
    if isinstance(fixed, Curves) and isinstance(moving, Curves):
        # Tractography starts a streamline at either end, so the fixed ones must first agree.
        for _ in range(_VOTING_ROUNDS):
            before, fixed = fixed, _directed_like(fixed, fixed)
            if fixed is before:
                break
        return Pair(fixed, _directed_like(fixed, moving), pair.weight)
    return pair


def _wound_alike(fixed: Mesh, moving: Mesh) -> tuple[Mesh, Mesh]:
    names = fixed.name or "the fixed mesh", moving.name or "the moving mesh"
    meshes = [consistently_wound(mesh) for mesh in (fixed, moving)]
    for name, given, mended in zip(names, (fixed, moving), meshes, strict=True):
        if mended is not given:
            warn(f"the faces of {name} are wound both ways: turning the fewer over")
    coarse = [clustered(_standardised(mesh), mesh.faces, _MESH_WIDTH / 8) for mesh in meshes]
    currents = [Current(CPU, *subdivided(*cells, _MESH_WIDTH / 2)) for cells in coarse]
    if _agreement(currents[0], currents[1], _MESH_WIDTH).sum() >= 0:
        return meshes[0], meshes[1]
    warn(f"{names[1]} is wound against {names[0]}: turning its faces over")
    return meshes[0], meshes[1].flipped()


def _directed_like(model: Curves, curves: Curves) -> Curves:
    currents = [Current(CPU, _standardised(shape), shape.segments) for shape in (model, curves)]
    numbers = np.arange(len(curves.lengths))
    agreement = _agreement(currents[0], currents[1], _CURVE_WIDTH)
    against = np.bincount(np.repeat(numbers, curves.lengths - 1), agreement, len(numbers)) < 0
    if not against.any():
        return curves
    curve, own = np.repeat(numbers, curves.lengths), np.arange(len(curves.vertices))
    mirrored = (2 * np.cumsum(curves.lengths) - curves.lengths - 1)[curve] - own
    return replace(curves, vertices=curves.vertices[np.where(against[curve], mirrored, own)])


def _standardised(shape: Shape) -> np.ndarray:
    """About 0 and of radius 1, so that the answer does not hang on the start."""
    centred = shape.vertices - shape.vertices.mean(axis=0)
    return centred / np.sqrt(3 * np.mean(centred**2))


def _agreement(model: Current, other: Current, width: float) -> np.ndarray:
    points = np.concatenate([model.vertices.T, other.vertices.T]).clip(-5, 5)
    grid = lattice_round(points, width / 2)
    return ParticleMesh(model, Kernel("gaussian", width), grid).agreement(other)
