"""TIFF, with the voxel sizes that OME, ImageJ or the resolution tags state."""

import logging
import math
import re
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile

from gpureg.errors import InputError, warn
from gpureg.geometry import Volume
from gpureg.geometry.channels import stored_axes, tiff_fields
from gpureg.geometry.lazy import LazyView
from gpureg.geometry.units import PIXEL, UNITS, millimetres_per, unit_named
from gpureg.io.arrays import header_for, storable, with_alpha
from gpureg.io.files import check_version
from gpureg.io.images import palettes, tiff_metadata
from gpureg.io.images.frames import RawBlocks, TiffPages
from gpureg.io.images.tiff_metadata import FORMAT, NOTE, VERSION
from gpureg.io.limits import check_array, check_voxels
from gpureg.io.lps import picture_affine
from gpureg.io.text import numbers

_MOST_PLANES = 10**6
_TYPES = "u1", "i1", "u2", "i2", "u4", "i4", "f4", "f8"
_IMAGEJ_TYPES = "u1", "u2", "f4"
_MOST_CLASSIC_BYTES = 2**32 - 2**25  # leaves room for the tags
_RESOLUTION_UNITS = {2: "inch", 3: "cm", 4: "mm", 5: "µm"}
_AXIS_LETTERS = {"T": "t", "C": "c", "S": "c"}
_ALPHA_SAMPLES = 1, 2  # associated and unassociated
_PHOTOMETRIC = tifffile.PHOTOMETRIC
_JPEG = 6, 7, 33003, 33005, 34892
_PLACEHOLDER_DOTS_PER_INCH = 1, 72, 96


def read(path: Path, lazy: bool = False) -> Volume:
    with _damage_as_errors() as check, tifffile.TiffFile(path) as tiff:
        # Counting the pages finds a chain that goes round in a circle; grouping them would not end.
        if not len(tiff.pages):
            raise InputError("it is truncated: it has no pages")
        check()
        if tiff.ome_metadata:
            _check_plane_count(tiff.ome_metadata)
        series = _series(tiff, path.name)
        page = series.keyframe
        is_whole_and_raw = page.compression == 1 and not series.is_multifile
        held = path.stat().st_size * (8 if page.bitspersample < 8 else 1)
        unread = _unread(path, tiff, series) if lazy else None
        at_once = "XYZI" if unread is None else "XY"
        check_voxels([n for n, a in zip(series.shape, series.axes, strict=True) if a in at_once])
        shape = series.shape if unread is None else series.shape[-2:]
        check_array(shape, series.dtype.itemsize, held if is_whole_and_raw else math.inf)
        _check_colours(page, path.name)
        rgb = "S" in series.axes and page.photometric in (_PHOTOMETRIC.RGB, _PHOTOMETRIC.YCBCR)
        data, axes = _arranged(unread or series.asarray(), series.axes, rgb)
        interval, names, fields = tiff_metadata.stated(tiff)
        fields |= {
            "is_inverted": page.photometric == _PHOTOMETRIC.MINISWHITE,
            "files": _files(tiff),
            "stored_axes": _stored_axes(series.axes),
            "has_unnamed_axes": isinstance(series, _Stack) or bool(set(series.axes) & set("IQ")),
        }
        header = header_for(data.dtype, format=FORMAT, fields=fields)
        if (palette := _palette(page)) is not None and data.ndim == 3:
            # ImageJ's palette is only a way to show the values.
            if tiff.is_imagej or not palettes.is_only_storage(data, palette, path.name):
                header = palettes.header_of(data, palette)
                header = replace(header, fields={**fields, **header.fields})
            elif (palette[:, :3] != palette[:, :1])[np.unique(data)].any():
                data, axes, rgb = palette[data, :3], "xyzc", True
            elif len(palette) <= 256:
                data = palette[data, 0]
        if _is_grey_with_alpha(page) and data.shape[3:] == (2,) and not data[..., 1].all():
            data, rgb = with_alpha(data[..., :1], data[..., 1]), True
        affine, unit = _place(tiff, page)
        fits = not rgb and len(names) == dict(zip(axes, data.shape, strict=True)).get("c", 1)
        return Volume(
            data,
            affine,
            name=path.name,
            rgb=rgb,
            axes=axes,
            unit=unit,
            interval=interval,
            channel_names=names if fits else (),
            header=header,
        )


def write(volume: Volume, path: Path) -> None:
    """For ImageJ if it came from there and fits, and otherwise as OME. A lazy series streams."""
    if volume.dtype not in _TYPES:
        volume = volume.with_data(storable(volume.data, _TYPES)).with_header(volume.header)
    is_big = math.prod(volume.shape) * volume.dtype.itemsize > _MOST_CLASSIC_BYTES
    is_imagej = (
        "imagej" in tiff_fields(volume)
        and ".ome." not in path.name.lower()
        and (volume.shape[3:] == (3,) and volume.dtype == "u1" if volume.rgb else True)
        and volume.dtype in _IMAGEJ_TYPES
        and not is_big
    )
    order = stored_axes(volume)
    order = order if "z" in order else order.replace("yx", "zyx")
    if is_imagej:
        order = "".join(sorted(order, key="tfzcyx".index))
    axes = order.upper().replace("F", "T") + "S" * volume.rgb
    order += "c" * volume.rgb
    describe = tiff_metadata.imagej_options if is_imagej else tiff_metadata.ome_options
    tifffile.imwrite(
        path,
        _planes(volume, order),
        shape=tuple(volume.shape[volume.axes.index(axis)] for axis in order),
        dtype=volume.dtype,
        bigtiff=is_big,
        **describe(volume, axes),
        **_colour_options(volume, volume.dtype),
    )


def _planes(volume: Volume, order: str) -> Iterator[np.ndarray]:
    """The pages, with the axes in this order. No more than a time point is read at once."""
    if order[0] != "z" and set(order) & set("tf"):
        pick = {"t": volume.time_point, "f": volume.frame, "c": volume.channel}[order[0]]
        for index in range(volume.shape[volume.axes.index(order[0])]):
            yield from _planes(pick(index), order[1:])
        return
    data = volume.data.reshape(volume.shape).transpose(*map(volume.axes.index, order))
    for place in np.ndindex(data.shape[: order.index("y")]):
        yield np.ascontiguousarray(data[place])


def _colour_options(volume: Volume, dtype: np.dtype) -> dict[str, Any]:
    if volume.rgb:
        return {"photometric": "rgb"}
    if dtype in ("u1", "u2"):
        palette = palettes.fitting(volume, 256**dtype.itemsize)
        if palette is not None:
            return {"photometric": "palette", "colormap": palette[:, :3].T * np.uint16(257)}
    is_inverted = volume.header.fields_of(FORMAT).get("is_inverted")
    return {"photometric": "miniswhite" if is_inverted else "minisblack"}


@contextmanager
def _damage_as_errors() -> Iterator[Callable[[], None]]:
    """tifffile logs a broken chain of pages and carries on, which would drop slices silently."""
    thread, problems = threading.get_ident(), []

    def catch(record: logging.LogRecord) -> bool:
        if record.thread == thread and (
            record.levelno >= logging.ERROR or "missing" in record.getMessage().lower()
        ):
            problems.append(re.sub(r"<tifffile[^>]*> *", "", record.getMessage()))
        return record.thread != thread

    def check() -> None:
        if problems:
            raise InputError(f"it is truncated or damaged: {problems[0][:200]}")

    logger = logging.getLogger("tifffile")
    logger.addFilter(catch)
    try:
        yield check
    finally:
        logger.removeFilter(catch)
    check()


def _check_plane_count(ome: str) -> None:
    """tifffile lists every plane that the description claims."""
    for pixels in ElementTree.fromstring(ome).iterfind("{*}Image/{*}Pixels"):
        planes = math.prod(int(pixels.get(f"Size{axis}", 1)) for axis in "ZCT")
        if planes > _MOST_PLANES:
            raise InputError(
                f"its header claims {planes} planes, and the limit is {_MOST_PLANES:,}"
            )


def _series(tiff: Any, name: str) -> Any:
    """The first image. Pages that were written one by one each call themselves an image."""
    first, count = tiff.series[0], len(tiff.series)
    if count > 1 and not tiff.is_ome and (len(first) == 1 or first.kind == "generic"):
        tiff.pages.useframes = False
        pages, key = [page.aspage() for page in tiff.pages], first.keyframe
        alike = [page for page in pages if (page.shape, page.dtype) == (key.shape, key.dtype)]
        if len(alike) > len(first) and "Z" not in key.axes:
            if len(alike) < len(pages):
                warn(f"{name} has pages of several sizes: reading the {len(alike)} like the first")
            return _Stack(alike)
    if count > 1:
        warn(f"{name} holds {count} images: reading the first")
    return first


class _Stack:
    """Pages as slices. Unlike those of tifffile's series, each may be packed in its own way."""

    is_multifile, dataoffset = False, None

    def __init__(self, pages: list[Any]) -> None:
        self.pages, self.keyframe = pages, pages[0]
        self.shape, self.axes = (len(pages), *pages[0].shape), "Z" + pages[0].axes
        self.dtype = pages[0].dtype

    def asarray(self) -> np.ndarray:
        data = np.empty(self.shape, self.dtype)
        for depth, page in enumerate(self.pages):
            data[depth] = page.asarray()
        return data


def _unread(path: Path, tiff: Any, series: Any) -> LazyView | None:
    """The series where it lies, if it is several grey pages of this file."""
    page, shape = series.keyframe, series.shape
    is_grey = page.photometric <= _PHOTOMETRIC.MINISBLACK and len(page.shape) == 2
    if len(shape) < 3 or not is_grey or series.is_multifile or not series.axes.endswith("YX"):
        return None
    if (offset := series.dataoffset) is not None:
        source: Any = RawBlocks(path, offset, shape, series.dtype.newbyteorder(tiff.byteorder), 2)
    elif len(pages := list(series.pages)) == math.prod(shape[:-2]) and None not in pages:
        source = TiffPages(path, tiff, pages, shape)
    else:
        return None
    return LazyView(source, source.dtype, tuple(map(range, shape)), (*range(len(shape)),))


def _check_colours(page: Any, name: str) -> None:
    is_decoded = page.photometric == _PHOTOMETRIC.YCBCR and page.compression in _JPEG
    if _PHOTOMETRIC.YCBCR <= page.photometric <= _PHOTOMETRIC.ITULAB and not is_decoded:
        raise InputError(f"its colours are {_PHOTOMETRIC(page.photometric).name}: save it as RGB")
    if page.tags.valueof("Orientation", 1) != 1:
        warn(f"{name} asks to be shown turned or mirrored: reading its rows as they are stored")


def _palette(page: Any) -> np.ndarray | None:
    if page.photometric != _PHOTOMETRIC.PALETTE or page.dtype not in ("u1", "u2"):
        return None
    colours = page.colormap.T
    length = 256**page.dtype.itemsize
    return palettes.padded(colours >> 8 if colours.max() > 255 else colours, length)


def _files(tiff: Any) -> list[str]:
    """The names of all files of an OME-TIFF that has several."""
    parts = ElementTree.fromstring(tiff.ome_metadata).iterfind(".//{*}UUID") if tiff.is_ome else ()
    return sorted({part.get("FileName", "") for part in parts})


def _arranged(data: Any, axes: str, rgb: bool) -> tuple[Any, str]:
    """With x, y and z first, and the letters of its axes. Pages of no stated meaning are slices."""
    depth = next((axes.rindex(name) for name in "ZIQ" if name in axes), None)
    if depth is None:
        data, axes, depth = data[np.newaxis, :], "Z" + axes, 0
    others = [axis for axis, name in enumerate(axes) if axis != depth and name not in "XY"]
    if rgb and len(others) > 1:
        raise InputError("it is a time series of colour pictures: save one time point")
    data = data.transpose(*others, depth, axes.index("Y"), axes.index("X"))
    letters = "".join(_AXIS_LETTERS.get(axes[axis], "f") for axis in others)
    if letters not in ("", "t", "c", "tc", "ct"):
        data, letters = np.asarray(data).reshape(-1, *data.shape[-3:]), "f"
    return data.transpose(-1, -2, -3, *range(data.ndim - 3)), "xyz" + letters


def _stored_axes(axes: str) -> str:
    """In the letters that `_arranged` gives them."""
    depth = next((axes.rindex(name) for name in "ZIQ" if name in axes), None)
    letters = (
        "z" if axis == depth else _AXIS_LETTERS.get(name, "f")
        for axis, name in enumerate(axes)
        if name not in "XY"
    )
    return "".join(letters) + "yx"


def _is_grey_with_alpha(page: Any) -> bool:
    is_grey = page.photometric == 1 and page.samplesperpixel == 2
    return is_grey and any(sample in _ALPHA_SAMPLES for sample in page.extrasamples)


def _place(tiff: Any, page: Any) -> tuple[np.ndarray, str]:
    """The voxel-to-world matrix, and the unit in which the file states its sizes."""
    if not tiff.is_ome:
        imagej = tiff.imagej_metadata or {}
        spacing, unit = _tagged_spacing(page, imagej)
        return _noted_affine(str(imagej.get("note", "")), spacing), unit or PIXEL
    root = ElementTree.fromstring(tiff.ome_metadata)
    pixels = next(root.iterfind("{*}Image/{*}Pixels"))
    sizes = [
        float(size) * (millimetres_per(pixels.get(f"PhysicalSize{axis}Unit", "µm")) or 1.0)
        if (size := pixels.get(f"PhysicalSize{axis}"))
        else None
        for axis in "XYZ"
    ]
    spacing = [size or sizes[0] or 1.0 for size in sizes]
    unit = unit_named(pixels.get("PhysicalSizeXUnit", "µm")) if sizes[0] else None
    return _noted_affine(root.findtext("{*}Image/{*}Description", ""), spacing), unit or PIXEL


def _noted_affine(text: str, spacing: list[float]) -> np.ndarray:
    if note := NOTE.fullmatch(text):
        check_version(int(note[1]), VERSION)
        rows = numbers(note[2].split(), "its description").reshape(3, 4)
        # Another program may have resized the image and kept the description.
        if np.allclose(np.linalg.norm(rows[:, :3], axis=0), spacing, rtol=1e-4, atol=0):
            return np.vstack([rows, (0, 0, 0, 1)])
    return picture_affine(spacing)


def _tagged_spacing(page: Any, imagej: dict[str, Any]) -> tuple[list[float], str | None]:
    per_unit = [float(dots) or 1.0 for dots in page.resolution]
    unit = unit_named(imagej.get("unit"))
    if unit is None:
        if page.resolutionunit == 2 and round(per_unit[0]) in _PLACEHOLDER_DOTS_PER_INCH:
            return [1.0, 1.0, 1.0], None
        unit = _RESOLUTION_UNITS.get(page.resolutionunit)
    if unit is None and not imagej:
        return [1.0, per_unit[0] / per_unit[1], 1.0], None
    x_unit = UNITS[unit or "mm"]
    y_unit, z_unit = (millimetres_per(imagej.get(key)) or x_unit for key in ("yunit", "zunit"))
    x, y = x_unit / per_unit[0], y_unit / per_unit[1]
    return [x, y, (abs(float(imagej.get("spacing", 1))) * z_unit if imagej else 0) or x], unit
