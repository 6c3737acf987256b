"""One pair of shapes on one level, as a term."""

from collections.abc import Callable

import numpy as np

from gpureg.backends import Backend, Later, Scalar
from gpureg.geometry import Curves, Grid, Mesh, Shape
from gpureg.geometry.affines import compose_affine
from gpureg.geometry.cells import cells_of, clustered, subdivided
from gpureg.problem.inputs import Pair
from gpureg.problem.levels import Level
from gpureg.terms.currents.norm import Current, CurrentsDistance, ExactSum, Kernel, Summation
from gpureg.terms.currents.particle_mesh import ParticleMesh, SplatWay, lattice_round
from gpureg.terms.models import FieldModel

_NODES_PER_WIDTH = 2
_FINEST_SIDE = 1 / 256  # of a shape's size


class ShapeTerm:
    """Minus the squared distance of two shapes as currents. `kernel` may change during a run.

    The distance is scaled so that a shape that is d voxels off costs d^2 for each voxel face that
    it covers, about as the edge of a probability map does. Equal weights are then a fair balance,
    whatever the kind of shape, its mesh, and the size of a voxel.
    """

    def __init__(
        self,
        level: Level,
        pair: Pair[Shape],
        kernel: Callable[[], Kernel],
        summation: str = "particle-mesh",
        splat: SplatWay = "shared",
    ) -> None:
        self._level, self._pair, self._asked_kernel = level, pair, kernel
        self._is_exact, self._way = summation == "exact", splat
        self._kernel: Kernel | None = None
        self._lattice = level.backend.zeros([*(n + 3 for n in level.grid.shape), 4])

    def value(self, model: FieldModel) -> Scalar:
        if (kernel := self._asked_kernel()) != self._kernel:
            self._prepare(kernel)
        vertices, scale = self._distance.moving.vertices, self._scale
        vertices[...] = self._at_start
        # The inverse of the images' map, as in `Transform.apply`: the two cannot drift apart.
        model.map.inverse().move(vertices, model.backend)
        squared = self._distance.request(self._gradient)
        return Later(lambda: -scale * float(squared))

    def add_gradient(self, model: FieldModel, weight: float) -> None:
        backend, grid, vertices = model.backend, model.grid, self._distance.moving.vertices
        # The field points back to where a vertex came from, so it follows the gradient uphill.
        # A flat axis has one node, which takes two thirds of a B-spline.
        factor = weight * self._scale * 1.5 ** int((~grid.extended).sum())
        by_voxel = factor * (grid.affine[:3, :3] * grid.extended * model.mobility).T
        backend.points.transform(compose_affine(by_voxel), self._gradient)
        to_nodes = compose_affine(np.diag(grid.extended * 1.0), 1) @ grid.inverse_affine
        backend.particles.splat(vertices, self._gradient, to_nodes, self._way, self._lattice)
        backend.fluid.add_lattice(self._lattice, model.gradient)

    def _prepare(self, kernel: Kernel) -> None:
        backend, grid, unit = self._level.backend, self._level.grid, self._level.unit
        self._kernel, width = kernel, kernel.width
        fixed, moving = (_at_width(backend, shape, width) for shape in self._pair.sides)
        points = np.concatenate([backend.to_host(side.vertices).T for side in (fixed, moving)])
        if grid.ndim == 3:
            points = points.clip(grid.corners().min(axis=0), grid.corners().max(axis=0))
        lattice = lattice_round(points, max(width / _NODES_PER_WIDTH, unit), margin=width)
        self._scale = np.pi / 2 * (width / unit) ** 4 / _density(fixed, width, lattice) ** 2
        summation: Summation = (
            ExactSum(fixed, kernel)
            if self._is_exact
            else ParticleMesh(fixed, kernel, lattice, self._way)
        )
        self._distance, self._at_start = CurrentsDistance(moving, summation), moving.vertices.copy()
        self._gradient = backend.empty(moving.vertices.shape)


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
