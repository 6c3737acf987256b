"""What ImageJ and OME say of a TIFF's channels, times and sizes, read and written again."""

import re
from typing import Any
from xml.etree import ElementTree

import numpy as np

from gpureg.geometry import Volume
from gpureg.geometry.channels import tiff_fields
from gpureg.geometry.units import PIXEL, UNITS, in_seconds, millimetres_per
from gpureg.io.text import spelled

FORMAT = "tiff"
VERSION = 1
"""Of the note in the description that keeps a volume's place, for which TIFF has no tag."""

NOTE = re.compile(r"gpureg-affine version (\d+): (.*)")

_IMAGEJ_KEYS = "unit", "yunit", "zunit", "tunit", "fps", "loop", "mode", "Info", "Properties"
_IMAGEJ_DISPLAY = "LUTs", "Ranges", "min", "max"


def stated(tiff: Any) -> tuple[float | None, list[str], dict[str, Any]]:
    """The seconds between time points, the channels' names, and the fields for the header."""
    if tiff.is_ome:
        image = next(ElementTree.fromstring(tiff.ome_metadata).iterfind("{*}Image"))
        pixels = next(image.iterfind("{*}Pixels"))
        channels = [dict(channel.attrib) for channel in pixels.iterfind("{*}Channel")]
        names = [channel.get("Name", "") for channel in channels]
        interval = in_seconds(pixels.get("TimeIncrement"), pixels.get("TimeIncrementUnit", "s"))
        units = {key: value for key, value in pixels.attrib.items() if key.endswith("Unit")}
        ome = {**units, "Name": image.get("Name"), "Channel": channels}
        return interval, names if any(names) else [], {"ome": ome}
    if not (imagej := tiff.imagej_metadata):
        return None, [], {}
    interval = in_seconds(imagej.get("finterval"), imagej.get("tunit", "s"))
    return interval, _names_in_labels(imagej), {"imagej": dict(imagej)}


def ome_options(volume: Volume, axes: str) -> dict[str, Any]:
    """The arguments of `tifffile.imwrite`. Sizes are in microns unless a TIFF had another unit."""
    kept, spacing = tiff_fields(volume).get("ome", {}), volume.grid.spacing
    metadata: dict[str, Any] = {"axes": axes, "Description": _note(volume)}
    options = {"ome": True, "metadata": metadata}
    if volume.unit != PIXEL or not np.allclose(spacing, 1):
        usual = volume.unit if tiff_fields(volume) and volume.unit != PIXEL else "µm"
        for axis, size in zip("XYZ", spacing, strict=True):
            key = f"PhysicalSize{axis}"
            unit = _length_unit(kept.get(f"{key}Unit"), usual.replace("inch", "in"))
            metadata |= {key: _tidy(size / (millimetres_per(unit) or 1)), f"{key}Unit": unit}
        options |= {"resolution": tuple(10 / spacing[:2]), "resolutionunit": "CENTIMETER"}
    if volume.interval:
        interval, time_unit = _interval(volume.interval, kept.get("TimeIncrementUnit"))
        metadata |= {"TimeIncrement": interval, "TimeIncrementUnit": time_unit or "s"}
    if kept.get("Name"):
        metadata["Name"] = kept["Name"]
    if not volume.rgb:
        channels = kept.get("Channel", ())
        if len(channels) != volume.channel_count:
            channels = [{}] * volume.channel_count
        names = [{"Name": name} for name in volume.channel_names] or [{}] * len(channels)
        metadata["Channel"] = [
            {key: value for key, value in (channel | name).items() if key != "SamplesPerPixel"}
            for channel, name in zip(channels, names, strict=True)
        ]
    return options


def imagej_options(volume: Volume, axes: str) -> dict[str, Any]:
    """The arguments of `tifffile.imwrite`, for a volume that came from an ImageJ file."""
    kept = volume.header.fields["imagej"]
    counts = {"channels": 1 if volume.rgb else volume.channel_count, "slices": volume.shape[2]}
    counts["frames"] = volume.frame_count // volume.channel_count
    keys = _IMAGEJ_KEYS + _IMAGEJ_DISPLAY * (kept.get("channels", 1) == counts["channels"])
    metadata = {key: kept[key] for key in keys if key in kept}
    units = [millimetres_per(kept.get(key)) for key in ("unit", "yunit", "zunit")]
    if units[0] is None and volume.unit != PIXEL:  # the resolution tags had it
        metadata["unit"], units[0] = volume.unit, UNITS[volume.unit]
    for key in {"unit", "yunit", "zunit", "tunit"} & metadata.keys():
        # The description is ASCII, and ImageJ reads such escapes.
        metadata[key] = re.sub(r"[^ -~]", lambda c: f"\\u{ord(c[0]):04X}", str(metadata[key]))
    sizes = volume.grid.spacing / [unit or units[0] or 1.0 for unit in units]
    metadata |= {"axes": axes, "spacing": _tidy(sizes[2]), "note": _note(volume)}
    if volume.interval:
        metadata["finterval"], unit = _interval(volume.interval, kept.get("tunit"))
        if unit is None:
            metadata.pop("tunit", None)
    elif "finterval" in kept:
        metadata["finterval"] = kept["finterval"]
    planes = counts["slices"] * counts["frames"]
    is_renamed = list(volume.channel_names) not in ([], _names_in_labels(kept))
    if not is_renamed and len(labels := _labels(kept)) == planes * counts["channels"]:
        metadata["Labels"] = labels
    elif volume.channel_names:
        metadata["Labels"] = list(volume.channel_names) * planes
    return {"imagej": True, "metadata": metadata, "resolution": tuple(1 / sizes[:2])}


def _labels(imagej: dict[str, Any]) -> list[str]:
    labels = imagej.get("Labels", [])
    return [labels] if isinstance(labels, str) else list(labels)


def _names_in_labels(imagej: dict[str, Any]) -> list[str]:
    """ImageJ labels planes. They name channels if each channel has one label throughout."""
    labels, count = _labels(imagej), imagej.get("channels", 1)
    if not isinstance(count, int) or count < 2:
        return []
    names = labels[:count]
    is_regular = len(set(names)) == count and labels == names * (len(labels) // count)
    return names if is_regular else []


def _note(volume: Volume) -> str:
    return f"gpureg-affine version {VERSION}: {spelled(volume.grid.affine[:3].flat)}"


def _length_unit(spelling: str | None, otherwise: str) -> str:
    return spelling if spelling and millimetres_per(spelling) else otherwise


def _interval(seconds: float, unit: str | None) -> tuple[float, str | None]:
    """In the file's own unit, if that is a known one."""
    size = in_seconds(1, unit)
    return (_tidy(seconds / size), unit) if size else (seconds, None)


def _tidy(number: float) -> float:
    """Without the last digits that a change of unit leaves."""
    return float(f"{number:.14g}")
