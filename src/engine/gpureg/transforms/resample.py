"""Pulling an image through a map onto a grid."""

from collections.abc import Callable, Sequence
from functools import partial, wraps
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from gpureg.backends import CPU, Array, Backend
from gpureg.errors import InputError
from gpureg.geometry import Grid, Volume
from gpureg.geometry.affines import recentre
from gpureg.geometry.grid import check_kernel_limit
from gpureg.transforms.averaging import Cover
from gpureg.transforms.base import SpatialMap
from gpureg.transforms.chain import centred_on
from gpureg.transforms.slabs import file_order, slabs

WORLD_ORIGIN = (0.0, 0.0, 0.0)

_BRIDGE_SIGMA = 1.0  # voxels


class Sampler(Protocol):
    def __call__(self, points: Array, origin: ArrayLike = WORLD_ORIGIN) -> np.ndarray:
        """An image's values, on the host, at (3, N) points on a backend, counted from `origin`."""


SamplerMaker = Callable[[Volume, float, Backend], Sampler]


def resample(
    volume: Volume,
    spatial_map: SpatialMap,
    grid: Grid,
    interpolation: str = "linear",
    fill: float | Sequence[float] = 0.0,
    backend: Backend = CPU,
    cover: Cover | None = None,
) -> Volume:
    """`out(x) = volume(spatial_map(x))` on `grid`, and `fill` outside the volume, in every frame.

    `nearest` keeps the values and their type; other interpolations give float32. Each frame may
    have its own `fill`. With a `cover`, a voxel that covers several of the volume's is their mean.
    """
    if interpolation not in SAMPLERS:
        raise InputError(f"unknown interpolation {interpolation!r}: choose {', '.join(SAMPLERS)}")
    check_kernel_limit(grid, "the grid to resample onto")
    axes = file_order(grid)
    cover = Cover() if cover is None else Cover(cover.bins, tuple(cover.samples[a] for a in axes))
    spatial_map, target, origin = centred_on(spatial_map.on(backend), grid.reorder(axes))
    dtype = volume.dtype if interpolation == "nearest" else np.dtype(np.float32)
    out = np.empty((volume.frame_count, *target.shape), dtype)

    def values_on(part: Grid, sample: Sampler) -> np.ndarray:
        positions = spatial_map.positions(part, backend)
        return sample(positions.reshape(3, -1), origin).reshape(part.shape)

    for index, outside in enumerate(np.broadcast_to(fill, len(out)).tolist()):
        # Outside a picture that has transparent pixels, it is transparent too.
        outside = 0.0 if index == 3 and volume.opaque() is not None else outside
        sample = SAMPLERS[interpolation](cover.binned(volume.frame(index)), outside, backend)
        for box in slabs(target):
            out[index][box] = cover.mean(target.crop(box), partial(values_on, sample=sample))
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


def _keeping_gaps(make: SamplerMaker) -> SamplerMaker:
    """A voxel that is not finite stays so over its own extent, and no further.

    Interpolation would spread it to its neighbours, and the cubic prefilter along whole lines.
    """

    @wraps(make)
    def make_with_gaps(volume: Volume, fill: float, backend: Backend) -> Sampler:
        volume = _for_kernels(volume)
        has_gaps = volume.dtype.kind == "f" and not _is_finite(volume.data)
        if np.isfinite(fill) and not has_gaps:
            return make(volume, fill, backend)
        volume = volume.with_data(volume.data.astype(np.float32, copy=False))
        nearest = nearest_sampler(volume, fill, backend)
        whole = volume.with_data(_bridged(volume.data)) if has_gaps else volume
        smooth = make(whole, fill if np.isfinite(fill) else 0.0, backend)

        def sample(points: Array, origin: ArrayLike = WORLD_ORIGIN) -> np.ndarray:
            gaps = nearest(points, origin)
            return np.where(np.isfinite(gaps), smooth(points, origin), gaps)

        return sample

    return make_with_gaps


def _is_finite(data: np.ndarray) -> bool:
    return bool(np.isfinite([data.min(), data.max()]).all())


def _bridged(data: np.ndarray) -> np.ndarray:
    """With each gap set to a weighted mean of the finite values near it."""
    known = np.isfinite(data)
    sums, weights = CPU.empty(data.shape), CPU.empty(data.shape)
    CPU.filters.gaussian(CPU.asarray(np.where(known, data, 0)), _BRIDGE_SIGMA, sums)
    CPU.filters.gaussian(CPU.asarray(known), _BRIDGE_SIGMA, weights)
    far = data.mean(where=known, dtype=float) if known.any() else 0.0
    means = np.divide(sums, weights, out=np.full_like(sums, far), where=weights > 1e-12)
    return np.where(known, data, means)


@_keeping_gaps
def linear_sampler(volume: Volume, fill: float, backend: Backend) -> Sampler:
    image, to_voxels = backend.asarray(volume.data), volume.grid.inverse_affine

    def sample(points: Array, origin: ArrayLike = WORLD_ORIGIN) -> np.ndarray:
        values = backend.empty(points.shape[1])
        backend.sampling.sample(image, _from(origin, to_voxels), points, fill, values)
        return backend.to_host(values)

    return sample


@_keeping_gaps
def cubic_sampler(volume: Volume, fill: float, backend: Backend) -> Sampler:
    spline, to_voxels = backend.cubic_sampling.prefilter(volume.data), volume.grid.inverse_affine

    def sample(points: Array, origin: ArrayLike = WORLD_ORIGIN) -> np.ndarray:
        values = backend.empty(points.shape[1])
        backend.cubic_sampling.sample(spline, _from(origin, to_voxels), points, fill, values)
        return backend.to_host(values)

    return sample


def _for_kernels(volume: Volume) -> Volume:
    check_kernel_limit(volume.grid, volume.name or "the image")
    return volume.in_memory_order()


def _from(origin: ArrayLike, to_voxels: np.ndarray) -> np.ndarray:
    return recentre(to_voxels, origin, WORLD_ORIGIN)


SAMPLERS: dict[str, SamplerMaker] = {
    "nearest": nearest_sampler,
    "linear": linear_sampler,
    "cubic": cubic_sampler,
}
