"""Views of an array that is not in memory, which read nothing until their values are asked for."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from gpureg.errors import InputError

Index = int | slice | None


@dataclass(frozen=True, eq=False)
class LazyView:
    """A part of `source`, with its axes in any order and direction.

    The source is only ever asked for one ascending slice an axis, which Dask, Zarr, HDF5 and
    nibabel's proxies all understand. `ranges` has the indices wanted along each of its axes.
    `order` has the source's axis for each of the view's, or `None` for an added axis of length 1.
    """

    source: Any
    dtype: np.dtype
    ranges: tuple[range, ...]
    order: tuple[int | None, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(1 if axis is None else len(self.ranges[axis]) for axis in self.order)

    @property
    def ndim(self) -> int:
        return len(self.order)

    def __getitem__(self, key: tuple[Index, ...]) -> LazyView:
        """As NumPy's, for whole numbers, slices and `None`."""
        ranges, remaining = list(self.ranges), list(self.order)
        order: list[int | None] = []
        for index in key:
            axis = None if index is None else remaining.pop(0)
            if index is None or isinstance(index, slice):
                order.append(axis)
            if index is None:
                continue
            chosen = (range(1) if axis is None else ranges[axis])[index]
            if axis is not None:
                ranges[axis] = chosen if isinstance(chosen, range) else range(chosen, chosen + 1)
        return replace(self, ranges=tuple(ranges), order=(*order, *remaining))

    def transpose(self, *axes: int) -> LazyView:
        return replace(self, order=tuple(self.order[axis] for axis in axes))

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        rising = [part if part.step > 0 else part[::-1] for part in self.ranges]
        block = np.asarray(self.source[tuple(slice(r[0], r[-1] + 1, r.step) for r in rising)])
        if block.shape != (expected := tuple(map(len, rising))):
            raise InputError(
                f"an array gave a block shaped {block.shape} when asked for {expected}"
            )
        block = block[tuple(slice(None, None, -1 if r.step < 0 else 1) for r in self.ranges)]
        kept = [axis for axis in self.order if axis is not None]
        block = np.moveaxis(block, kept, range(len(kept))).reshape(self.shape)
        return np.array(block, dtype or block.dtype.newbyteorder("="), copy=None)


def as_view(data: Any) -> np.ndarray | LazyView:
    """Anything with a shape, a type and slicing stays unread; the rest becomes a NumPy array."""
    if isinstance(data, LazyView):
        return data
    if isinstance(data, np.ndarray) or not _is_sliceable(data):
        array = np.asarray(data)
        if array.dtype.isnative:
            return array
        if not isinstance(data, np.memmap):
            return array.astype(array.dtype.newbyteorder("="))
    dtype, ndim = np.dtype(data.dtype), len(data.shape)
    # A nibabel proxy states the type in its file, and gives another once it has scaled the values.
    if (getattr(data, "slope", 1), getattr(data, "inter", 0)) != (1, 0):
        dtype = np.asarray(data[(slice(0, 1),) * ndim]).dtype
    return LazyView(data, dtype.newbyteorder("="), tuple(map(range, data.shape)), (*range(ndim),))


def _is_sliceable(data: Any) -> bool:
    """False too for a tensor with types of its own, and a Dask array of unknown lengths."""
    try:
        np.dtype(data.dtype)
        known = all(isinstance(length, int | np.integer) for length in data.shape)
    except (AttributeError, TypeError):
        return False
    return known and hasattr(data, "__getitem__")
