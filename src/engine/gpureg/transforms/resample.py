"""Pulling an image through a map onto a grid."""

from collections.abc import Callable

import numpy as np

from gpureg.backends import CPU, Array, Backend
from gpureg.errors import InputError
from gpureg.geometry import Grid, Volume
from gpureg.geometry.intensities import fill_value
from gpureg.transforms.base import SpatialMap
from gpureg.transforms.slabs import file_order, slabs

Sampler = Callable[[Array], np.ndarray]
"""Gives an image's values, on the host, at (3, N) world points on a backend."""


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
    axes = file_order(grid)
    target = grid.reorder(axes)
    dtype = volume.data.dtype if interpolation == "nearest" else np.dtype(np.float32)
    out = np.empty((volume.frame_count, *target.shape), dtype)
    spatial_map = spatial_map.on(backend)
    for index, frame in enumerate(out):
        sample = SAMPLERS[interpolation](volume.frame(index), fill, backend)
        for box in slabs(target):
            positions = spatial_map.positions(target.crop(box), backend)
            frame[box] = sample(positions.reshape(3, -1)).reshape(positions.shape[1:])
    data = out.transpose(*(np.argsort(axes) + 1), 0)
    if volume.rgb and volume.data.dtype.kind == "u" and dtype != volume.data.dtype:
        data = data.round().clip(0, np.iinfo(volume.data.dtype).max).astype(volume.data.dtype)
    return volume.with_data(data, grid)


def nearest_sampler(volume: Volume, fill: float, backend: Backend) -> Sampler:
    """The values stay on the host, so labels of any type keep their ids."""
    volume = volume.in_memory_order()
    values, to_voxels = volume.data.ravel(), volume.grid.inverse_affine

    def sample(points: Array) -> np.ndarray:
        indices = backend.empty(points.shape[1], np.int64)
        backend.sampling.nearest(volume.grid.shape, to_voxels, points, indices)
        indices = backend.to_host(indices)
        return np.where(indices >= 0, values[indices], values.dtype.type(fill))

    return sample


def linear_sampler(volume: Volume, fill: float, backend: Backend) -> Sampler:
    volume = volume.in_memory_order()
    image, to_voxels = backend.asarray(volume.data), volume.grid.inverse_affine

    def sample(points: Array) -> np.ndarray:
        values = backend.empty(points.shape[1])
        backend.sampling.sample(image, to_voxels, points, fill, values)
        return backend.to_host(values)

    return sample


def cubic_sampler(volume: Volume, fill: float, backend: Backend) -> Sampler:
    """The prefilter would carry one NaN along whole lines, so gaps are filled and put back."""
    volume = volume.in_memory_order()
    data, to_voxels, gaps = volume.data, volume.grid.inverse_affine, None
    if data.dtype.kind == "f" and not np.isfinite([data.min(), data.max()]).all():
        gaps = linear_sampler(volume, 0.0, backend)
        data = np.where(np.isfinite(data), data, data.dtype.type(fill_value(data)))
    spline = backend.cubic_sampling.prefilter(data)

    def sample(points: Array) -> np.ndarray:
        values = backend.empty(points.shape[1])
        backend.cubic_sampling.sample(spline, to_voxels, points, fill, values)
        values = backend.to_host(values)
        return values if gaps is None else np.where(np.isfinite(gaps(points)), values, np.nan)

    return sample


SAMPLERS: dict[str, Callable[[Volume, float, Backend], Sampler]] = {
    "nearest": nearest_sampler,
    "linear": linear_sampler,
    "cubic": cubic_sampler,
}
