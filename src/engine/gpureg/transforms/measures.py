"""A map's displacement and Jacobian on a grid."""

import numpy as np

from gpureg.backends import CPU, Backend
from gpureg.geometry import Box, Grid
from gpureg.geometry.grid import check_kernel_limit
from gpureg.transforms.affine import Affine
from gpureg.transforms.base import SpatialMap
from gpureg.transforms.chain import centred_on
from gpureg.transforms.slabs import file_order, slabs

_FLOAT32_REACH = 2**14  # voxels, up to which it holds a thousandth of one
_PROBES = 4  # along each axis


def displacement(spatial_map: SpatialMap, grid: Grid, backend: Backend = CPU) -> np.ndarray:
    """`spatial_map(x) - x` at every voxel in RAS millimetres, (*grid.shape, 3).

    It is float32, unless the two spaces are so far apart that this would lose part of a voxel.
    """
    check_kernel_limit(grid)
    axes = file_order(grid)
    spatial_map, target, origin = centred_on(spatial_map.on(backend), grid.reorder(axes))
    gap = (origin - grid.centre).reshape(3, 1, 1, 1)
    if np.abs(gap).max() < _FLOAT32_REACH * grid.voxel_size:
        gap = gap.astype(np.float32)
    out = np.empty((3, *target.shape), gap.dtype)
    for box in slabs(target):
        part = target.crop(box)
        shifts = spatial_map.positions(part, backend) - Affine().positions(part, backend)
        np.add(backend.to_host(shifts), gap, out=out[:, *box])
    return out.transpose(*(np.argsort(axes) + 1), 0)


def jacobian(spatial_map: SpatialMap, grid: Grid, backend: Backend = CPU) -> np.ndarray:
    """The Jacobian determinant at every voxel, by central differences.

    Above 1 the map's target is locally larger than its source; at 0 or below the map folds. A
    mirror in the map's matrix is no fold, and does not count.
    """
    check_kernel_limit(grid)
    axes = file_order(grid)
    spatial_map, target, _ = centred_on(spatial_map.on(backend), grid.reorder(axes))
    handedness = -1 if np.linalg.det(spatial_map.affine_part()) < 0 else 1
    per_voxel = np.float32(handedness / np.linalg.det(target.affine))
    out = np.empty(target.shape, np.float32)
    for box in slabs(target):
        outer, inner = _with_neighbours(box, target.shape)
        positions = spatial_map.positions(target.crop(outer), backend)
        determinants = backend.empty(positions.shape[1:])
        backend.fields.determinants(positions, determinants)
        np.multiply(backend.to_host(determinants)[inner], per_voxel, out=out[box])
    return out.transpose(np.argsort(axes))


def derivatives(spatial_map: SpatialMap, points: np.ndarray, step: float) -> np.ndarray:
    """The map's 3 x 3 derivative at each of (N, 3) points, by differences `step` to each side."""
    if isinstance(spatial_map, Affine):
        return np.broadcast_to(spatial_map.matrix[:3, :3], (len(points), 3, 3))
    ends = points[:, None, None] + step * np.stack([np.eye(3), -np.eye(3)])
    ends = spatial_map.map_points(ends.reshape(-1, 3)).reshape(ends.shape)
    return (ends[:, 0] - ends[:, 1]).mT / (2 * step)


def usual_derivative(spatial_map: SpatialMap, grid: Grid) -> np.ndarray:
    """The median over a grid. Unlike `affine_part`, it sees a matrix that a field has taken in."""
    shares = np.moveaxis(np.indices((_PROBES,) * 3) + 1, 0, -1).reshape(-1, 3) / (_PROBES + 1)
    points = grid.to_world(shares * (np.array(grid.shape) - 1))
    return np.median(derivatives(spatial_map, points, grid.voxel_size), axis=0)


def _with_neighbours(box: Box, shape: tuple[int, ...]) -> tuple[Box, Box]:
    """The box with one more voxel all round, and where the box lies within that.

    It stops at the grid's edge, except across a single slice, which has no neighbours of its own.
    """
    outer = tuple(
        slice(-1, 2) if length == 1 else slice(max(part.start - 1, 0), min(part.stop + 1, length))
        for part, length in zip(box, shape, strict=True)
    )
    inner = tuple(
        slice(part.start - around.start, part.stop - around.start)
        for part, around in zip(box, outer, strict=True)
    )
    return outer, inner
