"""The correction that takes the folds out of a B-spline."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from gpureg.backends import Array, Backend
from gpureg.geometry import Grid
from gpureg.geometry.affines import compose_affine
from gpureg.methods.method import Controls, Step
from gpureg.problem.problem import Problem
from gpureg.transforms.bspline import BSpline
from gpureg.transforms.bspline_lattice import apply_separable, expansion, positions_along

_MIN_JACOBIAN = 0.02
_PROBES_PER_SPAN = 3
_SMOOTHING = 0.8  # lattice spacings
_RELAXATION = 0.3
_LOCAL_REPAIRS = 60


def without_folds(
    steps: Iterator[Step], problem: Problem, controls: Controls[Any], spline: BSpline
) -> Iterator[Step]:
    """A level's steps, and one more if the spline that they leave has to be unfolded."""
    step = None
    for step in steps:
        yield step
    settings = controls.current()
    if step is not None and settings.no_folding:
        is_last = not any(controls.schedule[step.level + 1 :])
        if unfold(problem.backend, spline, problem.grid if is_last else None):
            yield replace(step, iteration=step.iteration + 1)


def unfold(backend: Backend, spline: BSpline, voxels: Grid | None = None) -> bool:
    """Smooth the control points round each fold until none is left, and say if there was one.

    The Jacobian is probed a few times in each span, and then at `voxels` if they are given.
    """
    lattice = spline.lattice
    steps = np.where(lattice.extended, _PROBES_PER_SPAN, 1)
    shape = ((np.array(lattice.shape) - 1) * steps + 1).tolist()
    probes = Grid(shape, lattice.affine @ compose_affine(np.diag(1 / steps)))
    found = _unfold_on(backend, spline, probes)
    return (voxels is not None and _unfold_on(backend, spline, voxels)) or found


def _unfold_on(backend: Backend, spline: BSpline, grid: Grid) -> bool:
    """This ends: at last all control points are smoothed, and a constant has the Jacobian 1."""
    coefficients, smooth = spline.coefficients, backend.empty(spline.coefficients.shape)
    repairs = 0
    while (blame := _blame(backend, spline, grid)) is not None:
        backend.filters.gaussian(coefficients, _SMOOTHING, smooth)
        repairs += 1
        share = _RELAXATION * blame if repairs <= _LOCAL_REPAIRS else 1
        coefficients += share * (smooth - coefficients)
    return repairs > 0


def _blame(backend: Backend, spline: BSpline, grid: Grid) -> Array | None:
    """From 0 to 1 for each control point, how near it is to a fold; `None` if there is none."""
    lattice = spline.lattice
    taps = expansion(positions_along(lattice, grid), lattice.shape)
    in_voxels = spline.coefficients.copy()
    backend.points.transform(compose_affine(grid.inverse_affine[:3, :3]), in_voxels.reshape(3, -1))
    field = apply_separable(backend, in_voxels, [axis.on(backend) for axis in taps])
    marks = backend.empty((1, *grid.shape))
    if not backend.fields.find_folds(field, _MIN_JACOBIAN, marks[0]):
        return None
    back = [axis.transposed(n).on(backend) for axis, n in zip(taps, lattice.shape, strict=True)]
    return backend.xp.minimum(50 * apply_separable(backend, marks, back), 1)
