"""An input image made fit for a metric: checked, cropped, and scaled from 0 to 1."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from gpureg.backends import Backend
from gpureg.backends.threads import in_parallel
from gpureg.errors import InputError, warn
from gpureg.geometry import Box, Grid, Volume
from gpureg.geometry.intensities import background_value, bounding_box, grow_box, thinned
from gpureg.problem.pyramid import ScaledImage
from gpureg.transforms.affine import Affine
from gpureg.transforms.resample import resample
from gpureg.transforms.slabs import slabs

MARGIN = 6
"""Voxels kept round the foreground."""

_PERCENTILES = (0.2, 99.8)
_MIN_SIDE = 3


class PreparedImage:
    """A volume in canonical order, with its mask, foreground and intensity window.

    `role` is "fixed" or "moving". Making a scan checks it, so bad input fails before any work.
    """

    def __init__(self, volume: Volume, mask: Volume | None, role: str) -> None:
        self.role = role
        self.label = f"the {role} image" + (f" {volume.name}" if volume.name else "")
        self.volume = self._single_frame(volume).canonical()
        self.grid = self.volume.grid
        self.mask = None if mask is None else self._on_own_grid(mask)
        self._leave_out_gaps()
        self.background = background_value(self.volume.data)
        self.foreground_box = self._find_foreground()
        self.window = self._find_window()
        self._images: dict[tuple[Grid, str], ScaledImage] = {}

    def image(self, backend: Backend, box: Box | None = None) -> ScaledImage:
        """The scaled voxels of `box`, by default the foreground and its margin, on a backend."""
        box = box or grow_box(self.foreground_box, MARGIN, self.grid.shape)
        key = self.grid.crop(box), backend.name
        if key not in self._images:
            values = self._scaled_in_slabs(box)
            weight = None if self.mask is None else backend.asarray(self.mask[box])
            self._images = {
                key: ScaledImage(backend, key[0], backend.asarray(values), weight, self.grid)
            }
        return self._images[key]

    def scaled(self, values: np.ndarray) -> np.ndarray:
        low, high = self.window
        # Large offsets and 64-bit ranges would be lost by converting to float32 first.
        exact = np.float32 if np.can_cast(values.dtype, np.float32) else np.float64
        scaled: np.ndarray = np.array(values, exact, order="C")
        np.clip(scaled, low, high, out=scaled)
        scaled -= low
        scaled /= high - low
        return scaled.astype(np.float32, copy=False)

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
        return np.average(points, axis=0, weights=masses)

    def _scaled_in_slabs(self, box: Box) -> np.ndarray:
        source, parts = self.volume.data[box], list(slabs(self.grid.crop(box)))
        values = np.empty(source.shape, np.float32)

        def scale(first: int, last: int) -> None:
            for part in parts[first:last]:
                values[part] = self.scaled(source[part])

        in_parallel(scale, len(parts), values.size)
        return values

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

    def _leave_out_gaps(self) -> None:
        """Mask NaN and infinite voxels, and fill them from their neighbours to make no edge."""
        data = self.volume.data
        if data.dtype.kind != "f" or (finite := np.isfinite(data)).all():
            return
        self.mask = finite if self.mask is None else self.mask & finite
        if not self.mask.any():
            raise InputError(f"{self.label} has no finite values", self.role)
        count = finite.size - np.count_nonzero(finite)
        warn(f"{self.label} has {count} NaN or infinite voxels, which are left out of the metric")
        from scipy.ndimage import distance_transform_edt

        nearest = distance_transform_edt(~finite, return_distances=False, return_indices=True)
        self.volume = self.volume.with_data(data[tuple(nearest)])

    def _find_foreground(self) -> Box:
        data, box = self.volume.data, None
        if self.mask is not None:
            box = bounding_box(self.mask)
        elif self.background is not None:
            box = bounding_box(data != data.dtype.type(self.background))
        return box or tuple(slice(0, length) for length in self.grid.shape)

    def _find_window(self) -> tuple[float, float]:
        """The values that become 0 and 1. Percentiles keep a hot voxel from setting the scale."""
        around = grow_box(self.foreground_box, MARGIN, self.grid.shape)
        for box in thinned(around), around:
            values = self.volume.data[box].astype(np.float64).ravel()
            values = _without_padding(values)
            content = values if self.background is None else values[values != self.background]
            if not content.size:
                continue
            low, high = np.percentile(content, _PERCENTILES)
            if self.background is not None and content.size < values.size:
                low, high = min(low, self.background), max(high, self.background)
            if low == high:
                low, high = values.min(), values.max()
            if low < high:
                return float(low), float(high)
        where = "" if self.mask is None else " inside its mask"
        raise InputError(
            f"{self.label} is constant{where}, so there is nothing to match", self.role
        )


def _without_padding(values: np.ndarray) -> np.ndarray:
    """Drop a lowest value that stands far below other negative ones, as CT's padding does."""
    lowest = values.min()
    rest = values[values > lowest]
    if rest.size and lowest < 1.5 * np.percentile(rest, _PERCENTILES[0]) < 0 and np.ptp(rest):
        return rest
    return values
