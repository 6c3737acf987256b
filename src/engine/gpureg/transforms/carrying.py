"""Carrying an image as its values need: labels, colours, masses, vectors and tensors."""

from dataclasses import replace

import numpy as np

from gpureg.backends import Backend
from gpureg.errors import InputError, warn
from gpureg.geometry import Grid, Volume
from gpureg.geometry.grid import check_kernel_limit
from gpureg.geometry.intensities import bounding_box, fill_value, grow_box
from gpureg.transforms.averaging import Cover
from gpureg.transforms.base import SpatialMap
from gpureg.transforms.measures import jacobian
from gpureg.transforms.resample import resample
from gpureg.transforms.turning import fsl_axes, stated_components, turn

_IDS_SHOWN = 10


def carry_image(
    volume: Volume,
    spatial_map: SpatialMap,
    grid: Grid,
    backend: Backend,
    *,
    labels: bool,
    interpolation: str,
    fill: float | None,
    modulate: bool,
    antialias: bool,
    holds: str | None,
) -> Volume:
    """The options are those of `Transform.apply`."""
    check_kernel_limit(volume.grid, volume.name or "the image")
    header = volume.header
    components = header.components if holds is None else stated_components(holds, volume)
    labels = labels or (header.is_labels and not modulate)
    interpolation = "nearest" if labels else interpolation
    fills = _fills(volume, 0.0 if fill is None and (labels or components) else fill)
    if interpolation == "nearest" or volume.rgb:
        _check_fill(fill, volume.dtype)
    is_averaged = antialias and interpolation != "nearest"
    cover = Cover.of(volume.grid, spatial_map, grid) if is_averaged else Cover()
    needs_margins = interpolation == "cubic" or max(cover.bins) > 1
    content = volume if needs_margins else _without_margins(volume, fills[0])
    with backend.in_use():
        carried = resample(content, spatial_map, grid, interpolation, fills, backend, cover)
        growth = jacobian(spatial_map, grid, backend) if modulate else None
    if interpolation == "cubic":
        _clip_ringing(carried.data, volume, fills)
    if labels and not components:
        _warn_of_lost_labels(content, carried)
    if components or modulate:
        carried = carried.with_data(_as_floats(carried.data))
        header = replace(header, stored_type=None, limits=None, is_labels=False)
    if components:
        axes_on = components.axes_on if holds is None else fsl_axes
        turn(carried, spatial_map, components, (axes_on(volume.grid), axes_on(grid)))
    if growth is not None:
        # A field that has taken in a mirror is negative throughout.
        growth *= -1 if growth.sum(dtype=float) < 0 else 1
        np.multiply(carried.data.T, growth.T, out=carried.data.T)
    return carried.with_header(header)


def _fills(volume: Volume, fill: float | None) -> list[float]:
    """Each colour or channel has its own background; the time points of a series share one."""
    if fill is None and "c" in volume.axes:
        data, axis = volume.data.reshape(volume.shape), volume.axes.index("c")
        fills = [fill_value(channel) for channel in np.moveaxis(data, axis, 0)]
        return [fills[place[axis - 3]] for place in np.ndindex(volume.shape[3:])]
    return [fill_value(volume.data) if fill is None else fill] * volume.frame_count


def _check_fill(fill: float | None, dtype: np.dtype) -> None:
    if fill is not None and dtype.kind != "f":
        low, high = (0, 1) if dtype.kind == "b" else (np.iinfo(dtype).min, np.iinfo(dtype).max)
        if not low <= fill <= high:
            raise InputError(f"the fill {fill:g} does not fit the image's type, {dtype}", "fill")


def _without_margins(volume: Volume, fill: float) -> Volume:
    """Margins that hold only `fill` give the same values when they are cut, and sooner."""
    # Comparing integers with a float would convert the whole image.
    value = int(fill) if fill % 1 == 0 and abs(fill) < 2**31 else fill
    box = bounding_box(volume.data != value) if volume.frame_count == 1 else None
    return volume if box is None else volume.crop(grow_box(box, 1, volume.grid.shape))


def _as_floats(data: np.ndarray) -> np.ndarray:
    return data.astype(np.result_type(data, np.float32), copy=False)


def _clip_ringing(data: np.ndarray, source: Volume, fills: list[float]) -> None:
    """What was stored as whole numbers stays within its range, so that it can be again."""
    if data.dtype.kind == "f" and (source.dtype.kind != "f" or source.header.limits):
        ends = [np.nanmin(source.data), np.nanmax(source.data), *fills]
        np.clip(data, np.float32(np.nanmin(ends)), np.float32(np.nanmax(ends)), out=data)


def _warn_of_lost_labels(before: Volume, after: Volume) -> None:
    if before.rgb:
        return
    lost = np.setdiff1d(_ids(before.data), _ids(after.data))
    if len(lost := lost[np.isfinite(lost) & (lost != 0)]):
        ids = ", ".join(str(id).removesuffix(".0") for id in lost[:_IDS_SHOWN])
        more = f" and {len(lost) - _IDS_SHOWN} more" if len(lost) > _IDS_SHOWN else ""
        warn(
            f"{before.name or 'the label map'} loses the label{'s' * (len(lost) > 1)} {ids}{more}, "
            "outside the new grid or between its voxels: use a larger or finer reference, or "
            "carry single voxels as points"
        )


def _ids(labels: np.ndarray) -> np.ndarray:
    """Only the first voxel of each run is sorted."""
    flat = labels.ravel("K")
    return np.unique(np.append(flat[1:][flat[1:] != flat[:-1]], flat[0]))
