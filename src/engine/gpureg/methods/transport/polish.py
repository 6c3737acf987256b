"""Removing the residual that Newton's method leaves along edges one voxel wide.

Its linear model is that of a smooth density, and is wrong there. This descends on the discrete
residual with its exact gradient, which is slow over distance but quick between neighbours.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

from gpureg.backends import Array
from gpureg.methods.transport.convexity import make_convex
from gpureg.methods.transport.densities import Densities
from gpureg.methods.transport.mapping import Mapping

_ROUNDS = 8
_SWEEPS = 12
_RATES = 0.9, 0.95, 0.05


class _Descent(NamedTuple):
    """Adam's step, the excess below which its size is rounded off, and where the penalty begins."""

    step: float
    softness: float
    penalised_stretch: float


_CONSERVATIVE = _Descent(0.08, 0.02, 0.2)
# Letting voxels get flatter takes off about a sixth more, at the price of a rougher map.
_AGGRESSIVE = _Descent(0.05, 0.01, 0.08)
# Multiples of the tolerance: not worth the time below the first, and out of reach above the second.
_GOOD_ENOUGH, _WITHIN_REACH = 0.25, 1.25


def polish(best: Mapping, tolerance: float) -> Iterator[Mapping]:
    """The best map so far after each round. Only the potential changes, so no curl is added."""
    for descent, low, high in (
        (_CONSERVATIVE, _GOOD_ENOUGH, math.inf),
        (_AGGRESSIVE, 1, _WITHIN_REACH),
    ):
        if low * tolerance < _bare_residual(best) < high * tolerance:
            for faces in _descend(best.densities, best.faces.copy(), descent):
                if make_convex(best.densities.backend, faces):
                    best = min(best, Mapping(best.densities, faces), key=_bare_residual)
                yield best


def _descend(densities: Densities, faces: Array, descent: _Descent) -> Iterator[Array]:
    """Adam with a falling step, which may pass through folds: the faces after each round."""
    backend, shape = densities.backend, densities.grid.shape
    field = backend.empty(faces.shape)
    backend.transport.centre(faces, field)
    work, slope = backend.empty((12, *shape)), backend.empty(shape)
    moments = backend.zeros((2, *shape))
    moments[1] = 1
    images = densities.fixed, densities.moving, densities.to_moving
    limits = densities.floor, descent.softness, descent.penalised_stretch
    for sweep in range(1, _ROUNDS * _SWEEPS + 1):
        backend.mass_residual.negative_gradient(faces, field, *images, limits, work, slope)
        backend.mass_residual.adam_direction(slope, _RATES, moments)
        still_to_go = 1 - (sweep - 1) / (_ROUNDS * _SWEEPS)
        backend.transport.add_gradient(faces, descent.step * min(2 * still_to_go, 1), slope, faces)
        backend.transport.centre(faces, field)
        if sweep % _SWEEPS == 0:
            yield faces.copy()


def _bare_residual(mapping: Mapping) -> float:
    return mapping.measures.bare_residual
