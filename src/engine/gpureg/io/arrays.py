"""Getting voxel values out of files, and into the types that a format has."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from isal import igzip
from numpy.typing import DTypeLike

from gpureg.errors import InputError
from gpureg.geometry.headers import ImageHeader
from gpureg.io.limits import DEFLATE_RATIO, check_array, check_voxels

CUT_SHORT = "the file was cut short: is the disk full?"

_CHUNK_BYTES = 1 << 18


def open_to_read(path: Path) -> Any:
    """Compressed or not, whatever its name says. ISA-L's gzip is several times as fast as zlib."""
    return igzip.open(path, "rb") if is_gzip(path) else path.open("rb")


def open_to_write(path: Path) -> Any:
    """With no time stamp, so that the same values give the same bytes."""
    compressed = path.name.lower().endswith("z")
    return igzip.IGzipFile(path, "wb", 1, mtime=0) if compressed else path.open("wb")


def other_half(path: Path, own: str, wanted: str) -> Path:
    """The file beside `path` that ends in `wanted` for `own`, in any case and perhaps gzipped."""
    if own.removesuffix(".gz") == wanted.lower():
        return path
    stem = path.name[: path.name.lower().rindex(own)]
    for ending in wanted, wanted.swapcase():
        for name in stem + ending, f"{stem}{ending}.gz", f"{stem}{ending}.GZ":
            if path.with_name(name).is_file():
                return path.with_name(name)
    raise InputError(f"it needs {stem}{wanted} beside it")


def read_raw(path: Path, offset: int, shape: Sequence[int], dtype: np.dtype) -> np.ndarray:
    """An array that is stored with its first axis fastest, in native byte order."""
    return read_raw_and_rest(path, offset, shape, dtype, 1)[0]


def read_raw_and_rest(
    path: Path, offset: int, shape: Sequence[int], dtype: np.dtype, most: int
) -> tuple[np.ndarray, bytes]:
    """The array of `read_raw`, and at `most` so many of the bytes that follow it."""
    held = path.stat().st_size * (DEFLATE_RATIO if is_gzip(path) else 1) - offset
    check_voxels(shape[:3])
    check_array(shape, dtype.itemsize, held)
    flat = np.empty(np.prod(shape, dtype=np.int64), dtype)
    with open_to_read(path) as stream:
        try:
            stream.seek(offset)
            read_into(stream, flat)
            rest = stream.read(most)  # at its end, gzip checks its sum
        except EOFError:
            raise InputError("it is truncated: its voxels end early") from None
    if not dtype.isnative:
        flat = flat.byteswap(inplace=True).view(dtype.newbyteorder("="))
    return flat.reshape(shape, order="F"), rest


def read_into(stream: Any, flat: np.ndarray) -> None:
    """Fill an array in small pieces, so that no second copy of it is ever held."""
    rest = flat.view(np.uint8).data
    while len(rest):
        if not (count := stream.readinto(rest[:_CHUNK_BYTES])):
            raise EOFError
        rest = rest[count:]


def rescaled(data: np.ndarray, slope: float, intercept: float) -> np.ndarray:
    """`slope * data + intercept`, in a type that is wide enough for the stored digits."""
    if slope == 1 and intercept == 0:
        return data
    dtype = np.promote_types(data.dtype, np.float32)
    check_array(data.shape, dtype.itemsize)
    scaled = np.multiply(data, slope, dtype=dtype)
    scaled += intercept
    return scaled


def header_for(
    stored: np.dtype, slope: float = 1.0, intercept: float = 0.0, **facts: Any
) -> ImageHeader:
    """The header of values that a file stores in this type, and scales."""
    limits = None
    if stored.kind in "iu":
        ends = (slope * end + intercept for end in (np.iinfo(stored).min, np.iinfo(stored).max))
        low, high = sorted(ends)
        limits = float(low), float(high)
    return ImageHeader(stored.newbyteorder("="), limits, **facts)


def with_alpha(values: np.ndarray, alpha: np.ndarray) -> np.ndarray:
    """RGBA, from one grey value or three colours along the last axis."""
    check_array((*alpha.shape, 4), values.dtype.itemsize)
    rgba = np.empty((*alpha.shape, 4), values.dtype)
    rgba[..., :3], rgba[..., 3] = values, alpha
    return rgba


def storable(data: np.ndarray, types: Sequence[DTypeLike]) -> np.ndarray:
    """The data in the first of a format's types that changes no value.

    Fractions may lose digits to float32; whole numbers, which may be label ids, never change.
    """
    if any(data.dtype == dtype for dtype in types):
        return data
    for dtype in types:
        with np.errstate(invalid="ignore", over="ignore"):
            if np.array_equal(converted := data.astype(dtype), data, equal_nan=True):
                return converted
    if data.dtype.kind == "f" and not np.array_equal(data, data.round(), equal_nan=True):
        return data.astype(np.float32)
    raise InputError("this format cannot hold such large whole numbers: use .nii.gz", "output")


def is_gzip(path: Path) -> bool:
    with path.open("rb") as stream:
        return stream.read(3) == b"\x1f\x8b\x08"
