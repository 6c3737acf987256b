"""Pulling an image through a map onto a grid."""

from collections.abc import Callable
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from gpureg.backends import CPU, Array, Backend
from gpureg.errors import InputError
from gpureg.geometry import Grid, Volume
from gpureg.geometry.affines import recentre
from gpureg.geometry.grid import check_kernel_limit
from gpureg.geometry.intensities import fill_value
from gpureg.transforms.base import SpatialMap
from gpureg.transforms.chain import centred_on
from gpureg.transforms.slabs import file_order, slabs

WORLD_ORIGIN = (0.0, 0.0, 0.0)


class Sampler(Protocol):
    def __call__(self, points: Array, origin: ArrayLike = WORLD_ORIGIN) -> np.ndarray:
        """An image's values, on the host, at (3, N) points on a backend, counted from `origin`."""


def resample(
    volume: Volume,
    spatial_map: SpatialMap,
    grid: Grid,
    interpolation: str = "linear",
    fill: float = 0.0,
    backend: Backend = CPU,
) -> Volume:
    """`out(x) = volume(spatial_map(x))` on `grid`, and `fill` outside the volume, in every frame.

    `nearest` keeps the values and their type; other interpolations give float32.
    """
    if interpolation not in SAMPLERS:
        raise InputError(f"unknown interpolation {interpolation!r}: choose {', '.join(SAMPLERS)}")
    check_kernel_limit(grid, "the grid to resample onto")
    axes = file_order(grid)
    spatial_map, target, origin = centred_on(spatial_map.on(backend), grid.reorder(axes))
    dtype = volume.dtype if interpolation == "nearest" else np.dtype(np.float32)
    out = np.empty((volume.frame_count, *target.shape), dtype)
    for index, frame in enumerate(out):
        # Outside a picture that has transparent pixels, it is transparent too.
        outside = 0.0 if index == 3 and volume.opaque() is not None else fill
        sample = SAMPLERS[interpolation](volume.frame(index), outside, backend)
        for box in slabs(target):
            positions = spatial_map.positions(target.crop(box), backend)
            frame[box] = sample(positions.reshape(3, -1), origin).reshape(positions.shape[1:])
    data = out.transpose(*(np.argsort(axes) + 1), 0)
    if volume.rgb and volume.dtype.kind == "u" and dtype != volume.dtype:
        data = data.round().clip(0, np.iinfo(volume.dtype).max).astype(volume.dtype)
    return volume.with_data(data, grid)


def nearest_sampler(volume: Volume, fill: float, backend: Backend) -> Sampler:
    """The values stay on the host, so labels of any type keep their ids."""
    volume = _for_kernels(volume)
    values, to_voxels = volume.data.ravel(), volume.grid.inverse_affine

    def sample(points: Array, origin: ArrayLike = WORLD_ORIGIN) -> np.ndarray:
        indices = backend.empty(points.shape[1], np.int64)
        backend.sampling.nearest(volume.grid.shape, _from(origin, to_voxels), points, indices)
        indices = backend.to_host(indices)
        return np.where(indices >= 0, values[indices], values.dtype.type(fill))

    return sample


def linear_sampler(volume: Volume, fill: float, backend: Backend) -> Sampler:
    volume = _for_kernels(volume)
    image, to_voxels = backend.asarray(volume.data), volume.grid.inverse_affine

    def sample(points: Array, origin: ArrayLike = WORLD_ORIGIN) -> np.ndarray:
        values = backend.empty(points.shape[1])
        backend.sampling.sample(image, _from(origin, to_voxels), points, fill, values)
        return backend.to_host(values)

    return sample


def cubic_sampler(volume: Volume, fill: float, backend: Backend) -> Sampler:
    """The prefilter would carry one NaN along whole lines, so gaps are filled and put back."""
    volume = _for_kernels(volume)
    data, to_voxels, gaps = volume.data, volume.grid.inverse_affine, None
    if data.dtype.kind == "f" and not np.isfinite([data.min(), data.max()]).all():
        gaps = linear_sampler(volume, 0.0, backend)
        data = np.where(np.isfinite(data), data, data.dtype.type(fill_value(data)))
    spline = backend.cubic_sampling.prefilter(data)

    def sample(points: Array, origin: ArrayLike = WORLD_ORIGIN) -> np.ndarray:
        values = backend.empty(points.shape[1])
        backend.cubic_sampling.sample(spline, _from(origin, to_voxels), points, fill, values)
        values = backend.to_host(values)
        if gaps is None:
            return values
        return np.where(np.isfinite(gaps(points, origin)), values, np.nan)

    return sample


def _for_kernels(volume: Volume) -> Volume:
    check_kernel_limit(volume.grid, volume.name or "the image")
    return volume.in_memory_order()


def _from(origin: ArrayLike, to_voxels: np.ndarray) -> np.ndarray:
    return recentre(to_voxels, origin, WORLD_ORIGIN)


SAMPLERS: dict[str, Callable[[Volume, float, Backend], Sampler]] = {
    "nearest": nearest_sampler,
    "linear": linear_sampler,
    "cubic": cubic_sampler,
}
