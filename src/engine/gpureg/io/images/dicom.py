"""DICOM: a folder of slices in any order, or one file, which may have many frames."""

import os
import warnings
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from gpureg.errors import InputError, warn
from gpureg.geometry import Volume
from gpureg.geometry.units import PIXEL
from gpureg.io.arrays import header_for
from gpureg.io.files import PathLike, reading
from gpureg.io.images import dicom_mosaics
from gpureg.io.images.dicom_pixels import values_of
from gpureg.io.images.dicom_slices import Slice, arrange, evened, slices_of
from gpureg.io.limits import check_array, check_voxels

SUFFIXES = (".dcm", ".dicom", ".ima")

_MOST_LISTED = 12
_IDENTITY = "SOPInstanceUID", "InstanceNumber", "ImagePositionPatient"
"""Files that agree in these are copies. Some anonymisers give every slice the same UID."""


@dataclass(frozen=True)
class Series:
    """`key` chooses it: the series number, with .1, .2 added where several share one."""

    key: str
    description: str
    modality: str
    uid: str
    slices: tuple[Slice, ...] = field(repr=False)

    def __str__(self) -> str:
        words = " ".join(f"{self.modality} {self.description}".split())
        count = len(self.slices)
        return f"{self.key}: {words} ({count} image{'s' * (count != 1)})"


class SeveralSeries(InputError):
    """The user has to choose one of `series`."""

    def __init__(self, message: str, series: Iterable[Series] = ()) -> None:
        super().__init__(message, "series")
        self.series = list(series)


def is_dicom(path: Path) -> bool:
    """Scanners often give their files no ending, so the mark inside counts too."""
    if path.name.lower().endswith(SUFFIXES):
        return not path.name.startswith("._")
    with path.open("rb") as stream:
        return stream.read(132)[128:] == b"DICM"


def list_series(folder: PathLike) -> list[Series]:
    """The image series in a folder and those below it, or in one file, by series number."""
    groups: dict[tuple[Any, ...], list[Slice]] = defaultdict(list)
    seen = set()
    with reading(folder) as root:
        for file in _files(root):
            with _dataset(file, stop_before_pixels=True) as (header, has_pixels):
                identity = tuple(str(header.get(name, "")) for name in _IDENTITY)
                if not has_pixels and _is_image_class(header):
                    warn(f"{file.name} has no pixels, and may be truncated: leaving it out")
                if not has_pixels or "Rows" not in header or (identity[0] and identity in seen):
                    continue
                seen.add(identity)
                number = int(header.get("SeriesNumber") or 0)
                names = "SeriesDescription", "Modality", "SeriesInstanceUID"
                texts = [str(header.get(name) or "") for name in names]
                for one in slices_of(header, file):
                    groups[number, *texts, one.layout].append(one)
    found = [
        Series(str(number), description, modality, uid, tuple(slices))
        for (number, description, modality, uid, _), slices in sorted(groups.items())
    ]
    totals, counts = Counter(series.key for series in found), Counter[str]()
    for index, series in enumerate(found):
        counts[series.key] += 1
        if totals[series.key] > 1:
            found[index] = replace(series, key=f"{series.key}.{counts[series.key]}")
    return found


def read(path: Path, series: str | int | None = None) -> Volume:
    """`series` is a key, a description or a UID; a folder with one series needs none."""
    chosen = _choose(list_series(path), series, path)
    first = chosen.slices[0]
    name = f"{path.name} {chosen.key}" if series is not None else path.name
    if first.is_mosaic:
        return dicom_mosaics.read(sorted({one.file for one in chosen.slices}), first.size, name)
    grid, places, levels = arrange(chosen.slices, path.name)
    frames = max(frame for _, frame in places) + 1
    if first.colours > 1 and frames > 1:
        raise InputError("it is a time series of colour pictures")
    shape, dtype = (*grid.shape, max(frames, first.colours)), _value_type(chosen.slices)
    check_voxels(grid.shape)
    check_array(shape, dtype.itemsize)
    data = np.empty(shape, dtype, order="F")
    file, pixels = None, np.empty(0)
    for one, (depth, frame) in zip(chosen.slices, places, strict=True):
        if one.file != file:
            file, pixels = one.file, _stored_values(one)
        values = pixels[one.frame].swapaxes(0, 1) * np.float64(one.slope) + one.intercept
        data[:, :, depth, slice(None) if first.colours > 1 else frame] = values
    if dtype == np.int32 and -(2**15) <= data.min() <= data.max() < 2**15:
        data = data.astype(np.int16)
    if levels is not None:
        data, grid = evened(data, grid, levels, path.name)
    is_timed = frames > 1 and len({one.time_point for one in chosen.slices}) == frames
    return Volume(
        data,
        grid,
        name=name,
        rgb=first.colours > 1,
        axes="xyzt" if is_timed else None,
        unit="mm" if first.is_measured else PIXEL,
        interval=first.interval,
        header=header_for(data.dtype),
    )


def _files(root: Path) -> list[Path]:
    if not root.is_dir():
        return [root]
    files = (Path(folder, name) for folder, _, names in os.walk(root) for name in names)
    return sorted(file for file in files if file.is_file() and is_dicom(file))


@contextmanager
def _dataset(file: Path, **options: Any) -> Iterator[tuple[Any, bool]]:
    """The data set, and whether reading stopped at pixels, before the end of the file."""
    import pydicom

    # pydicom warns of every departure from the standard, and scanners make many.
    with reading(file), warnings.catch_warnings(), file.open("rb") as stream:
        warnings.filterwarnings("ignore", module="pydicom")
        dataset = pydicom.dcmread(stream, force=True, **options)
        if "TransferSyntaxUID" not in dataset.file_meta:
            dataset.file_meta.TransferSyntaxUID = pydicom.uid.ImplicitVRLittleEndian
        is_deflated = (
            dataset.file_meta.TransferSyntaxUID == pydicom.uid.DeflatedExplicitVRLittleEndian
        )
        yield dataset, is_deflated or bool(stream.read(1))


def _is_image_class(header: Any) -> bool:
    """Spectra, reports and the like have no pixels by right."""
    uid = header.get("SOPClassUID") or header.file_meta.get("MediaStorageSOPClassUID")
    return "Image Storage" in getattr(uid, "name", "")


def _choose(found: list[Series], wanted: str | int | None, path: Path) -> Series:
    if not found:
        raise InputError("it holds no DICOM images")
    matches = [s for s in found if wanted is None or str(wanted) == s.key]
    matches = matches or [s for s in found if str(wanted) in (s.uid, s.description)]
    if len(matches) == 1:
        return matches[0]
    listed = "; ".join([*map(str, found[:_MOST_LISTED]), *["..."] * (len(found) > _MOST_LISTED)])
    problem = f"holds {len(found)} series" if matches else f"has no series {wanted!r}"
    message = f"{path} {problem}: choose one by adding its number, as in {path}#{found[0].key} "
    raise SeveralSeries(f"{message}({listed})", found)


def _value_type(slices: tuple[Slice, ...]) -> np.dtype:
    """The smallest type that holds every rescaled value."""
    if any(one.slope != 1 or one.intercept % 1 or one.limits is None for one in slices):
        return np.dtype(np.float32)
    ends = [int(end + one.intercept) for one in slices for end in one.limits or ()]
    for dtype in np.uint8, np.int16, np.uint16, np.int32:
        if np.iinfo(dtype).min <= min(ends) and max(ends) <= np.iinfo(dtype).max:
            return np.dtype(dtype)
    return np.dtype(np.float64)


def _stored_values(one: Slice) -> np.ndarray:
    """All frames of a slice's file, before rescaling."""
    with _dataset(one.file) as (dataset, _):
        if not any(f"{kind}PixelData" in dataset for kind in ("", "Float", "DoubleFloat")):
            raise InputError("it is truncated: it has no pixel data")
        pixels = values_of(dataset)
        return pixels.reshape(-1, *one.size[::-1], *([one.colours] if one.colours > 1 else []))
