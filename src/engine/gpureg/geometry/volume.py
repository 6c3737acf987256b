"""An image and its place in the world."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from gpureg.errors import InputError
from gpureg.geometry.grid import Box, Grid

_LUMINANCE = np.array([0.2126, 0.7152, 0.0722], np.float32)


class Volume:
    """Voxel values on a `Grid`.

    `data` has the grid's three axes, and a fourth for the frames of a series or, with `rgb`, for
    colours. A 2D array gains a third axis of length 1; `numpy.asarray(volume)` drops it again.
    `grid` may be a voxel-to-world matrix; without it voxels are 1 mm. `name` is used in messages.
    """

    __slots__ = ("data", "grid", "name", "rgb")
    data: np.ndarray
    grid: Grid

    def __init__(
        self,
        data: ArrayLike,
        grid: Grid | ArrayLike | None = None,
        *,
        name: str = "",
        rgb: bool = False,
    ) -> None:
        label = name or "an image"
        data = np.asarray(data)
        if data.dtype.kind not in "biuf":
            raise InputError(f"{label} holds {data.dtype} values; it must hold real numbers")
        if not data.dtype.isnative:
            data = data.astype(data.dtype.newbyteorder("="))
        if data.ndim == (3 if rgb else 2):
            data = data[:, :, np.newaxis]
        data = data.squeeze(tuple(axis for axis in range(3, data.ndim) if data.shape[axis] == 1))
        if data.ndim not in (3, 4) or data.size == 0:
            raise InputError(f"{label} has shape {data.shape}; it must be 2D, 3D or a series")
        self.grid = grid if isinstance(grid, Grid) else Grid(data.shape[:3], grid)
        if self.grid.shape != data.shape[:3]:
            raise InputError(f"{label} has shape {data.shape}, but its grid has {self.grid.shape}")
        self.data, self.name, self.rgb = data, name, rgb

    def __repr__(self) -> str:
        return f"Volume({self.name!r}, {self.data.dtype}, {self.grid})"

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        data = self.data[:, :, 0] if self.grid.shape[2] == 1 else self.data
        return np.array(data, dtype, copy=copy)

    @property
    def frame_count(self) -> int:
        return self.data.shape[3] if self.data.ndim == 4 else 1

    def frame(self, index: int) -> Volume:
        """One frame of a series, or one colour of a picture."""
        if not 0 <= index < self.frame_count:
            raise InputError(f"{self.name or 'the image'} has frames 0 to {self.frame_count - 1}")
        data = self.data[..., index] if self.data.ndim == 4 else self.data
        return Volume(data, self.grid, name=self.name)

    def grey(self) -> Volume:
        """A colour picture's luminance. Any other volume is returned as it is."""
        if not self.rgb:
            return self
        return Volume(self.data[..., :3] @ _LUMINANCE, self.grid, name=self.name)

    def opaque(self) -> np.ndarray | None:
        """Which pixels of a picture are not wholly transparent; `None` if that is all of them."""
        if not self.rgb or self.frame_count != 4:
            return None
        mask = self.data[..., 3] > 0
        return None if mask.all() else mask

    def with_data(self, data: np.ndarray, grid: Grid | None = None) -> Volume:
        rgb = self.rgb and data.ndim == 4
        return Volume(data, grid or self.grid, name=self.name, rgb=rgb)

    def crop(self, box: Box) -> Volume:
        return self.with_data(self.data[box], self.grid.crop(box))

    def reorder(self, axes: Sequence[int], flips: Sequence[bool] = (False,) * 3) -> Volume:
        """A view of the same voxels in another storage order; see `Grid.reorder`."""
        data = self.data.transpose(*axes, *range(3, self.data.ndim))
        data = np.flip(data, tuple(axis for axis in range(3) if flips[axis]))
        return self.with_data(data, self.grid.reorder(axes, flips))

    def canonical(self) -> Volume:
        """A view in the order of `Grid.canonical_order`."""
        return self.reorder(*self.grid.canonical_order())

    def in_memory_order(self) -> Volume:
        """A view whose last axis is the one along which the voxels are adjacent in memory."""
        strides, shape = self.data.strides, self.grid.shape
        return self.reorder(sorted(range(3), key=lambda a: (shape[a] > 1, -abs(strides[a]))))
