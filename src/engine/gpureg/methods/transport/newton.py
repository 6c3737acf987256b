"""A damped Newton method on the Monge-Ampere equation, `det(grad u) moving(u) = fixed`.

Here `u` is always the gradient of a convex potential, so it is optimal as soon as it keeps mass.
"""

from collections.abc import Iterator

from gpureg.backends import Array
from gpureg.backends.poisson import solve
from gpureg.methods.transport.convexity import RETREAT, make_convex
from gpureg.methods.transport.densities import Densities
from gpureg.methods.transport.mapping import Mapping, has_stalled
from gpureg.methods.transport.staggered import potential_of

# The linear model treats flatter voxels as this flat, which keeps it well conditioned.
_LEAST_STRETCH = 0.15
_SHORTEST_STEP = 0.1
_NEGLIGIBLE_RESIDUAL = 1e-5


def newton(densities: Densities, start: Array | None) -> Iterator[Mapping]:
    """Ever better maps, from the identity or from a `start` on faces, until they stop improving."""
    current, step = _nearest_gradient(densities, start), 1.0
    residuals = [current.measures.residual]
    yield current
    while not has_stalled(residuals, _NEGLIGIBLE_RESIDUAL):
        correction = _correction(current)
        while not (better := _try_step(current, step, correction)):
            step /= 2
            if step < _SHORTEST_STEP:
                return
        current, step = better, min(2 * step, 1)
        residuals.append(current.measures.residual)
        yield current


def _nearest_gradient(densities: Densities, start: Array | None) -> Mapping:
    backend, shape = densities.backend, densities.grid.shape
    faces = backend.zeros((3, *shape))
    if start is not None:
        potential = potential_of(backend, start, backend.zeros(shape) + 1)
        backend.transport.add_gradient(faces, 1, potential, faces)
        while not make_convex(backend, faces):
            faces *= RETREAT
    return Mapping(densities, faces)


def _correction(current: Mapping) -> Array:
    """The change of potential that cancels the excess, to first order."""
    backend = current.densities.backend
    tensor = backend.empty((6, *current.excess.shape))
    backend.transport.newton_tensor(current.field, current.carrier(), _LEAST_STRETCH, tensor)
    return solve(backend, tensor, current.misplaced())


def _try_step(current: Mapping, step: float, correction: Array) -> Mapping | None:
    backend = current.densities.backend
    faces = backend.empty(current.faces.shape)
    backend.transport.add_gradient(current.faces, step, correction, faces)
    if not make_convex(backend, faces):
        return None
    trial = Mapping(current.densities, faces)
    return trial if trial.measures.residual < current.measures.residual else None
