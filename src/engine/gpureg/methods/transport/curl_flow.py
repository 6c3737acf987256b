"""The flow of Rehman 2009: from a map that keeps mass, remove the curl while still keeping it."""

from collections.abc import Iterator

import numpy as np

from gpureg.backends import CPU, Array
from gpureg.backends.poisson import solve
from gpureg.methods.transport import matrices
from gpureg.methods.transport.convexity import RETREAT, is_convex, make_convex
from gpureg.methods.transport.densities import Densities
from gpureg.methods.transport.mapping import Mapping, has_stalled
from gpureg.methods.transport.staggered import potential_of, to_faces

_NEGLIGIBLE_CURL = 1e-4
_SHORTEST_STEP = 0.02
_PROJECTIONS = 20
_PROJECTION_STEPS = 1, 0.5, 0.25, 0.125
# A correction adds a little curl, which is not worth a smaller share of the residual than this.
_LEAST_GAIN = 0.05
_LEAST_DETERMINANT = 0.01
_RESOLVED_COST = 0.01


def curl_flow(densities: Densities, start: Array | None) -> Iterator[Mapping]:
    """Ever cheaper maps, from the first map or a `start` on faces, until they stop improving."""
    faces = first_map(densities) if start is None else start
    while not (first := _regular(densities, faces)):
        faces *= RETREAT
    current, step = project(first), 1.0
    curls = [current.measures.mean_curl]
    yield current
    while not has_stalled(curls, _NEGLIGIBLE_CURL):
        descent = _Descent(current)
        while not (cheaper := descent.try_step(step)):
            step /= 2
            if step < _SHORTEST_STEP:
                return
        current = cheaper
        curls.append(current.measures.mean_curl)
        # A step that is too long for the most stretched voxels makes their curl swing, not fall.
        step = step / 2 if curls[-1] > (1 - step / 3) * curls[-2] else min(2 * step, 1)
        yield current


class _Descent:
    """The direction that removes the curl of a map, and the test of a step along it."""

    def __init__(self, current: Mapping) -> None:
        self._current, backend = current, current.densities.backend
        # What is left after taking off the nearest gradient, times the density, has no
        # divergence: particles can swirl along it without changing the density.
        potential = potential_of(backend, current.faces, current.densities.fixed)
        swirl = backend.empty(current.faces.shape)
        backend.transport.add_gradient(current.faces, -1, potential, swirl)
        jacobians = matrices.jacobians(backend, current.field)
        self._uphill = matrices.times_faces(backend, jacobians, swirl)
        self._swirl = swirl
        self._multiplier = 2 * potential + (current.field * current.field).sum(axis=0)
        self._cost = self._settled_cost(current)

    def try_step(self, step: float) -> Mapping | None:
        """The map after a step and its projection, if it has no folds and less curl and cost."""
        current = self._current
        moved = _regular(current.densities, current.faces - step * self._uphill)
        trial = moved and project(moved)
        if not trial or trial.measures.mean_curl >= current.measures.mean_curl:
            return None
        return trial if self._cost_change(trial) < 0 else None

    def _cost_change(self, trial: Mapping) -> float:
        change = self._settled_cost(trial) - self._cost
        if abs(change) > _RESOLVED_COST * self._cost:
            return change
        # So small a difference drowns in the error of the two sums. The cost's slope along the
        # step does not (2.3c), so its mean at the two ends gives the sign.
        backend, swirl = trial.densities.backend, self._swirl
        flux = swirl * to_faces(backend, backend.xp.stack([trial.densities.fixed] * 3))
        ends = 2 * swirl + trial.faces - self._current.faces
        slopes = [backend.multigrid.inner(ends[axis], flux[axis]) for axis in range(3)]
        return -sum(map(float, slopes))

    def _settled_cost(self, mapping: Mapping) -> float:
        """The cost with that of mending the residual, or leaving mass behind would seem a gain."""
        densities = mapping.densities
        owed = densities.backend.multigrid.inner(self._multiplier, mapping.misplaced())
        return mapping.measures.cost + float(owed) / densities.mass


def project(current: Mapping) -> Mapping:
    """Back onto the mass constraint, by corrections of the least mass-weighted size."""
    for _ in range(_PROJECTIONS):
        if not (nearer := _corrected(current)):
            break
        current = nearer
    return current


def _corrected(current: Mapping) -> Mapping | None:
    correction, residual = _least_correction(current), current.measures.residual
    for step in _PROJECTION_STEPS:
        trial = _regular(current.densities, current.faces + step * correction)
        if trial and trial.measures.residual < residual:
            return trial if trial.measures.residual < (1 - _LEAST_GAIN * step) * residual else None
    return None


def _least_correction(current: Mapping) -> Array:
    """`inv(grad u).T grad(multiplier)`, with the multiplier that cancels the excess."""
    backend = current.densities.backend
    inverse, determinant = matrices.cofactors(backend, matrices.jacobians(backend, current.field))
    inverse /= backend.xp.maximum(determinant, _LEAST_DETERMINANT)
    tensor = matrices.gram(backend, inverse)
    tensor *= current.carrier()
    gradient = backend.zeros(current.faces.shape)
    multiplier = solve(backend, tensor, current.misplaced())
    backend.transport.add_gradient(gradient, 1, multiplier, gradient)
    return matrices.times_faces(backend, inverse, gradient)


def _regular(densities: Densities, faces: Array) -> Mapping | None:
    """The map, if the eigenvalues of `grad u` have positive real parts or can be mended to."""
    backend, mapping = densities.backend, Mapping(densities, faces)
    # Convexity implies it and is quicker to test; only a strongly sheared map needs the rest.
    if is_convex(backend, faces, mapping.field):
        return mapping
    if matrices.has_positive_eigenvalues(backend, matrices.jacobians(backend, mapping.field)):
        return mapping
    return Mapping(densities, faces) if make_convex(backend, faces) else None


def first_map(densities: Densities) -> Array:
    """A map that keeps mass without being optimal: Knothe's rearrangement, as in Haker 2004.

    One-dimensional transports move planes first, then rows within each plane, then voxels within
    each row. It is only needed on the coarsest level, so it is made on the host.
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
