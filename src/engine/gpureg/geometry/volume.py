"""An image and its place in the world."""

from __future__ import annotations

import math
import threading
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from gpureg.errors import InputError
from gpureg.geometry.grid import Box, Grid
from gpureg.geometry.headers import ImageHeader
from gpureg.geometry.intensities import is_grey
from gpureg.geometry.lazy import Index, LazyView, as_view
from gpureg.geometry.units import PIXEL, UNITS, unit_named

_LUMINANCE = np.array([0.2126, 0.7152, 0.0722], np.float32)
_SPACE = "xyz"
_ALL = slice(None)

Source = np.ndarray | LazyView


class Volume:
    """An image: voxel values on a `Grid`, perhaps at several times and in several channels.

    Parameters
    ----------
    data : array-like
        The values. Anything with a shape, a dtype and slicing, such as a Dask or Zarr array or a
        nibabel proxy, is not read until `data` is used, and then only the part that is left after
        `crop`, `frame`, `time_point` and `channel`.
    grid : Grid or array-like, optional
        The grid, or its matrix from voxel indices to RAS millimetres. By default voxels are 1 mm.
    name : str, optional
        What messages call the image.
    rgb : bool, optional
        Whether the channels are red, green, blue and perhaps alpha.
    axes : str, optional
        A letter for each axis of `data`: `x`, `y` and `z` for the grid's first, second and third,
        `t` for time and `c` for channels; or `f` for frames of no stated meaning. By default the
        grid's axes come first, and one more holds the frames or colours.
    unit : str, optional
        The unit in which the image's size was stated, such as "mm" or "µm"; or "pixel" if it has
        none, which is the default without a `grid`. Positions are millimetres whatever it is.
    interval : float, optional
        The seconds from one time point to the next.
    channel_names : sequence of str, optional
        A name for each channel.
    header : ImageHeader, optional
        What its file said of the values, such as their stored type, or that they are vectors.

    Attributes
    ----------
    axes : str
        "xyz", and then the letters of those other axes that are longer than 1.

    Examples
    --------
    >>> film = Volume(np.zeros((10, 2, 48, 64)), axes="tcyx", channel_names=["actin", "nuclei"])
    >>> film.axes, film.shape, film.data.shape
    ('xyztc', (64, 48, 1, 10, 2), (64, 48, 1, 20))
    >>> film.channel("nuclei").time_point(3).shape
    (64, 48, 1)
    """

    __slots__ = (
        "_data", "_loading", "_source",
        "axes", "channel_names", "grid", "header", "interval", "name", "rgb", "unit",
    )  # fmt: skip
    _data: np.ndarray | None
    _source: Source
    axes: str
    grid: Grid

    def __init__(
        self,
        data: ArrayLike,
        grid: Grid | ArrayLike | None = None,
        *,
        name: str = "",
        rgb: bool = False,
        axes: str | None = None,
        unit: str | None = None,
        interval: float | None = None,
        channel_names: Sequence[str] = (),
        header: ImageHeader | None = None,
    ) -> None:
        label, source = name or "an image", as_view(data)
        if source.dtype.kind not in "biuf":
            raise InputError(f"{label} holds {source.dtype} values; it must hold real numbers")
        if axes is None:
            source, axes = _with_default_axes(source, rgb, label)
        self._source, self.axes = _in_order(source, axes.lower(), label)
        self._data, self._loading = None, threading.Lock()
        self.grid = grid if isinstance(grid, Grid) else Grid(self.shape[:3], grid)
        if self.grid.shape != self.shape[:3]:
            raise InputError(f"{label} has shape {self.shape}, but its grid has {self.grid.shape}")
        if rgb and self.axes[3:] not in ("", "c"):
            raise InputError(f"{label} is a series of colour pictures: give them as plain channels")
        if interval is not None and not 0 < interval < math.inf:
            raise InputError(f"{label} cannot have {interval} seconds between its time points")
        if len(channel_names) not in (0, self.channel_count):
            counts = f"{self.channel_count} channels and {len(channel_names)} names for them"
            raise InputError(f"{label} has {counts}")
        self.name, self.rgb = name, rgb and "c" in self.axes
        self.channel_names = tuple(map(str, channel_names))
        self.interval = float(interval) if interval and "t" in self.axes else None
        self.unit = _checked_unit(unit or (PIXEL if grid is None else "mm"))
        self.header = header or ImageHeader()

    def __repr__(self) -> str:
        return f"Volume({self.name!r}, {self.dtype}, {self.grid})"

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(Volume, **self.facts, header=self.header), (self._source, self.grid)

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        data = self.data[:, :, 0] if self.grid.shape[2] == 1 else self.data
        return np.array(data, dtype, copy=copy)

    @property
    def data(self) -> np.ndarray:
        """The values as a NumPy array; a lazy source is read the first time.

        It has the grid's three axes, even for a 2D image (`numpy.asarray(volume)` drops the third
        again), and a fourth if there are several frames. Time points and channels share the
        fourth, and the last of `axes` changes fastest along it.
        """
        with self._loading:
            if self._data is None:
                values = np.asarray(self._source)
                self._data = values.reshape(*values.shape[:3], -1) if values.ndim > 4 else values
                self._source = self._data.reshape(values.shape) if values.ndim > 4 else values
            return self._data

    @data.setter
    def data(self, data: np.ndarray) -> None:
        other = self.with_data(data, Grid(np.shape(data)[:3]))
        self._data, self._source, self.axes = None, other._source, other.axes
        self.interval, self.channel_names = other.interval, other.channel_names
        self.header = other.header

    @property
    def facts(self) -> dict[str, Any]:
        """The keyword arguments that make a `Volume` like this one from values of its `shape`."""
        names = "name", "rgb", "axes", "unit", "interval", "channel_names"
        return {name: getattr(self, name) for name in names}

    @property
    def is_lazy(self) -> bool:
        """Whether the values are yet to be read."""
        return isinstance(self._source, LazyView)

    @property
    def shape(self) -> tuple[int, ...]:
        """The length of each of `axes`."""
        return self._source.shape

    @property
    def dtype(self) -> np.dtype:
        """The type of the values."""
        return self._source.dtype

    @property
    def frame_count(self) -> int:
        """How many values a voxel has: one for each channel at each time point."""
        return math.prod(self.shape[3:])

    @property
    def time_count(self) -> int:
        """The number of time points, which is 1 without a time axis."""
        return self._length("t")

    @property
    def channel_count(self) -> int:
        """The number of channels or colours, which is 1 without a channel axis."""
        return self._length("c")

    def frame(self, index: int) -> Volume:
        """The 3D or 2D image at `index`, from 0, along the fourth axis of `data`."""
        self._check_index(index, self.frame_count, "frames")
        indices = map(int, np.unravel_index(index, self.shape[3:]))
        return self._picked(dict(zip(self.axes[3:], indices, strict=True)))

    def time_point(self, index: int) -> Volume:
        """Every channel at the time point `index`, from 0."""
        self._check_index(index, self.time_count, "time points")
        return self._picked({"t": index})

    def channel(self, which: int | str) -> Volume:
        """One channel at every time point; `which` is its name, or its index from 0."""
        if isinstance(which, str):
            if which not in self.channel_names:
                known = ", ".join(self.channel_names) or "no names"
                raise InputError(
                    f"{self.name or 'the image'} has no channel {which!r}: it has {known}"
                )
            which = self.channel_names.index(which)
        self._check_index(which, self.channel_count, "channels")
        return self._picked({"c": which})

    def grey(self) -> Volume:
        """A colour picture's luminance. Any other volume is returned as it is."""
        if not self.rgb:
            return self
        colours = self.data[..., :3]
        # A grey picture with alpha is held in colour. Its values, maybe label ids, must not move.
        if self.frame_count == 4 and is_grey(colours):
            return self.with_data(colours[..., 0])
        return self.with_data(colours @ _LUMINANCE)

    def opaque(self) -> np.ndarray | None:
        """The mask of a picture's pixels that are not wholly transparent; `None` if none is."""
        if not self.rgb or self.frame_count != 4:
            return None
        mask = self.data[..., 3] > 0
        return None if mask.all() else mask

    def with_data(self, data: np.ndarray, grid: Grid | None = None) -> Volume:
        """A volume like this one with other values, of which its `header` no longer speaks.

        Parameters
        ----------
        data : numpy.ndarray
            The values. With as many frames as before, they keep their time and channel axes.
        grid : Grid, optional
            Their grid, if it is not this volume's.
        """
        grid, frames = grid or self.grid, data.shape[3:]
        if data.ndim < 3 or frames not in (self.shape[3:], (self.frame_count,)):
            rgb = self.rgb and data.ndim == 4
            return Volume(data, grid, name=self.name, rgb=rgb, unit=self.unit)
        header = self.header if data is self._data else None
        if frames != self.shape[3:]:
            data = np.reshape(data, (*data.shape[:3], *self.shape[3:]))
        return Volume(data, grid, **self.facts, header=header)

    def with_header(self, header: ImageHeader) -> Volume:
        """A view of the same values with another `header`."""
        return Volume(self._source, self.grid, **self.facts, header=header)

    def crop(self, box: Box) -> Volume:
        """A view of the voxels in `box`: a slice with a start and a stop for each axis in space."""
        source, grid = self._source[tuple(box)], self.grid.crop(box)
        return Volume(source, grid, **self.facts, header=self.header)

    def reorder(self, axes: Sequence[int], flips: Sequence[bool] = (False,) * 3) -> Volume:
        """A view of the same voxels in another storage order; see `Grid.reorder`."""
        source = self._source.transpose(*axes, *range(3, len(self.axes)))
        source = source[tuple(slice(None, None, -1 if flip else 1) for flip in flips)]
        header = self.header
        if header.components:  # those that followed the voxel axes stay as they are
            components = replace(header.components, axes=header.components.axes_on(self.grid))
            header = replace(header, components=components)
        return Volume(source, self.grid.reorder(axes, flips), **self.facts, header=header)

    def canonical(self) -> Volume:
        """A view in the order of `Grid.canonical_order`."""
        return self.reorder(*self.grid.canonical_order())

    def in_memory_order(self) -> Volume:
        """A view whose last axis is the one along which the voxels are adjacent in memory."""
        strides, shape = self.data.strides, self.grid.shape
        return self.reorder(sorted(range(3), key=lambda a: (shape[a] > 1, -abs(strides[a]))))

    def _length(self, axis: str) -> int:
        return self.shape[self.axes.index(axis)] if axis in self.axes else 1

    def _check_index(self, index: int, count: int, things: str) -> None:
        if not 0 <= index < count:
            raise InputError(f"{self.name or 'the image'} has {things} 0 to {count - 1}")

    def _picked(self, indices: dict[str, int]) -> Volume:
        facts = self.facts
        facts["axes"] = "".join(axis for axis in self.axes if axis not in indices)
        if (channel := indices.get("c")) is not None:
            facts |= {"rgb": False, "channel_names": self.channel_names[channel : channel + 1]}
        source = self._source[tuple(indices.get(axis, _ALL) for axis in self.axes)]
        header = self.header
        if header.components and source.shape != self.shape:
            header = replace(header, components=None, fields={})
        return Volume(source, self.grid, **facts, header=header)


def _with_default_axes(source: Source, rgb: bool, label: str) -> tuple[Source, str]:
    if source.ndim == (3 if rgb else 2):
        source = source[_ALL, _ALL, None]
    if source.ndim > 3:
        source = source[_ALL, _ALL, _ALL, *(0 if n == 1 else _ALL for n in source.shape[3:])]
    if source.ndim not in (3, 4) or 0 in source.shape:
        raise InputError(f"{label} has shape {source.shape}; it must be 2D, 3D or a series")
    return source, (_SPACE + ("c" if rgb else "f"))[: source.ndim]


def _in_order(source: Source, axes: str, label: str) -> tuple[Source, str]:
    """With x, y and z first, and without other axes of length 1."""
    others = [axis for axis in axes if axis not in _SPACE]
    is_known = "".join(others) in ("", "f", "t", "c", "tc", "ct") and {"x", "y"} <= set(axes)
    if not is_known or not len(set(axes)) == len(axes) == source.ndim:
        raise InputError(
            f"{label} has shape {source.shape}, which does not fit the axes {axes!r}: name each "
            "axis once, with x, y and perhaps z, t and c",
            "axes",
        )
    if 0 in source.shape:
        raise InputError(f"{label} has shape {source.shape}; it must be 2D, 3D or a series")
    lengths = dict(zip(axes, source.shape, strict=True))
    kept = _SPACE + "".join(axis for axis in others if lengths[axis] > 1)
    if kept == axes:
        return source, axes
    source = source.transpose(*(axes.index(axis) for axis in (*_SPACE, *others) if axis in axes))
    key: list[Index] = [_ALL if axis in axes else None for axis in _SPACE]
    return source[*key, *(_ALL if axis in kept else 0 for axis in others)], kept


def _checked_unit(spelling: str) -> str:
    unit = spelling if spelling == PIXEL or spelling in UNITS else unit_named(spelling)
    if unit is None:
        raise InputError(f"unknown unit {spelling!r}: choose {', '.join(UNITS)} or {PIXEL}", "unit")
    return unit
