"""An image layer as a series of frames, and the same layer with their motion taken out."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from napari.layers import Image, Layer

from gpureg.errors import InputError
from gpureg.geometry import Volume
from gpureg.geometry.channels import stored_axes, with_axes
from gpureg.geometry.lazy import LazyView
from gpureg.geometry.units import PIXEL, UNITS, unit_named
from gpureg.io.lps import picture_affine
from gpureg.series.motion import FrameMotion
from napari_gpureg.layers.items import is_input
from napari_gpureg.layers.layer_data import LayerData, layer_data, on_display_grid
from napari_gpureg.layers.source import fingerprint, source_of
from napari_gpureg.layers.space import Space

_AXES = {3: ("tyx",), 4: ("tzyx", "tcyx"), 5: ("tzcyx", "tczyx")}
_LOOK = "colormap", "contrast_limits", "gamma"


def is_film(layer: Layer) -> bool:
    return isinstance(layer, Image) and is_input(layer) and not layer.rgb and bool(axes_for(layer))


def axes_for(layer: Image) -> tuple[str, ...]:
    """What a layer's axes may be, the likeliest first. There is no choice if its file said."""
    if (volume := _volume_of(layer)) is None:
        return _AXES.get(layer.ndim, ())
    stored = stored_axes(volume)
    if "t" in stored:
        return (stored,)
    # Only a picture's pages may be time points; a scan's slices are slices.
    source = source_of(layer)
    certain = set(stored) & set("cz" if source and source.is_oriented else "c")
    options = _AXES.get(len(stored), ())
    return tuple(axes for axes in options if all(axes.find(a) == stored.find(a) for a in certain))


def channels_of(layer: Image, axes: str) -> list[str]:
    """A name for each channel that a layer has, if these are its axes."""
    if "c" not in axes:
        return []
    if (volume := _volume_of(layer)) is None:
        return [f"Channel {n}" for n in range(_data_of(layer).shape[axes.index("c")])]
    volume = with_axes(volume, axes)
    names = volume.channel_names or [""] * volume.channel_count
    return [name or f"Channel {number}" for number, name in enumerate(names)]


class Film:
    """The layer's first axis counts time points. In one that gpureg read, it counts channels too.

    `replacement` is set where such a layer shows its time points as slices, and so must be made
    anew before it can play.
    """

    def __init__(self, layer: Image, axes: str) -> None:
        self.axes, self.replacement = axes, None
        if (read := _volume_of(layer)) is None:
            self._is_plain, self.volume = True, _as_volume(layer, axes)
            self.shape = tuple(_data_of(layer).shape)
            return
        self._is_plain, self.volume = False, read if "t" in read.axes else with_axes(read, axes)
        self._grid = Space.of(self.volume.grid).display_grid(self.volume.grid)
        self.shape = self.volume.frame_count, *self._grid.shape[-self.volume.grid.ndim :]
        if self.volume.grid != read.grid:
            self.replacement = self._remade(layer)

    def time_at(self, index: int) -> int:
        """The time point at an index along the layer's first axis."""
        if self._is_plain:
            return index
        return int(np.unravel_index(index, self.volume.shape[3:])[self.volume.axes.index("t") - 3])

    def index_of(self, time: int, now: int) -> int:
        """The index of a time point, in the channel that the index `now` has."""
        if self._is_plain:
            return time
        place = [int(index) for index in np.unravel_index(now, self.volume.shape[3:])]
        place[self.volume.axes.index("t") - 3] = time
        return int(np.ravel_multi_index(place, self.volume.shape[3:]))

    def shown(self, index: int, motion: FrameMotion | None) -> np.ndarray:
        """What the layer has at an index along its first axis, once it has been carried."""
        frame = self.volume.time_point(index) if self._is_plain else self.volume.frame(index)
        if motion is not None:
            frame = motion.transform.apply(
                frame, reference=frame.grid, interpolation="cubic", backend="cpu"
            )
        if not self._is_plain:
            return on_display_grid(frame, self._grid, labels=False).reshape(self.shape[1:])
        order = sorted(range(len(frame.axes)), key=lambda axis: self.axes.find(frame.axes[axis]))
        return frame.data.transpose(order).reshape(self.shape[1:])

    def aligned(self, layer: Image, frames: Mapping[int, FrameMotion]) -> Image:
        """A layer like `layer`. It resamples the frame on show, so `frames` may still grow."""
        ranges = tuple(map(range, self.shape))
        data = _LayerView(_Aligned(self, frames), np.dtype("f4"), ranges, (*range(len(ranges)),))
        names = "scale", "translate", "rotate", "shear", "affine", "units", *_LOOK
        options = {name: getattr(layer, name) for name in names}
        options["affine"], options["colormap"] = (
            layer.affine.affine_matrix,
            layer.colormap.model_dump(),
        )
        return Image(data, name=f"{layer.name} aligned", rgb=False, multiscale=False, **options)

    def _remade(self, layer: Image) -> LayerData:
        source = source_of(layer)
        assert source is not None
        origin: dict[str, Any] = {"path": source.path, "is_oriented": source.is_oriented}
        data, options, kind = layer_data(self.volume, name=layer.name, **origin)
        return data, options | {"contrast_limits": layer.contrast_limits}, kind


class _Aligned:
    """The newest frame is kept, since moving through its slices asks for it again."""

    def __init__(self, film: Film, frames: Mapping[int, FrameMotion]) -> None:
        self._film, self._frames = film, frames
        self._newest: tuple[int, FrameMotion | None, np.ndarray] | None = None

    def __getitem__(self, key: tuple[slice, ...]) -> np.ndarray:
        indices = range(self._film.shape[0])[key[0]]
        return np.stack([self._frame(index)[key[1:]] for index in indices], dtype=np.float32)

    def _frame(self, index: int) -> np.ndarray:
        motion, newest = self._frames.get(self._film.time_at(index)), self._newest
        if newest is None or newest[0] != index or newest[1] is not motion:
            newest = self._newest = index, motion, self._film.shown(index, motion)
        return newest[2]


class _LayerView(LazyView):
    """With the little more that napari asks of an array."""

    @property
    def size(self) -> int:
        return int(np.prod(self.shape))

    def __getitem__(self, key: Any) -> LazyView:
        return super().__getitem__(key if isinstance(key, tuple) else (key,))


def _data_of(layer: Image) -> Any:
    return layer.data[0] if layer.multiscale else layer.data


def _volume_of(layer: Image) -> Volume | None:
    """That from which the layer was made, if the layer still holds it."""
    source = source_of(layer)
    if source is None or source.fingerprint != fingerprint(_data_of(layer), editable=False):
        return None
    return source.item if isinstance(source.item, Volume) else None


def _as_volume(layer: Image, axes: str) -> Volume:
    """Nothing is read, so a Dask or Zarr array streams."""
    units = [unit_named(str(unit)) for unit in layer.units]
    sizes = {
        axis: abs(float(scale)) * UNITS[unit or "mm"]
        for axis, scale, unit in zip(axes, layer.scale, units, strict=True)
    }
    affine = picture_affine([sizes["x"], sizes["y"], sizes.get("z", sizes["x"])])
    seconds = layer.scale[0] * layer.units[0]
    interval = float(seconds.to("s").magnitude) if seconds.is_compatible_with("s") else None
    unit = units[-1] or PIXEL
    volume = Volume(
        _data_of(layer), affine, name=layer.name, axes=axes, unit=unit, interval=interval
    )
    if volume.time_count < 2:
        raise InputError(f"{layer.name} has one time point along its first axis")
    return volume
