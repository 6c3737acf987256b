"""Where arrays and pictures lie, which state no place of their own."""

from typing import Any

import numpy as np

from gpureg.errors import InputError, warn
from gpureg.geometry import Grid, Volume
from gpureg.geometry.affines import compose_affine
from gpureg.geometry.units import PIXEL
from gpureg.transforms.affine import Affine
from gpureg.transforms.base import SpatialMap
from gpureg.transforms.chain import chain

_LEAST_ENLARGEMENT = 1.2


def is_point_array(array: Any, grid: Grid | None = None) -> bool:
    """Whether it has two or three columns, and is not an image on this narrow `grid`."""
    shape = np.shape(array)
    return len(shape) == 2 and shape[1] in (2, 3) and (grid is None or grid.shape != (*shape, 1))


def picture_or_volume(array: Any) -> Volume:
    """Bytes shaped (rows, columns, 3 or 4) are a colour picture, and not a few slices."""
    volume = Volume(array)
    is_colour = volume.dtype == np.uint8 and volume.shape[2:] in ((3,), (4,))
    return Volume(array, rgb=True) if is_colour and min(volume.shape[:2]) > 4 else volume


def array_on(array: Any, grid: Grid | None) -> Volume:
    """An array as an image on the `grid` that it fits, or as an enlargement of one."""
    shape = np.shape(array)
    if len(shape) < 2:
        kinds = "an image, a shape, an array, or points shaped (N, 3) or (N, 2)"
        raise InputError(f"what is carried must be {kinds}; use gpureg.read for a file")
    volume = Volume(array)
    if grid is None or (grid.shape[2] == 1 and len(shape) == 3):
        volume = picture_or_volume(array)
    if grid is not None and grid.shape[2] == 1 and volume.grid.shape[2] > 1:
        volume = Volume(array, axes="xyc")
    if grid is None or _enlargement(volume.grid, grid):
        return volume
    if volume.grid.shape != grid.shape:
        raise InputError(
            f"an array shaped {shape} is neither points, (N, 3) or (N, 2), nor an image on a grid "
            f"of {grid.shape}: give it as a Volume with its own grid"
        )
    return Volume(volume.data, grid, rgb=volume.rgb, axes=volume.axes)


def arrival_grid(
    volume: Volume, fixed: Grid | None, moving: Grid | None, reference: Grid | None
) -> Grid | None:
    """The reference or the fixed grid; but a full-size picture arrives at full size."""
    factor = _enlargement(volume.grid, moving) if moving and _is_placeless(volume) else None
    if reference is not None or fixed is None or factor is None:
        return reference or fixed
    shape = np.where(fixed.extended, np.round(factor * np.array(fixed.shape)), 1).astype(int)
    large = Grid(shape.tolist(), fixed.affine)
    if _counts_pixels(fixed):
        return large
    return Grid(large.shape, _onto(large, fixed).matrix @ large.affine)


def map_to(
    volume: Volume, grid: Grid, spatial_map: SpatialMap, fixed: Grid | None, moving: Grid | None
) -> SpatialMap:
    """The map from the `grid` on which a volume arrives to the volume.

    A picture with no pixel size that has the moving image's shape, or that shape enlarged, is
    taken to cover the same field. So is a like enlargement of the fixed image, as the grid.
    """
    own, name = volume.grid, volume.name or "the image"
    if moving is None or not _is_placeless(volume) or own == moving:
        return spatial_map
    if own.shape == moving.shape:
        warn(f"{name} states no size or place: taking it to be on the registered image's grid")
    elif factor := _enlargement(own, moving):
        warn(
            f"{name} states no pixel size, and is {factor:.3g} times as large as the registered "
            "image: taking it to cover the same field"
        )
        if fixed is not None and _counts_pixels(grid) and _enlargement(grid, fixed):
            spatial_map = chain(_onto(grid, fixed), spatial_map)
    else:
        if not _counts_pixels(moving):
            warn(f"{name} states no size or place, so it may miss the registered image's field")
        return spatial_map
    return chain(spatial_map, _onto(moving, own))


def _is_placeless(volume: Volume) -> bool:
    return volume.unit == PIXEL and _counts_pixels(volume.grid)


def _counts_pixels(grid: Grid) -> bool:
    return np.array_equal(np.abs(grid.affine), np.eye(4))


def _enlargement(large: Grid, small: Grid) -> float | None:
    """The one factor that takes `small` to `large`, if there is one, give or take a small pixel."""
    if not np.array_equal(large.extended, small.extended) or small.size == 1:
        return None
    lengths, originals = (np.array(grid.shape)[grid.extended] for grid in (large, small))
    factor = float(lengths.max() / originals.max())
    fits = np.abs(lengths / factor - originals).max() <= 1.5
    return factor if fits and factor >= _LEAST_ENLARGEMENT else None


def _onto(one: Grid, other: Grid) -> Affine:
    """The map that lays the outer edges of one grid on those of the other."""
    ratios = np.divide(other.shape, one.shape)
    in_voxels = compose_affine(np.diag(ratios), (ratios - 1) / 2)
    return Affine(other.affine @ in_voxels @ one.inverse_affine)
