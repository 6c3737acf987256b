"""The B-spline that a stage optimises, with the penalties on it."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from gpureg.errors import InputError, warn
from gpureg.geometry import Grid
from gpureg.methods.method import Controls, Memory, Workload
from gpureg.problem.levels import Level, extra_levels, pyramid, voxels_across
from gpureg.problem.problem import Problem
from gpureg.problem.region import Region
from gpureg.terms.bending import BendingTerm
from gpureg.terms.landmarks import LandmarkTerm
from gpureg.terms.models import SplineModel
from gpureg.terms.term import Objective
from gpureg.transforms.bspline import BSpline
from gpureg.transforms.bspline_lattice import lattice_over, refine

_FEWEST_SPANS = 3
# An adult brain with its margin is this many mm long, and is seldom scanned coarser than 2 mm.
_USUAL_LENGTH, _COARSEST_USUAL_VOXEL = 192, 2
# Unfolding probes 27 points for each node; each needs a vector, a mark and partial products.
_UNFOLDING_BYTES_PER_NODE = 27 * 20


def spline_levels(
    problem: Problem, controls: Controls[Any], stage: str, usual_spacing: float
) -> Iterator[tuple[Level, SplineModel]]:
    """Each level that has iterations, and the spline so far on its lattice, to change in place."""
    settings, spline = controls.current(), None
    controls.add_levels(extra_levels(problem.grid))
    spacing = spacing_for(problem.grid, settings.spacing, usual_spacing)
    if not settings.spacing:
        controls.decide("The control points are spaced by the size of the image.", spacing=spacing)
    all_lattices = lattices(problem, spacing, len(controls.schedule), stage)
    for level in pyramid(problem, len(all_lattices), settings.pyramid, pointwise=True):
        spline = carried_to(problem, spline, all_lattices[level.index])
        if controls.schedule[level.index]:
            yield level, SplineModel(problem.backend, spline)


def spacing_for(grid: Grid, asked: float, usual: float) -> float:
    """The one that was asked for, or else what `usual` millimetres are to a brain."""
    in_voxels = usual * max(voxels_across(grid) / _USUAL_LENGTH, 1 / _COARSEST_USUAL_VOXEL)
    return asked or in_voxels * grid.voxel_size


def spline_memory(
    load: Workload, spacing: float, per_voxel: float, per_node: float, unfolds: bool
) -> Memory:
    """`per_voxel` bytes for each pair, and the last lattice's arrays. A level ends by unfolding."""
    grid = load.region
    nodes = np.prod(
        grid.extent[grid.extended] / np.maximum(grid.spacing[grid.extended], spacing) + 3
    )
    unfolding = max(nodes * _UNFOLDING_BYTES_PER_NODE / 3 ** (3 - grid.ndim), 20 * grid.size)
    working = per_voxel * grid.size * load.pairs + per_node * nodes + unfolding * unfolds
    return Memory(float(working), float(12 * nodes))


def lattices(problem: Problem, spacing: float, count: int, stage: str) -> list[Grid]:
    """One for each level, halving down to `spacing`; across thick slices, down to one a slice."""
    grid = problem.grid
    if spacing < grid.voxel_size * (1 - 1e-4):
        raise InputError(
            f"{stage}.spacing is {spacing:g} mm, which makes the control grid finer than the fixed "
            f"image's voxels of {grid.voxel_size:.4g} mm: raise it to a few voxels",
            f"{stage}.spacing",
        )
    if spacing * _FEWEST_SPANS > (longest := grid.extent[grid.extended].max()):
        warn(
            f"{stage}.spacing is {spacing:g} mm and the fixed image is only {longest:.3g} mm "
            f"across, so the map can hardly bend: try {6 * grid.voxel_size:.2g}"
        )
    finest = spacing * 2 ** np.ceil(np.log2(np.maximum(grid.spacing / spacing, 1)) - 1e-3)
    sizes = [np.maximum(spacing * 2**power, finest) for power in reversed(range(count))]
    return [lattice_over(grid, size) for size in sizes]


def carried_to(problem: Problem, spline: BSpline | None, lattice: Grid) -> BSpline:
    """The map so far on the next level's lattice."""
    backend = problem.backend
    if spline is None:
        return BSpline(lattice, backend.zeros((3, *lattice.shape)))
    return BSpline(lattice, refine(backend, spline.coefficients, spline.lattice, lattice))


def add_penalties(
    objective: Objective[Any],
    problem: Problem,
    controls: Controls[Any],
    level: Level,
    region: Region,
    bending: Callable[[], float],
    landmarks: Callable[[], float],
) -> Callable[[], float]:
    """Bending and landmarks, on the scale of a similarity that is a mean over `region`.

    Bending is a mean too, with lengths in the fixed image's voxels, so that its weight does not
    depend on the unit. A landmark counts as much as the part of the image round one node. Returns
    a bound on their curvature: gradient steps beyond twice its reciprocal would diverge.
    """
    model, backend, voxel_size = objective.model, problem.backend, problem.grid.voxel_size
    halvings, per_node = (
        controls.halvings(level.index),
        min(model.grid.voxel_volume / region.volume, 1),
    )
    unlike = controls.current().cross_contrast_stiffening ** region.contrast_difference
    if unlike > 1:
        reason = "The contrasts differ, so bending counts more."
        controls.decide(reason, level.index, cross_contrast_stiffening=unlike)
    # Halving the resolution takes 4 to keep the balance; blurred images also mislead more.
    per_bend = per_node * voxel_size**2 * 4 ** (halvings + min(halvings, 2)) * unlike
    bends, springs_stiffness = BendingTerm(backend, model.grid), 0.0
    objective.add(bends, lambda: per_bend * bending())
    if problem.landmarks is not None:
        springs = LandmarkTerm(backend, problem.landmarks, problem.grid, voxel_size * 2**halvings)
        objective.add(springs, lambda: per_node * landmarks())
        ones = backend.asarray(np.ones((3, springs.count)))
        model.clear_gradient()
        model.add_forces(springs.points, ones, ones[0])
        springs_stiffness = per_node * springs.stiffness * float(model.largest(model.gradient))
    return lambda: bending() * per_bend * bends.stiffness + landmarks() * springs_stiffness
