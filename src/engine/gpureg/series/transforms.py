"""The transforms of all frames, as one object and one file."""

from __future__ import annotations

import json
import zipfile
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gpureg.backends import Backend, select_backend
from gpureg.errors import InputError, warn
from gpureg.geometry import Grid, Volume
from gpureg.geometry.units import PIXEL, UNITS
from gpureg.io.files import PathLike, check_version, reading, writing
from gpureg.io.transforms.native import decode, encode, read_manifest
from gpureg.series.movie import Movie, open_movie
from gpureg.series.shelf import Kept, Shelf
from gpureg.transforms.affine import Affine
from gpureg.transforms.base import SpatialMap
from gpureg.transforms.chain import chain
from gpureg.transforms.resample import SAMPLERS
from gpureg.transforms.transform import Transform

SUFFIX, VERSION = ".gpuregseries", 1
_MANIFEST, _FORMAT = "series.json", "gpureg-series"


class SeriesTransform:
    """A `Transform` for each frame, from the reference's points to that frame's.

    It has a length, and can be indexed and iterated over. `register_series` and `load` make one.

    Attributes
    ----------
    fixed_grid, moving_grid : Grid
        Where frames arrive, and where they come from.
    sections : bool
        Whether the frames are the slices of a stack.
    unit : str
        That in which the frames' size was stated, or "pixel".
    """

    def __init__(
        self, maps: Sequence[Kept], fixed: Grid, moving: Grid, sections: bool, unit: str
    ) -> None:
        self._maps, self.fixed_grid, self.moving_grid = list(maps), fixed, moving
        self.sections, self.unit = sections, unit

    def __len__(self) -> int:
        return len(self._maps)

    def __getitem__(self, index: int) -> Transform:
        return Transform(self._maps[index](), self.fixed_grid, self.moving_grid)

    def __iter__(self) -> Iterator[Transform]:
        return map(self.__getitem__, range(len(self)))

    def followed_by(self, transform: Transform) -> SeriesTransform:
        """With a `transform` that registers the reference to an anatomy, frames arrive there."""
        if self.sections:
            raise InputError("align the sections first, and then register the stack as a volume")
        maps = [partial(_chained, transform.map, kept) for kept in self._maps]
        fixed = transform.fixed_grid or self.fixed_grid
        return SeriesTransform(maps, fixed, self.moving_grid, False, self.unit)

    def apply(
        self,
        movie: Any,
        *,
        inverse: bool = False,
        labels: bool = False,
        axes: str | None = None,
        reference: Grid | None = None,
        interpolation: str = "cubic",
        fill: float | None = None,
        backend: str | Backend = "cpu",
        device: int | None = None,
    ) -> Volume:
        """Carry each frame of a series through its own transform.

        Parameters
        ----------
        movie : path, list, Volume or array
            As for `register_series`, with a frame for each transform. With `inverse` it may be one
            `Volume`, such as regions drawn on the mean, which is then carried to every frame.
        axes : str, optional
            As for `register_series`.
        inverse, labels, reference, interpolation, fill, backend, device
            As for `Transform.apply`.

        Returns
        -------
        Volume
            Of the same type of values. It is lazy: a frame is resampled when it is read or written.
        """
        check_interpolation(interpolation)
        source, target = self.moving_grid, self.fixed_grid
        source, target = (target, source) if inverse else (source, target)
        if inverse and isinstance(movie, Volume) and self._is_one_frame(movie, source):
            movie = [movie] * len(self)
        frames = movie if isinstance(movie, Movie) else open_movie(movie, axes, self.sections)
        if len(frames) != len(self):
            name = frames.volume.name or "the series"
            raise InputError(
                f"{name} has {len(frames)} frames, and there are {len(self)} transforms"
            )
        grid, dtype = reference or target, frames.volume.dtype
        chosen = select_backend(backend, device)
        is_placeless = frames.volume.unit == PIXEL and frames.grid.shape == source.shape

        def carried(index: int) -> np.ndarray:
            try:
                frame = frames.frame(index)
                frame = frame.with_data(frame.data, source if is_placeless else None)
            except InputError as error:
                warn(f"frame {index} is left blank: {error}")
                return np.zeros((*grid.shape, frames.volume.channel_count), dtype)
            values = self[index].apply(
                frame, inverse=inverse, labels=labels or dtype.kind == "b", reference=grid,
                interpolation=interpolation, fill=fill, backend=chosen,
            ).data  # fmt: skip
            return _as_type(values, dtype)

        if fill is not None and dtype.kind in "iu" and not np.isfinite(fill):
            raise InputError(f"the fill {fill:g} does not fit the image's type, {dtype}", "fill")
        return frames.remade(carried, grid, dtype)

    def apply_to_points(
        self, points: ArrayLike, frames: ArrayLike, *, inverse: bool = False
    ) -> np.ndarray:
        """Carry tracked points from their frames to the reference.

        Parameters
        ----------
        points : array-like
            (N, 3) RAS millimetres, such as `moving_grid.to_world` gives.
        frames : array-like
            The frame of each, from 0.
        inverse : bool, optional
            Carry them from the reference to those frames.
        """
        moved, numbers = np.array(points, float), np.asarray(frames)
        if numbers.ndim != 1 or moved.shape != (len(numbers), 3):
            raise InputError(f"give (N, 3) points and N frames, not {moved.shape}, {numbers.shape}")
        if not np.isin(numbers, range(len(self))).all():
            raise InputError(f"the frames of points must be whole numbers, 0 to {len(self) - 1}")
        for index in np.unique(numbers):
            transform, chosen = self[int(index)], numbers == index
            moved[chosen] = (transform if inverse else transform.inverse()).map_points(
                moved[chosen]
            )
        return moved

    def save(self, path: PathLike) -> None:
        """Write one file, by custom ending in `.gpuregseries`, that `load` reads back exactly."""
        with writing(path) as file, zipfile.ZipFile(file, "w") as archive:
            matrices, others = np.tile(np.eye(4), (len(self), 1, 1)), {}
            for index, kept in enumerate(self._maps):
                if isinstance(found := kept(), Affine):
                    matrices[index] = found.matrix
                else:
                    others[str(index)] = encode(found, archive)
            parts = {"fixed": self.fixed_grid, "moving": self.moving_grid, "matrices": matrices}
            manifest = {"format": _FORMAT, "version": VERSION, **encode(parts, archive)}
            manifest |= {"maps": others, "sections": self.sections, "unit": self.unit}
            manifest["codes"] = [self.fixed_grid.codes, self.moving_grid.codes]
            archive.writestr(zipfile.ZipInfo(_MANIFEST), json.dumps(manifest, indent=1))

    @classmethod
    def load(cls, path: PathLike) -> SeriesTransform:
        """Read what `save` wrote."""
        with reading(path) as file:
            if not zipfile.is_zipfile(file):
                raise InputError("it is truncated, or not a series of transforms")
            with zipfile.ZipFile(file) as archive:
                manifest = read_manifest(archive, _MANIFEST)
                if manifest.get("format") != _FORMAT:
                    raise InputError("it is not a series of transforms")
                check_version(manifest.get("version"), VERSION)
                return cls._decoded(manifest, archive)

    @classmethod
    def _decoded(cls, manifest: dict[str, Any], archive: zipfile.ZipFile) -> SeriesTransform:
        matrices, *grids = decode([manifest[k] for k in ("matrices", "fixed", "moving")], archive)
        shelf, maps = Shelf(), []
        for index, matrix in enumerate(matrices):
            found = decode(manifest["maps"].get(str(index)), archive) or Affine(matrix)
            if not isinstance(found, SpatialMap):
                raise InputError(f"it is damaged: frame {index} has no map")
            maps.append(shelf.keep(found))
        if not maps or manifest["unit"] not in (PIXEL, *UNITS):
            raise InputError("it is damaged: it needs frames and a unit")
        fixed, moving = (
            Grid(grid.shape, grid.affine, codes=codes and (int(codes[0]), int(codes[1])))
            for grid, codes in zip(grids, manifest["codes"], strict=True)
        )
        return cls(maps, fixed, moving, bool(manifest["sections"]), manifest["unit"])

    def _is_one_frame(self, volume: Volume, grid: Grid) -> bool:
        is_pages = grid.shape[2] == 1 < volume.shape[2]
        return not is_pages and not set(volume.axes) & set("tf")


def check_interpolation(name: str) -> None:
    """A lazy result would refuse it only when it is read."""
    if name not in SAMPLERS:
        raise InputError(f"unknown interpolation {name!r}: choose {', '.join(SAMPLERS)}")


def _chained(first: SpatialMap, then: Kept) -> SpatialMap:
    return chain(first, then())


def _as_type(values: np.ndarray, dtype: np.dtype) -> np.ndarray:
    if dtype.kind in "iu" and values.dtype.kind == "f":
        ends = np.iinfo(dtype)
        # The largest 32-bit whole number has no float32 of its own, and would round past its end.
        values = np.rint(values, dtype=np.result_type(values, dtype)).clip(ends.min, ends.max)
    return values.astype(dtype, copy=False)
