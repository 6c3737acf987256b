"""One pair of shapes on one level, as a force on the fluid."""

from typing import TYPE_CHECKING

import numpy as np

from gpureg.backends import Array, Backend
from gpureg.geometry import Curves, Grid, Mesh, Shape
from gpureg.geometry.affines import compose_affine
from gpureg.geometry.cells import cells_of, clustered, subdivided
from gpureg.problem.inputs import Pair
from gpureg.terms.currents.norm import Current, CurrentsDistance, ExactSum, Kernel
from gpureg.terms.currents.particle_mesh import ParticleMesh, lattice_round
from gpureg.transforms.base import SpatialMap

if TYPE_CHECKING:
    from gpureg.methods.currents.settings import CurrentsSettings

_NODES_PER_WIDTH = 2
_FINEST_SIDE = 1 / 256  # of a shape's size


class ShapeTerm:
    """`unit` is the length of the level's voxel in millimetres.

    The distance is scaled so that a shape that is d voxels off costs d^2 for each voxel face that
    it covers, about as the edge of a probability map does. Equal weights are then a fair balance,
    whatever the kind of shape, its mesh, and the size of a voxel.
    """

    def __init__(
        self,
        backend: Backend,
        pair: Pair[Shape],
        grid: Grid,
        unit: float,
        settings: "CurrentsSettings",
    ) -> None:
        self._backend, self._grid, self._way = backend, grid, settings.splat
        width = settings.kernel_width * unit
        fixed, moving = (_at_width(backend, shape, width) for shape in (pair.fixed, pair.moving))
        points = np.concatenate([backend.to_host(side.vertices).T for side in (fixed, moving)])
        if grid.ndim == 3:
            points = points.clip(grid.corners().min(axis=0), grid.corners().max(axis=0))
        lattice = lattice_round(points, max(width / _NODES_PER_WIDTH, unit), margin=width)
        kernel = Kernel(settings.kernel, width)
        density = _density(fixed, width, lattice)
        self._scale = pair.weight * np.pi / 2 * settings.kernel_width**4 / density**2
        if settings.summation == "exact":
            self._distance = CurrentsDistance(moving, ExactSum(fixed, kernel))
        else:
            self._distance = CurrentsDistance(
                moving, ParticleMesh(fixed, kernel, lattice, self._way)
            )
        self._at_start, self._gradient = (
            moving.vertices.copy(),
            backend.empty(moving.vertices.shape),
        )

    def pull(self, forward: SpatialMap, weight: float, lattice: Array) -> float:
        """Carry the moving shape `forward`, splat its force for `add_lattice`; return its cost."""
        backend, grid, vertices = self._backend, self._grid, self._distance.moving.vertices
        vertices[...] = self._at_start
        forward.move(vertices, backend)
        squared = self._distance.evaluate(self._gradient)
        # The field points back to where a vertex came from, so it follows the gradient uphill.
        # A flat axis has one node, which takes two thirds of a B-spline.
        factor = weight * self._scale * 1.5 ** int((~grid.extended).sum())
        by_voxel = factor * (grid.affine[:3, :3] * grid.extended).T
        backend.points.transform(compose_affine(by_voxel), self._gradient)
        to_nodes = compose_affine(np.diag(grid.extended * 1.0), 1) @ grid.inverse_affine
        backend.particles.splat(vertices, self._gradient, to_nodes, self._way, lattice)
        return float(weight * self._scale * squared)


def _at_width(backend: Backend, shape: Shape, width: float) -> Current:
    """With cells as large as the kernel allows. Sets of curves or points have equal total mass."""
    vertices, cells = shape.vertices, cells_of(shape)
    coarse = clustered(vertices, cells, width / 2)
    if len(coarse[1]) > 50:
        vertices, cells = coarse
    longest = max(width, _FINEST_SIDE * np.ptp(vertices, axis=0).max())
    count = len(shape.lengths) if isinstance(shape, Curves) else len(shape.vertices)
    weight = 1.0 if isinstance(shape, Mesh) else 1 / count
    return Current(backend, *subdivided(vertices, cells, longest), weight)


def _density(current: Current, width: float, lattice: Grid) -> float:
    """How much of a current, whatever its direction, lies within a kernel of one of its points."""
    backend = current.backend
    masses = np.linalg.norm(backend.to_host(current.vectors), axis=0)
    unsigned = Current(backend, backend.to_host(current.centres).T, np.arange(len(masses))[:, None])
    unsigned.vectors *= backend.asarray(masses)
    kernel = Kernel("gaussian", max(width, lattice.spacing.max()))
    norm = ParticleMesh(unsigned, kernel, lattice).fixed_norm()
    return max(norm / masses.sum(dtype=float), float(masses.mean()) / 2)
