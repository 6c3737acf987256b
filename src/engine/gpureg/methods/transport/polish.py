"""Removing the residual that Newton's method leaves along edges one voxel wide.

Its linear model is that of a smooth density, and is wrong there. This descends on the discrete
residual with its exact gradient, which is slow over distance but quick between neighbours.
"""

from collections.abc import Iterator

from gpureg.methods.transport.convexity import make_convex
from gpureg.methods.transport.mapping import Mapping

_ROUNDS = 8
_SWEEPS = 12
_STEP = 0.08
_SOFTNESS = 0.02
_PENALISED_STRETCH = 0.2
_RATES = 0.9, 0.95, 0.05


def polish(best: Mapping) -> Iterator[Mapping]:
    """The best map so far after each round. Only the potential changes, so no curl is added."""
    densities, backend = best.densities, best.densities.backend
    faces, field, shape = best.faces.copy(), best.field.copy(), densities.grid.shape
    work, slope = backend.empty((12, *shape)), backend.empty(shape)
    moments = backend.zeros((2, *shape))
    moments[1] = 1
    images = densities.fixed, densities.moving, densities.to_moving
    limits = densities.floor, _SOFTNESS, _PENALISED_STRETCH
    for sweep in range(1, _ROUNDS * _SWEEPS + 1):
        backend.misfit.downhill(faces, field, *images, limits, work, slope)
        backend.misfit.steady(slope, _RATES, moments)
        still_to_go = 1 - (sweep - 1) / (_ROUNDS * _SWEEPS)
        backend.transport.add_gradient(faces, _STEP * min(2 * still_to_go, 1), slope, faces)
        backend.transport.centre(faces, field)
        if sweep % _SWEEPS == 0:
            if make_convex(backend, mended := faces.copy()):
                best = min(best, Mapping(densities, mended), key=_bare_residual)
            yield best


def _bare_residual(mapping: Mapping) -> float:
    return mapping.measures.bare_residual
