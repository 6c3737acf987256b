"""The B-spline that a stage optimises, with the penalties on it."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from gpureg.backends import Array
from gpureg.errors import InputError, warn
from gpureg.geometry import Grid
from gpureg.methods.method import Controls
from gpureg.methods.splines.landmarks import Springs
from gpureg.methods.splines.region import Region
from gpureg.problem.levels import Level, pyramid
from gpureg.problem.problem import Problem
from gpureg.terms.bending import BendingEnergy
from gpureg.transforms.bspline import BSpline
from gpureg.transforms.bspline_lattice import lattice_over, refine

_FEWEST_SPANS = 3


def spline_levels(
    problem: Problem, controls: Controls[Any], stage: str
) -> Iterator[tuple[Level, BSpline]]:
    """Each level that has iterations, and the spline so far on its lattice, to change in place."""
    settings, spline = controls.current(), None
    all_lattices = lattices(problem, settings.spacing, len(settings.iterations), stage)
    for level in pyramid(problem, len(all_lattices), settings.pyramid):
        spline = carried_to(problem, spline, all_lattices[level.index])
        if controls.current().iterations[level.index]:
            yield level, spline


def lattices(problem: Problem, spacing: float, count: int, stage: str) -> list[Grid]:
    """One for each level, halving down to `spacing`; across thick slices, down to one a slice."""
    grid = problem.fixed.grid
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


class Penalties:
    """Bending and landmarks, on the scale of a similarity that is a mean over `region`.

    Bending is a mean too, with lengths in the fixed image's voxels, so that its weight does not
    depend on the unit. A landmark counts as much as the part of the image round one node.
    """

    def __init__(
        self,
        problem: Problem,
        spline: BSpline,
        region: Region,
        halvings: int,
        cross_contrast: float,
    ) -> None:
        self._backend, self._spline = problem.backend, spline
        self._per_node = min(spline.lattice.voxel_volume / region.volume, 1)
        voxel_size = problem.fixed.grid.voxel_size
        # Halving the resolution takes 4 to keep the balance; blurred images also mislead more.
        stiffening = 4 ** (halvings + min(halvings, 2)) * cross_contrast**region.contrast_difference
        self._per_bend = self._per_node * voxel_size**2 * stiffening
        self._bending = BendingEnergy(problem.backend, spline.lattice)
        self._springs, self._spring_stiffness = None, 0.0
        if problem.inputs.landmarks is not None:
            self._springs = springs = Springs(problem, voxel_size * 2**halvings)
            self._forces = self._backend.empty(spline.coefficients.shape)
            ones = self._backend.asarray(np.ones((3, springs.count)))
            crowding = float(self._spread(springs, ones, ones[0]).max())
            self._spring_stiffness = self._per_node * springs.stiffness * crowding

    def value(self, bending: float, landmarks: float) -> float:
        total = bending * self._per_bend * self._bending.value(self._spline.coefficients)
        if self._springs is not None:
            total += landmarks * self._per_node * self._springs.pull(self._spline)[0]
        return total

    def subtract_gradient(self, bending: float, landmarks: float, gradient: Array) -> None:
        if bending:
            coefficients = self._spline.coefficients
            self._bending.add_gradient(coefficients, -bending * self._per_bend, gradient)
        if self._springs is not None:
            _, stretch, factors = self._springs.pull(self._spline)
            gradient += self._spread(self._springs, stretch, factors * landmarks * self._per_node)

    def stiffness(self, bending: float, landmarks: float) -> float:
        """A bound on the curvature: gradient steps beyond twice its reciprocal would diverge."""
        return (
            bending * self._per_bend * self._bending.stiffness + landmarks * self._spring_stiffness
        )

    def _spread(self, springs: Springs, vectors: Array, factors: Array) -> Array:
        affine = self._spline.lattice.affine
        self._backend.spline.spread(vectors, factors, springs.points, affine, self._forces)
        return self._forces
