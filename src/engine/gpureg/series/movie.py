"""A film or a stack of sections, from one file or many, as frames that are read one at a time."""

from __future__ import annotations

import bisect
import itertools
import os
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from gpureg.errors import InputError, warn
from gpureg.geometry import Grid, Volume
from gpureg.geometry.channels import described_axes, stored_axes, with_axes
from gpureg.geometry.foreign import from_foreign
from gpureg.io.files import suffix_of
from gpureg.io.images.volumes import PICTURES, READERS, WRITERS, read_volume
from gpureg.io.lps import picture_affine

_NIFTI, _TIFF = ".nii.gz", ".tif"
_HOLD_SERIES = ".nrrd", ".mha", ".mgz", ".mgh"


@dataclass(frozen=True)
class Movie:
    """The frames of `volume` are its time points or, if it is a stack of `sections`, its slices."""

    volume: Volume
    sections: bool = False
    paths: tuple[Path, ...] = ()

    def __len__(self) -> int:
        return self.volume.shape[2] if self.sections else self.volume.time_count

    @property
    def grid(self) -> Grid:
        """Of a frame. Every section is taken to lie where the first does."""
        grid = self.volume.grid
        return Grid((*grid.shape[:2], 1), grid.affine, codes=grid.codes) if self.sections else grid

    @property
    def suffix(self) -> str:
        """The ending of the format that is nearest to its own."""
        if not self.paths:
            return _NIFTI if self.volume.header.format == "nifti" else _TIFF
        own = suffix_of(self.paths[0], READERS)
        if own in PICTURES:
            return ".ome.tif" if ".ome." in self.paths[0].name.lower() else _TIFF
        return own if own in _HOLD_SERIES else _NIFTI

    def frame(self, index: int) -> Volume:
        """With all its channels. Reading its data may raise `InputError`."""
        if not self.sections:
            return self.volume.time_point(index)
        width, height = self.volume.shape[:2]
        section = self.volume.crop((slice(0, width), slice(0, height), slice(index, index + 1)))
        return section.with_data(section.data, self.grid)

    def remade(self, make: Callable[[int], np.ndarray], grid: Grid, dtype: np.dtype) -> Volume:
        """A lazy volume like this one, whose frames are on `grid` and come from `make`."""
        return _joined(make, len(self), self.volume, grid, dtype, self.sections)


def open_movie(source: Any, axes: str | None = None, sections: bool = False) -> Movie:
    """From a file, a folder, a list of files or images, or an image."""
    is_path = isinstance(source, str | os.PathLike)
    parts = list(source) if isinstance(source, list | tuple) else [source]
    if is_path and Path(source).is_dir():
        parts = _numbered_files(Path(source)) or parts
    if not parts:
        raise InputError("the series has no frames", "movie")
    paths = tuple(Path(part) for part in parts if isinstance(part, str | os.PathLike))
    if len(parts) > 1:
        return Movie(_from_parts(parts, axes, sections), sections, paths)
    volume = _opened(parts[0], axes, "zyx" if sections else None)
    return Movie(_as_stack(volume) if sections else _as_film(volume, axes), sections, paths)


def _opened(source: Any, axes: str | None, usual: str | None = None) -> Volume:
    source = from_foreign(source)
    if isinstance(source, str | os.PathLike):
        source = read_volume(source, lazy=True)
    if isinstance(source, Volume):
        return with_axes(source, axes) if axes else source
    if not hasattr(source, "shape"):
        raise InputError(f"a series needs images, not {type(source).__name__}", "movie")
    axes = axes or ("yx" if len(source.shape) == 2 else usual)
    if axes is None:
        raise InputError(
            f"an array shaped {source.shape} does not say which axis is time: "
            'name its axes, as in axes="tyx" or "tzyx"',
            "axes",
        )
    return Volume(source, picture_affine(), axes=axes, unit="pixel")


def _as_film(volume: Volume, axes: str | None) -> Volume:
    stored = stored_axes(volume)
    if "t" in stored:
        return volume
    # Cameras and ImageJ alike save a film as a plain stack of pages. OME means its z.
    name, fields = volume.name or "the image", volume.header.fields_of("tiff")
    is_pages = stored == "zyx" and bool(fields) and "ome" not in fields and not axes
    if is_pages and not fields.get("has_unnamed_axes"):
        warn(f"taking the slices of {name} as time points: --axes tyx or --sections settles it")
    if is_pages and volume.rgb:
        count, data = volume.shape[2], volume.data
        first = volume.with_data(data[:, :, :1], Grid(volume.shape[:2], volume.grid.affine))
        return _joined(lambda i: data[:, :, i], count, first, first.grid, data.dtype, False)
    if is_pages:
        return with_axes(volume, "tyx")
    if "f" in stored:
        return with_axes(volume, stored.replace("f", "t"))
    if stored == "yx":
        raise InputError(f"{name} is a single frame: give a film, or several files", "movie")
    raise InputError(
        f"{name} is read as {described_axes(volume)}, with no time axis: if the first is time, "
        f"give --axes t{stored[1:]}; if its slices are serial sections, give --sections",
        "axes",
    )


def _as_stack(volume: Volume) -> Volume:
    stored = stored_axes(volume)
    if "z" in stored and not set(stored) & set("tf"):
        return volume
    raise InputError(
        f"{volume.name or 'the image'} is read as {described_axes(volume)}, which is not one "
        "stack: name the sections' axis z with --axes, as in zyx or zcyx",
        "axes",
    )


def _from_parts(parts: Sequence[Any], axes: str | None, sections: bool) -> Volume:
    """Each is one frame, unless the first that can be read has several time points."""
    opened = lru_cache(maxsize=2)(lambda number: _opened(parts[number], axes))
    failures = []
    for number in range(len(parts)):
        try:
            first = opened(number)
            break
        except InputError as error:
            failures.append(error)
    else:
        raise failures[0]
    if "f" in first.axes or (sections and (first.time_count > 1 or first.shape[2] > 1)):
        raise InputError(
            f"{first.name or 'each part'} is read as {described_axes(first)}: "
            + ("give one section a file" if sections else "name its axes with --axes, as in tzyx"),
            "axes",
        )
    counts = [opened(n).time_count if first.time_count > 1 else 1 for n in range(len(parts))]
    starts, shape = [0, *itertools.accumulate(counts)], first.time_point(0).shape

    def frame(index: int) -> np.ndarray:
        part = opened(number := bisect.bisect(starts, index) - 1)
        one = part.time_point(index - starts[number])
        if one.shape != shape or not np.can_cast(one.dtype, first.dtype):
            raise InputError(f"{part.name or 'it'} differs from the first frame in size or type")
        return one.data

    return _joined(frame, starts[-1], first, first.grid, first.dtype, sections)


def _numbered_files(folder: Path) -> list[Path]:
    """Those whose names differ only in their numbers, in order; none in a folder of DICOM."""
    families: dict[str, list[Path]] = {}
    for file in folder.iterdir():
        if suffix_of(file, (*WRITERS, *PICTURES)) and not file.name.startswith("."):
            families.setdefault(re.sub(r"\d+", "#", file.name), []).append(file)
    if sum(len(files) > 1 for files in families.values()) > 1:
        names = " and ".join(sorted(name for name, f in families.items() if len(f) > 1)[:2])
        raise InputError(f"{folder} holds several series, {names}: list the files of one", "movie")
    files = max(families.values(), key=len, default=[])
    return sorted(files, key=lambda file: [int(n) for n in re.findall(r"\d+", file.name)])


def _joined(
    make: Callable[[int], np.ndarray],
    count: int,
    like: Volume,
    grid: Grid,
    dtype: np.dtype,
    sections: bool,
) -> Volume:
    width, height, depth = grid.shape
    shape = (width, height, *((count, 1) if sections else (depth, count)), like.channel_count)
    source: Any = _Frames(make, shape, np.dtype(dtype), 2 if sections else 3)
    facts: dict[str, Any] = like.facts | {"axes": "xyztc", "rgb": like.rgb and sections}
    header = (
        like.header if dtype == like.dtype else replace(like.header, stored_type=None, limits=None)
    )
    return Volume(source, Grid(shape[:3], grid.affine, codes=grid.codes), **facts, header=header)


@dataclass(frozen=True)
class _Frames:
    """An array of x, y, z, t and c that makes the frames along `axis` as they are asked for."""

    make: Callable[[int], np.ndarray]
    shape: tuple[int, ...]
    dtype: np.dtype
    axis: int

    def __getitem__(self, key: tuple[slice, ...]) -> np.ndarray:
        lengths = [len(range(n)[part]) for n, part in zip(self.shape, key, strict=True)]
        one = [1 if axis == self.axis else n for axis, n in enumerate(self.shape)]
        block, before = np.empty(lengths, self.dtype, order="F"), (slice(None),) * self.axis
        within: Any = (*key[: self.axis], 0, *key[self.axis + 1 :])
        for place, index in enumerate(range(self.shape[self.axis])[key[self.axis]]):
            where: Any = (*before, place)
            block[where] = self.make(index).reshape(one)[within]
        return block
