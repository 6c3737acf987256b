"""Where the slices of a DICOM series lie, and the grid that they form."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from gpureg.errors import InputError, warn
from gpureg.geometry import Grid
from gpureg.geometry.affines import RAS_TO_LPS
from gpureg.geometry.units import in_seconds
from gpureg.io.images.dicom_mosaics import is_tiled
from gpureg.io.images.dicom_pixels import has_palette, has_table
from gpureg.io.limits import DEFLATE_RATIO, check_array
from gpureg.io.lps import embedded

_SAME_PLACE_MM = 1e-3
_SPACING_TOLERANCE = 0.1
"""How far a slice may lie from an even stack, as a share of the step between slices."""
_ROUNDING = 0.02
"""Up to this share of the step, or this many millimetres, positions are just rounded."""
_MISSING_RATIO, _SHORTEST_RUN = 1.5, 3
"""A gap this much wider than the next is a missing slice, unless so many in a row are as wide."""
_MOST_FRAMES = 1_000_000
_ORDER = "TemporalPositionIdentifier", "EchoNumbers", "AcquisitionNumber", "InstanceNumber"


@dataclass(frozen=True, eq=False)
class Slice:
    """One frame of one file. Positions are LPS; pairs give x, along a row, first."""

    file: Path
    frame: int
    size: tuple[int, int]
    colours: int
    position: np.ndarray | None
    directions: np.ndarray
    spacing: np.ndarray
    thickness: float
    slope: float
    intercept: float
    limits: tuple[int, int] | None
    """The range of the stored values, if they are whole numbers."""
    order: tuple[float, ...]
    is_mosaic: bool
    is_measured: bool
    """Whether the size of its pixels is stated."""
    interval: float | None

    @property
    def time_point(self) -> tuple[float, ...]:
        """Its temporal position, as an enhanced and as a classic file numbers it."""
        return self.order[:2]

    @property
    def layout(self) -> tuple[float, ...]:
        """Slices that differ in this, such as a scout among axial images, cannot be stacked."""
        return *self.size, self.colours, *self.directions.round(2).flat, *self.spacing.round(3)


def slices_of(header: Any, file: Path) -> list[Slice]:
    count, colours = int(header.get("NumberOfFrames") or 1), int(header.get("SamplesPerPixel") or 1)
    if not 1 <= count <= _MOST_FRAMES:
        raise InputError(f"its header claims {count} frames")
    colours = 3 if has_palette(header) else colours
    syntax = header.file_meta.TransferSyntaxUID
    packed = not syntax.is_transfer_syntax or syntax.is_compressed or syntax.is_deflated
    bits_held = file.stat().st_size * 8 * (DEFLATE_RATIO if packed else 1)
    shape = header.Columns, header.Rows, count
    check_array(shape, 1, bits_held / (header.get("BitsAllocated") or 8))
    return [_slice(header, file, frame, colours) for frame in range(count)]


def arrange(
    slices: Sequence[Slice], name: str
) -> tuple[Grid, list[tuple[int, int]], np.ndarray | None]:
    """The grid, and each slice's index along its third axis and among its frames.

    Last comes where on that axis the slices truly lie, if they are not evenly spaced.
    """
    first = slices[0]
    normal = np.cross(*first.directions)
    in_order = sorted(range(len(slices)), key=lambda index: slices[index].order)
    if any(one.position is None for one in slices):
        warn(f"{name} states no slice positions: stacking its images in order, from the origin")
        positions = np.outer(np.argsort(in_order), normal * first.thickness)
    else:
        positions = np.array([one.position for one in slices])
    heights = positions @ normal
    rising = np.sort(heights)
    levels = rising[np.diff(rising, prepend=-np.inf) > _SAME_PLACE_MM]
    depths = np.searchsorted(levels, heights, side="right") - 1
    counts = np.bincount(depths)
    if counts.min() != counts.max():
        raise InputError(
            f"some slice positions have {counts.min()} images and some {counts.max()}: "
            "files are missing or repeated"
        )
    origin, top = positions[heights.argmin()], positions[heights.argmax()]
    # With a tilted gantry the step is not along the normal, and the grid is sheared.
    step = (top - origin) / (len(levels) - 1) if len(levels) > 1 else normal * first.thickness
    length, true_depths = float(np.linalg.norm(step)), None
    unevenness = np.linalg.norm(positions - origin - np.outer(depths, step), axis=1).max()
    if unevenness > _SPACING_TOLERANCE * length:
        gaps = np.diff(levels) if len(levels) > 1 else np.zeros(1)
        true_depths = (levels - levels[0]) / (step @ normal)
        astray = np.linalg.norm(positions - origin - np.outer(true_depths[depths], step), axis=1)
        if astray.max() > _SPACING_TOLERANCE * gaps.min() or _lacks_slices(gaps):
            raise InputError(
                f"its slices do not form an even stack (they are {gaps.min():.4g} to "
                f"{gaps.max():.4g} mm apart): add any missing files, or resample it with dcm2niix"
            )
    elif unevenness > _ROUNDING * min(length, 1):
        warn(f"the slices of {name} are unevenly spaced, and lie up to {unevenness:.2g} mm off")
    places, filled = [(0, 0)] * len(slices), np.zeros_like(counts)
    for index in in_order:
        places[index] = int(depths[index]), int(filled[depths[index]])
        filled[depths[index]] += 1
    axes = np.column_stack([*(first.directions * first.spacing[:, np.newaxis]), step])
    grid = Grid((*first.size, len(levels)), RAS_TO_LPS @ embedded(axes, origin))
    return grid, places, true_depths


def evened(data: np.ndarray, grid: Grid, depths: np.ndarray, name: str) -> tuple[np.ndarray, Grid]:
    """Slices at uneven `depths`, read linearly at the smallest of their gaps."""
    gaps = np.diff(depths)
    count = round(depths[-1] / gaps.min()) + 1
    step, spacing = depths[-1] / (count - 1), grid.spacing[2]
    shape = (*grid.shape[:2], count, data.shape[3])
    check_array(shape, 4)
    warn(
        f"the slices of {name} are {gaps.min() * spacing:.4g} to {gaps.max() * spacing:.4g} mm "
        f"apart: interpolating them to {step * spacing:.4g} mm"
    )
    even = np.empty(shape, np.float32, order="F")
    for depth, place in enumerate(np.interp(np.arange(count) * step, depths, range(len(depths)))):
        below = min(int(place), len(depths) - 2)
        share = place - below
        even[:, :, depth] = (1 - share) * data[:, :, below] + share * data[:, :, below + 1]
    return even, Grid(shape[:3], grid.affine @ np.diag([1, 1, step, 1]))


def _lacks_slices(gaps: np.ndarray) -> bool:
    """A scan may change its spacing part of the way, but not for a slice or two."""
    changes = np.flatnonzero(np.abs(np.diff(gaps)) > _SPACING_TOLERANCE * gaps[1:]) + 1
    runs = np.split(gaps, changes)
    widths = np.array([run.mean() for run in runs])
    beside = np.maximum(np.r_[0, widths[:-1]], np.r_[widths[1:], 0])
    steps = widths / widths.min()
    is_multiple = (steps > _MISSING_RATIO) & (np.abs(steps - steps.round()) < _SPACING_TOLERANCE)
    is_short = np.array([len(run) < _SHORTEST_RUN for run in runs])
    return bool((is_short & (is_multiple | (widths > _MISSING_RATIO * beside))).any())


def _slice(header: Any, file: Path, frame: int, colours: int) -> Slice:
    per_frame = header.get("PerFrameFunctionalGroupsSequence")
    groups = [per_frame[frame]] if per_frame else []
    groups += header.get("SharedFunctionalGroupsSequence") or []

    def find(sequence: str, name: str, default: Any = None) -> Any:
        """An enhanced file has a value for this frame or for all; a classic one, at the top."""
        holders = [*(item for group in groups for item in group.get(sequence) or ()), header]
        holders += header.get("DetectorInformationSequence") or []  # nuclear medicine
        values = (holder.get(name) for holder in holders)
        return next((value for value in values if value is not None and value != ""), default)

    measures, rescale = "PixelMeasuresSequence", "PixelValueTransformationSequence"
    cosines = find("PlaneOrientationSequence", "ImageOrientationPatient", (1, 0, 0, 0, 1, 0))
    directions = np.array(cosines, float).reshape(2, 3)
    spacing = find(measures, "PixelSpacing") or header.get("ImagerPixelSpacing")
    thickness = find(measures, "SpacingBetweenSlices") or find(measures, "SliceThickness") or 1
    if (position := find("PlanePositionSequence", "ImagePositionPatient")) is not None:
        position = np.array(position, float)
        if frame and not per_frame:
            offsets = header.get("GridFrameOffsetVector")
            height = offsets[frame] - offsets[0] if offsets else frame * thickness
            position += np.cross(*directions) * height
    bits = header.get("BitsStored")
    lowest = -(2 ** (bits - 1)) if bits and header.get("PixelRepresentation") else 0
    slope = find(rescale, "RescaleSlope") or header.get("DoseGridScaling") or 1
    intercept = find(rescale, "RescaleIntercept", 0)
    if has_palette(header) or has_table(header):
        slope, intercept, lowest, bits = 1, 0, 0, 8 if has_palette(header) else 16
    time = find("FrameContentSequence", "TemporalPositionIndex", 0)
    return Slice(
        file=file,
        frame=frame,
        size=(header.Columns, header.Rows),
        colours=colours,
        position=position,
        directions=directions,
        spacing=np.array(spacing or (1, 1), float)[::-1],
        thickness=abs(float(thickness)),
        slope=float(slope),
        intercept=float(intercept),
        limits=(lowest, lowest + 2**bits - 1) if bits and bits <= 32 else None,
        order=(time, *(float(np.ravel(header.get(name) or 0)[0]) for name in _ORDER), frame),
        is_mosaic=is_tiled(header),
        is_measured=bool(spacing),
        interval=in_seconds(header.get("TemporalResolution"), "ms"),
    )
