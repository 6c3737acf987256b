"""TIFF, with the voxel sizes that OME, ImageJ or the resolution tags state."""

import logging
import math
import re
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile

from gpureg.errors import InputError, warn
from gpureg.geometry import Volume
from gpureg.geometry.units import PIXEL, UNITS, in_seconds, millimetres_per, unit_named
from gpureg.io.arrays import storable, with_alpha
from gpureg.io.files import check_version
from gpureg.io.limits import check_array, check_voxels
from gpureg.io.lps import picture_affine
from gpureg.io.text import numbers, spelled

VERSION = 1
"""Of the note in the OME description that keeps a volume's place, for which TIFF has no tag."""

_NOTE = re.compile(r"gpureg-affine version (\d+): (.*)")
_MOST_PLANES = 10**6
_TYPES = "u1", "i1", "u2", "i2", "u4", "i4", "f4", "f8"
_RESOLUTION_UNITS = {2: "inch", 3: "cm", 4: "mm", 5: "µm"}
_AXIS_LETTERS = {"T": "t", "C": "c", "S": "c"}
_ALPHA_SAMPLES = 1, 2  # associated and unassociated
_PLACEHOLDER_DOTS_PER_INCH = 1, 72, 96


def read(path: Path) -> Volume:
    with _damage_as_errors() as check, tifffile.TiffFile(path) as tiff:
        # Counting the pages finds a chain that goes round in a circle; grouping them would not end.
        if not len(tiff.pages):
            raise InputError("it is truncated: it has no pages")
        check()
        if tiff.ome_metadata:
            _check_plane_count(tiff.ome_metadata)
        series = tiff.series[0]
        if len(tiff.series) > 1:
            warn(f"{path.name} holds {len(tiff.series)} images: reading the first")
        page = series.keyframe
        is_whole_and_raw = page.compression == 1 and not series.is_multifile
        held = path.stat().st_size * (8 if page.bitspersample < 8 else 1)
        check_voxels(
            [n for n, axis in zip(series.shape, series.axes, strict=True) if axis in "XYZI"]
        )
        check_array(series.shape, series.dtype.itemsize, held if is_whole_and_raw else math.inf)
        rgb = "S" in series.axes and page.photometric in (2, 6)
        data, axes = _arranged(_pixels(series, path), series.axes, rgb)
        if _is_grey_with_alpha(page) and data.shape[3:] == (2,) and not data[..., 1].all():
            data, rgb = with_alpha(data[..., :1], data[..., 1]), True
        affine, unit = _place(tiff, page)
        interval, names = _interval_and_channel_names(tiff)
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
        )


def write(volume: Volume, path: Path) -> None:
    data, spacing = storable(volume.data, _TYPES), volume.grid.spacing
    metadata: dict[str, Any] = {
        "axes": "ZYXS" if volume.rgb else "TZYX"[-data.ndim :],
        "Description": f"gpureg-affine version {VERSION}: {spelled(volume.grid.affine[:3].flat)}",
    }
    for axis, size in zip("XYZ", spacing, strict=True):
        metadata |= {f"PhysicalSize{axis}": size * 1000, f"PhysicalSize{axis}Unit": "µm"}
    tifffile.imwrite(
        path,
        data.swapaxes(0, 2) if volume.rgb else data.T,
        ome=True,
        photometric="rgb" if volume.rgb else "minisblack",
        resolution=tuple(10 / spacing[:2]),
        resolutionunit="CENTIMETER",
        metadata=metadata,
    )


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


def _pixels(series: Any, path: Path) -> np.ndarray:
    if series.keyframe.compression in tifffile.TIFF.DECOMPRESSORS:
        try:
            return series.asarray()
        except ImportError:
            pass
    # Without imagecodecs, tifffile has no LZW or JPEG; Pillow has both.
    from PIL import ImageSequence, TiffImagePlugin

    with TiffImagePlugin.TiffImageFile(path) as file:
        frames = ImageSequence.Iterator(file)
        pages = np.array([np.array(frames[page.index]) for page in series.pages], series.dtype)
    if series.keyframe.axes.startswith("S"):
        pages = np.moveaxis(pages, -1, 1)
    return pages.reshape(series.shape)


def _arranged(data: np.ndarray, axes: str, rgb: bool) -> tuple[np.ndarray, str]:
    """With x, y and z first, and the letters of its axes. Pages of no stated meaning are slices."""
    depth = next((axes.rindex(name) for name in "ZIQ" if name in axes), None)
    if depth is None:
        data, axes, depth = data[np.newaxis], "Z" + axes, 0
    others = [axis for axis, name in enumerate(axes) if axis != depth and name not in "XY"]
    if rgb and len(others) > 1:
        raise InputError("it is a time series of colour pictures: save one time point")
    data = data.transpose(*others, depth, axes.index("Y"), axes.index("X"))
    letters = "".join(_AXIS_LETTERS.get(axes[axis], "f") for axis in others)
    if letters not in ("", "t", "c", "tc", "ct"):
        data, letters = data.reshape(-1, *data.shape[-3:]), "f"
    return np.moveaxis(data, (-1, -2, -3), (0, 1, 2)), "xyz" + letters


def _is_grey_with_alpha(page: Any) -> bool:
    is_grey = page.photometric == 1 and page.samplesperpixel == 2
    return is_grey and any(sample in _ALPHA_SAMPLES for sample in page.extrasamples)


def _interval_and_channel_names(tiff: Any) -> tuple[float | None, list[str]]:
    if not tiff.is_ome:
        imagej = tiff.imagej_metadata or {}
        return in_seconds(imagej.get("finterval"), imagej.get("tunit", "s")), []
    pixels = next(ElementTree.fromstring(tiff.ome_metadata).iterfind("{*}Image/{*}Pixels"))
    names = [channel.get("Name", "") for channel in pixels.iterfind("{*}Channel")]
    interval = in_seconds(pixels.get("TimeIncrement"), pixels.get("TimeIncrementUnit", "s"))
    return interval, names if any(names) else []


def _place(tiff: Any, page: Any) -> tuple[np.ndarray, str]:
    """The voxel-to-world matrix, and the unit in which the file states its sizes."""
    if not tiff.is_ome:
        spacing, unit = _tagged_spacing(page, tiff.imagej_metadata or {})
        return picture_affine(spacing), unit or PIXEL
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
    if note := _NOTE.fullmatch(root.findtext("{*}Image/{*}Description", "")):
        check_version(int(note[1]), VERSION)
        rows = numbers(note[2].split(), "its description").reshape(3, 4)
        # Another program may have resized the image and kept the description.
        if np.allclose(np.linalg.norm(rows[:, :3], axis=0), spacing, rtol=1e-4, atol=0):
            return np.vstack([rows, (0, 0, 0, 1)]), unit or PIXEL
    return picture_affine(spacing), unit or PIXEL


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
