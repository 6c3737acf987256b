"""An input image made fit for a metric: checked, masked, cropped, and scaled from 0 to 1."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from gpureg.backends import Array, Backend
from gpureg.errors import InputError, warn
from gpureg.geometry import Box, Grid, Volume
from gpureg.geometry.intensities import background_value, bounding_box, grow_box, thinned
from gpureg.problem.pyramid import ScaledImage
from gpureg.transforms.affine import Affine
from gpureg.transforms.resample import resample

MARGIN = 6
"""Voxels kept round the foreground."""

_PERCENTILES = (0.2, 99.8)
_MIN_SIDE = 3
# A window that is a smaller share of another is in another unit, as a probability beside a percent.
_NARROWEST = 0.05


class ConstantImageError(InputError):
    """There is nothing to match in an image."""


class PreparedImage:
    """A volume in canonical order, with its mask, foreground and intensity window.

    `mask` leaves out what the user's mask does, and NaN, infinite and transparent voxels. Their
    values are overwritten here, so nothing further on can depend on them.

    `role` is "fixed" or "moving". Preparing an image checks it, so bad input fails before any work.
    """

    def __init__(self, volume: Volume, mask: Volume | None, role: str) -> None:
        self.role = role
        self.label = f"the {role} image" + (f" {volume.name}" if volume.name else "")
        self.volume = self._single_frame(volume).canonical()
        self.grid = self.volume.grid
        self.mask = self._usable_voxels(volume, mask)
        self.background = self._erase_masked()
        self.foreground_box = self._find_foreground()
        self.window = self._find_window()
        self._images: dict[tuple[Grid, Backend], ScaledImage] = {}
        self.findings: dict[object, Any] = {}
        """What searches have found with this as their fixed image, so that none is repeated."""

    @cached_property
    def known_box(self) -> Box:
        """Round the mask, or else the whole image."""
        whole = tuple(slice(0, length) for length in self.grid.shape)
        return whole if self.mask is None else bounding_box(self.mask) or whole

    @property
    def region(self) -> Box:
        """The foreground and its margin."""
        return grow_box(self.foreground_box, MARGIN, self.grid.shape)

    def image(self, backend: Backend, box: Box | None = None) -> ScaledImage:
        """The scaled voxels of `box`, by default `region`, on a backend."""
        box = box or self.region
        grid = self.grid.crop(box)
        if (grid, backend) not in self._images:
            self._images.clear()
            has_gaps = self.mask is not None and not self.mask[box].all()
            weight = backend.asarray(self.mask[box]) if self.mask is not None and has_gaps else None
            image = ScaledImage(backend, grid, self._scaled_on(backend, box), weight, self.grid)
            self._images[grid, backend] = image.filled_in()
        return self._images[grid, backend]

    def scaled(self, values: np.ndarray) -> np.ndarray:
        """A few values as `image` has them."""
        low, high = self.window
        # Large offsets and 64-bit ranges would be lost by converting to float32 first.
        return np.clip((values.astype(np.float64) - low) / (high - low), 0, 1).astype(np.float32)

    @cached_property
    def mass(self) -> tuple[np.ndarray, np.ndarray]:
        """World points spread over the foreground, and how far each is from the background."""
        box = thinned(self.foreground_box, 20_000)
        values = self.scaled(self.volume.data[box])
        if self.background is not None:
            values = np.abs(values - self.scaled(np.array([self.background])))
        if self.mask is not None:
            values *= self.mask[box]
        indices = np.argwhere(values > 0)
        if not len(indices):
            return self.grid.crop(self.foreground_box).corners(), np.ones(8)
        return self.grid.crop(box).to_world(indices), values[values > 0]

    @cached_property
    def centre_of_mass(self) -> np.ndarray:
        points, masses = self.mass
        return masses @ points / masses.sum(dtype=float)

    def _scaled_on(self, backend: Backend, box: Box) -> Array:
        """The voxels travel in the order of memory, and the backend puts them in ours."""
        source, window = self.volume.data[box], self.window
        if not np.can_cast(source.dtype, np.float32):
            source, window = self.scaled(source), (0.0, 1.0)
        backward = tuple(axis for axis, step in enumerate(source.strides) if step < 0)
        copy = np.flip(source, backward).astype(np.float32, order="K")
        view, out = np.flip(copy, backward), backend.empty(source.shape)
        depth, height, width = (step // copy.itemsize for step in view.strides)
        first = (view.ctypes.data - copy.ctypes.data) // copy.itemsize
        flat = backend.asarray(copy.ravel("K"))
        backend.intensities.rescale(flat, first, (depth, height, width), window, out)
        return out

    def _single_frame(self, volume: Volume) -> Volume:
        volume = volume.grey()
        if volume.frame_count > 1:
            raise InputError(
                f"{self.label} is a series of {volume.frame_count} frames: pick one with "
                f"--{self.role}-frame, or {self.role}_frame in Python",
                self.role,
            )
        if sorted(volume.grid.shape)[1] < _MIN_SIDE:
            raise InputError(f"{self.label} is too small: {volume.grid.shape}", self.role)
        return volume

    def _usable_voxels(self, given: Volume, mask: Volume | None) -> np.ndarray | None:
        usable = None if mask is None else self._on_own_grid(mask)
        if (opaque := given.opaque()) is not None:
            opaque = Volume(opaque, given.grid).canonical().data
            usable = opaque if usable is None else usable & opaque
            if not usable.any():
                raise InputError(f"{self.label} is wholly transparent", self.role)
        data = self.volume.data
        if data.dtype.kind != "f" or (finite := np.isfinite(data)).all():
            return usable
        if count := np.count_nonzero(~finite if usable is None else usable & ~finite):
            usable = finite if usable is None else usable & finite
            if not usable.any():
                raise InputError(f"{self.label} has no finite values", self.role)
            warn(
                f"{self.label} has {count} NaN or infinite voxels, which are left out of the metric"
            )
        return usable

    def _on_own_grid(self, mask: Volume) -> np.ndarray:
        field = f"{self.role}_mask"
        label = f"the {self.role} mask" + (f" {mask.name}" if mask.name else "")
        mask = mask.grey().frame(0)
        inside = mask.with_data((mask.data != 0) & np.isfinite(mask.data)).canonical()
        if not inside.data.any():
            raise InputError(f"{label} is empty", field)
        if inside.grid != self.grid:
            inside = resample(inside, Affine(), self.grid, "nearest")
        if not inside.data.any():
            raise InputError(f"{label} lies outside {self.label}", field)
        return inside.data

    def _erase_masked(self) -> float | None:
        """Give masked voxels one value from inside the mask, and return the background."""
        data, mask = self.volume.data, self.mask
        if mask is None:
            return background_value(data)
        background = background_value(np.where(mask, data, np.nan))
        filler = data[np.unravel_index(mask.argmax(), mask.shape)]
        filler = filler if background is None else data.dtype.type(background)
        self.volume = self.volume.with_data(np.where(mask, data, filler))
        return background

    def _find_foreground(self) -> Box:
        data = self.volume.data
        if self.background is None:
            return self.known_box
        return bounding_box(data != data.dtype.type(self.background)) or self.known_box

    def _find_window(self) -> tuple[float, float]:
        """The values that become 0 and 1. Percentiles keep a hot voxel from setting the scale."""
        for box in thinned(self.region), self.region:
            values = self.volume.data[box]
            values = values.ravel("K") if self.mask is None else values[self.mask[box]]
            if not values.size:
                continue
            values = _without_padding(
                np.sort(values.view("u1") if values.dtype == bool else values)
            )
            content = values if self.background is None else values[values != self.background]
            if not content.size:
                continue
            low, high = _percentiles(content)
            if self.background is not None and content.size < values.size:
                low, high = min(low, self.background), max(high, self.background)
            if low == high:
                low, high = float(values[0]), float(values[-1])
            if low < high:
                return low, high
        where = "" if self.mask is None else " inside its mask"
        raise ConstantImageError(
            f"{self.label} is constant{where}, so there is nothing to match", self.role
        )


def _percentiles(ordered: np.ndarray) -> list[float]:
    places = np.array(_PERCENTILES) / 100 * (ordered.size - 1)
    below, above = (ordered[near(places).astype(int)].astype(float) for near in (np.floor, np.ceil))
    return (below + (above - below) * (places % 1)).tolist()


def _without_padding(ordered: np.ndarray) -> np.ndarray:
    """Drop a lowest value that stands far below other negative ones, as CT's padding does."""
    rest = ordered[np.searchsorted(ordered, ordered[0], "right") :]
    if rest.size and ordered[0] < 1.5 * _percentiles(rest)[0] < 0 and rest[0] < rest[-1]:
        return rest
    return ordered


def brightness_line(fixed: PreparedImage, moving: PreparedImage) -> tuple[float, float]:
    """The gain and offset from a scaled fixed value to the scaled moving value of equal brightness.

    Whole images fill their windows alike. A mask may hide an image's darkest or brightest part:
    where one window then lies within the other, the images are taken to be in the same unit.
    """
    for inner, outer in (fixed, moving), (moving, fixed):
        low, high = (np.array(inner.window) - outer.window[0]) / np.ptp(outer.window)
        if inner.mask is not None and low > -0.05 and high < 1.05 and high - low > _NARROWEST:
            width = float(np.ptp(moving.window))
            return float(np.ptp(fixed.window)) / width, (fixed.window[0] - moving.window[0]) / width
    return 1.0, 0.0
