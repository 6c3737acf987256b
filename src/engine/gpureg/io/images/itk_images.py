"""MetaImage volumes, and what else goes through SimpleITK."""

import errno
import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import SimpleITK as sitk
from isal import isal_zlib

from gpureg.errors import InputError
from gpureg.geometry import Grid, Volume
from gpureg.geometry.headers import LPS_VECTORS
from gpureg.geometry.units import UNITS, unit_named
from gpureg.io.arrays import CUT_SHORT, header_for, storable
from gpureg.io.images.components import restated
from gpureg.io.limits import DEFLATE_RATIO, check_array, check_voxels
from gpureg.io.lps import Geometry, is_flat
from gpureg.io.text import numbers, shown

_HEADER_LIMIT = 1 << 20
_CHUNK_BYTES = 1 << 16
_ELEMENT_TYPES = {
    f"MET_{sign}{name}"
    for name in ("CHAR", "SHORT", "INT", "LONG", "LONG_LONG", "FLOAT", "DOUBLE")
    for sign in ("", "U")
}
_TYPES = "u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f4", "f8"


def read(path: Path) -> Volume:
    fields, header_bytes = _header(path)
    _check_metaimage(fields)
    payload = _payload(path, fields, header_bytes)
    reader = sitk.ImageFileReader()
    reader.SetImageIO("MetaImageIO")
    reader.SetFileName(str(path))
    with plain_errors():
        reader.ReadImageInformation()
        _check_size(reader, fields, payload)
        volume = from_image(reader.Execute())
    stated = re.search(r"[^\s\"]+", fields.get("spaceunits", fields.get("units", "")))
    unit = unit_named(stated and stated[0]) or "mm"
    count = reader.GetNumberOfComponents()
    are_vectors = (
        count == volume.frame_count == 3 and volume.dtype.kind == "f" and volume.grid.ndim == 3
    )
    return Volume(
        volume.data,
        np.diag([*[UNITS[unit]] * 3, 1]) @ volume.grid.affine,
        name=path.name,
        rgb=reader.GetPixelID() == sitk.sitkVectorUInt8 and volume.frame_count in (3, 4),
        axes="xyzc" if count > 1 else None,
        unit=unit,
        header=header_for(volume.dtype, components=LPS_VECTORS if are_vectors else None),
    )


def write(volume: Volume, path: Path) -> None:
    grid, components = volume.grid, volume.header.components
    if components and components.kind == "vector":
        return save(to_image(restated(volume, LPS_VECTORS), grid, 3), path)
    data = storable(volume.data, _TYPES)
    if volume.rgb or volume.frame_count == 1:
        image = to_image(data, grid, 2 if is_flat(grid) else 3)
    else:
        image = sitk.JoinSeries([to_image(frame, grid, 3) for frame in np.moveaxis(data, 3, 0)])
    save(image, path)


def values_of_nrrd(path: Path) -> np.ndarray:
    """For voxels that are spread over several files, which pynrrd does not read."""
    with plain_errors():
        return sitk.GetArrayFromImage(sitk.ReadImage(str(path), imageIO="NrrdImageIO")).ravel()


def from_image(image: sitk.Image) -> Volume:
    """Components and time points both become frames."""
    n = image.GetDimension()
    space = min(n, 3)
    grid = Geometry(
        image.GetSize()[:space],
        np.array(image.GetSpacing()[:space]),
        np.array(image.GetOrigin()[:space]),
        np.reshape(image.GetDirection(), (n, n))[:space, :space],
    ).grid
    data = sitk.GetArrayFromImage(image)
    data = data.transpose(*reversed(range(n)), *range(n, data.ndim))
    return Volume(np.expand_dims(data, 2) if n == 2 else data, grid)


def to_image(data: np.ndarray, grid: Grid, dimension: int) -> sitk.Image:
    """A fourth axis of `data` becomes the components of each pixel."""
    slowest_first = data.swapaxes(0, 2)
    pixels = slowest_first[0] if dimension == 2 else slowest_first
    image = sitk.GetImageFromArray(pixels, isVector=data.ndim == 4)
    geometry = Geometry.of(grid, dimension)
    image.SetSpacing(geometry.spacing.tolist())
    image.SetOrigin(geometry.origin.tolist())
    image.SetDirection(geometry.direction.ravel().tolist())
    return image


def save(image: sitk.Image, path: Path) -> None:
    with written_by_itk(path) as file:
        sitk.WriteImage(image, str(file), useCompression=True, compressionLevel=1)
        if not _is_whole(file):
            raise OSError(errno.EIO, CUT_SHORT)


@contextmanager
def written_by_itk(path: Path) -> Iterator[Path]:
    """ITK knows endings in lower case only, and reports a full disk as a RuntimeError."""
    file = path.with_suffix(path.suffix.lower())
    try:
        yield file
    except RuntimeError as error:
        raise OSError(_last_line(error)) from error
    file.replace(path)


@contextmanager
def plain_errors() -> Iterator[None]:
    """ITK's errors, without their source lines and addresses."""
    try:
        yield
    except RuntimeError as error:
        raise InputError(f"it is damaged: {_last_line(error)}") from error


def _is_whole(path: Path) -> bool:
    """ITK does not look whether its last bytes reached the disk."""
    try:
        fields, header_bytes = _header(path)
        file, start = _payload(path, fields, header_bytes) or (path, 0)
        with path.open("rb") as stream:
            stream.seek(header_bytes - 1)
            is_ended = stream.read(1) == b"\n"
        return is_ended and file.stat().st_size - start == int(fields["compresseddatasize"])
    except (OSError, KeyError, ValueError):
        return False


def _last_line(error: Exception) -> str:
    line = str(error).strip().splitlines()[-1]
    return re.sub(r"^.*(\(0x[0-9a-f]+\)|ERROR|\[nrrd\] \w+): *", "", line)[:200]


def _header(path: Path) -> tuple[dict[str, str], int]:
    """The fields, named in lower case without spaces, and the length of the header."""
    fields = {}
    with path.open("rb") as stream:
        while stream.tell() < _HEADER_LIMIT and "elementdatafile" not in fields:
            if not (raw := stream.readline(_HEADER_LIMIT)):
                break
            key, mark, value = raw.decode("utf-8", "replace").partition("=")
            if key.strip() and not mark:
                raise InputError(f"its header has a line with no value, {shown(key.strip())}")
            fields[key.strip().replace(" ", "").lower()] = value.strip()
        return fields, stream.tell()


def _check_metaimage(fields: dict[str, str]) -> None:
    """ITK would print complaints, or take a short line's missing numbers from the next."""
    known = fields.get("elementtype", "").removesuffix("_ARRAY") in _ELEMENT_TYPES
    if not (known and fields.keys() >= {"ndims", "dimsize", "elementdatafile"}):
        raise InputError("it does not begin with a whole MetaImage header")
    n = len(fields["dimsize"].split())
    counts = {"ndims": 1, "transformmatrix": n * n, "compresseddatasize": 1}
    counts |= dict.fromkeys(("dimsize", "offset", "centerofrotation", "elementspacing"), n)
    for key in filter(fields.__contains__, counts):
        in_turn = list(fields).index("ndims") <= list(fields).index(key)
        if (
            len(numbers(fields[key].split(), key)) < counts[key]
            or fields["ndims"] != str(n)
            or not in_turn
        ):
            raise InputError(f"its header is damaged: {key} does not fit the number of dimensions")


def _payload(path: Path, fields: dict[str, str], header_bytes: int) -> tuple[Path, int] | None:
    """The file with the voxels and where they start; `None` if they are spread over several."""
    name = fields["elementdatafile"]
    if name.upper() == "LOCAL":
        return path, header_bytes
    if (path.parent / name).is_file():
        return path.parent / name, 0
    if name.startswith("LIST") or "%" in name:
        return None
    raise InputError(f"it needs {name[:200]} beside it")


def _check_size(
    reader: sitk.ImageFileReader, fields: dict[str, str], payload: tuple[Path, int] | None
) -> None:
    check_voxels(reader.GetSize()[:3])
    components = reader.GetNumberOfComponents()
    shape = [*reader.GetSize(), *([components] if components > 1 else [])]
    item_bytes = sitk.Image([1, 1], reader.GetPixelID()).GetSizeOfPixelComponent()
    held = math.inf if payload is None else payload[0].stat().st_size - payload[1]
    deflated = fields.get("compresseddata", "").lower() == "true"
    if deflated:
        held *= DEFLATE_RATIO
    elif fields.get("binarydata", "").lower() == "false":
        held *= item_bytes
    # SimpleITK's image and our array exist at once.
    check_array(shape, 2 * item_bytes, 2 * held)
    if deflated and payload is not None:
        # Without this field, ITK inflates from the start of the file, header and all.
        stated = max(float(fields.get("compresseddatasize", 0)), 0) or (
            0 if payload[1] else math.inf
        )
        enough = math.prod(shape) * item_bytes
        check_array(shape, item_bytes, _inflated_size(*payload, stated, enough))


def _inflated_size(file: Path, start: int, length: float, enough: int) -> int:
    """ITK's MetaImage reader passes over a damaged stream, and returns whatever was in memory."""
    inflater, size = isal_zlib.decompressobj(), 0
    with file.open("rb") as stream:
        stream.seek(start)
        if stream.read(2) == b"\x1f\x8b":
            inflater = isal_zlib.decompressobj(31)
        stream.seek(start)
        while size <= enough and not inflater.eof:
            if not (chunk := stream.read(int(min(_CHUNK_BYTES, start + length - stream.tell())))):
                break
            size += len(inflater.decompress(chunk))
    return size if inflater.eof or size > enough else 0
