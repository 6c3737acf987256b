"""Lattices of control points: laying them over a grid, refining them, and separable products."""

from collections.abc import Sequence

import numpy as np

from gpureg.backends import Array, Backend
from gpureg.backends.spline_taps import Taps, spline_taps
from gpureg.geometry import Grid
from gpureg.geometry.affines import compose_affine
from gpureg.geometry.grid import check_kernel_limit

_ALIGNMENT = 1e-5  # lattice spacings over the whole grid


def lattice_over(grid: Grid, spacing: np.ndarray) -> Grid:
    """The smallest lattice along the grid's axes, with a node at its centre, that covers it."""
    steps = np.where(grid.extended, spacing / grid.spacing, 1.0)
    reach = np.where(grid.extended, np.ceil(np.array(grid.shape) / (2 * steps) - 1e-6) + 1, 0)
    origin = (np.array(grid.shape) - 1) / 2 - reach * steps
    shape = (2 * reach + 1).astype(int).tolist()
    lattice = Grid(shape, grid.affine @ compose_affine(np.diag(steps), origin))
    check_kernel_limit(lattice, "the lattice of control points")
    return lattice


def aligned_positions(lattice: Grid, grid: Grid) -> tuple[list[int], list[np.ndarray]] | None:
    """For each axis of the grid, the lattice's axis that it runs along and its voxels' indices
    there; or `None` if it is oblique to the lattice."""
    matrix = lattice.inverse_affine @ grid.affine
    axes = np.abs(matrix[:3, :3]).argmax(axis=0).tolist()
    drift = np.abs(matrix[:3, :3]) * (np.array(grid.shape) - 1)
    drift[axes, range(3)] = 0
    if len(set(axes)) < 3 or drift.max() > _ALIGNMENT:
        return None
    return axes, [
        matrix[axis, 3] + matrix[axis, own] * np.arange(grid.shape[own])
        for own, axis in enumerate(axes)
    ]


def expansion(positions: Sequence[np.ndarray], lengths: Sequence[int]) -> list[Taps]:
    return [spline_taps(*axis) for axis in zip(positions, lengths, strict=True)]


def positions_along(lattice: Grid, grid: Grid) -> list[np.ndarray]:
    """The lattice indices of the voxels on each axis, for a grid with the lattice's own axes."""
    matrix = lattice.inverse_affine @ grid.affine
    return [matrix[a, 3] + matrix[a, a] * np.arange(n) for a, n in enumerate(grid.shape)]


def refine(backend: Backend, coefficients: Array, coarse: Grid, fine: Grid) -> Array:
    """The same spline on a lattice that keeps or halves the spacing of each axis."""
    all_taps = []
    for axis, at in enumerate(positions_along(coarse, fine)):
        nodes = np.floor(at + 1e-3)[:, np.newaxis] + np.arange(-1, 2)
        if fine.spacing[axis] > 0.75 * coarse.spacing[axis]:
            weights = np.tile([0.0, 1.0, 0.0], (len(at), 1))
        else:
            is_between = at[:, np.newaxis] - nodes[:, 1:2] > 0.25
            weights = np.where(is_between, [0, 1 / 2, 1 / 2], [1 / 8, 3 / 4, 1 / 8])
        all_taps.append(Taps(np.clip(nodes, 0, coarse.shape[axis] - 1), weights).on(backend))
    return apply_separable(backend, coefficients, all_taps)


def apply_separable(backend: Backend, array: Array, all_taps: Sequence[Taps]) -> Array:
    """Multiply a (components, n0, n1, n2) array by one sparse matrix along each of its axes."""

    # The pass along the last axis is the slow one, so it comes when the array is smallest.
    def turn(axis: int) -> int:
        return 1 if axis == 2 else 2 * (len(all_taps[axis].indices) > array.shape[axis + 1])

    for axis in sorted(range(3), key=turn):
        shape = list(array.shape)
        shape[axis + 1] = len(all_taps[axis].indices)
        source, array = array, backend.empty(shape)
        backend.lattice.apply_taps(source, axis + 1, all_taps[axis], array)
    return array
