"""A transform in a small file: dense fields are rounded to 1/512 voxel and compressed."""

import json
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
from isal import isal_zlib

from gpureg.errors import InputError
from gpureg.geometry import Grid
from gpureg.io.files import check_version, reading, writing
from gpureg.io.limits import check_array
from gpureg.io.transforms.native import decode, encode, read_manifest
from gpureg.transforms.base import SpatialMap
from gpureg.transforms.chain import chain, pieces_of
from gpureg.transforms.field import DenseField

VERSION = 1
_MANIFEST = "registration.json"
_FINEST_UNIT = 1 / 512
_MOST_UNITS = 32_000
# With this added, the high bytes are nearly all zero; they are stored apart from the low ones.
_BIAS = np.int16(128)


def pack(spatial_map: SpatialMap, path: Path) -> None:
    with writing(path) as file, zipfile.ZipFile(file, "w") as archive:
        pieces = [_packed(p) if type(p) is DenseField else p for p in pieces_of(spatial_map)]
        manifest = {"version": VERSION, "pieces": encode(pieces, archive)}
        archive.writestr(zipfile.ZipInfo(_MANIFEST), json.dumps(manifest))


def unpack(path: Path, only_last: bool = False) -> SpatialMap:
    """The last piece is what the first stages found, and is quick to read."""
    with reading(path), zipfile.ZipFile(path) as archive:
        manifest = read_manifest(archive, _MANIFEST)
        check_version(manifest.get("version"), VERSION)
        pieces = decode(manifest["pieces"][-1 if only_last else 0 :], archive)
        return chain(*(p if isinstance(p, SpatialMap) else _unpacked(**p) for p in pieces))


def _packed(field: DenseField) -> dict[str, Any]:
    """A smooth field's differences are tiny. They may wrap round; their sums wrap back."""
    shifts, zero = field.shifts, np.int16(0)
    unit = max(_FINEST_UNIT, float(max(shifts.max(), -shifts.min())) / _MOST_UNITS)
    planes, before = np.empty((2, *shifts.shape), np.uint8), np.zeros_like(shifts[:, 0], np.int16)
    for index, (low, high) in enumerate(np.moveaxis(planes, 2, 0)):
        steps = np.rint(shifts[:, index] / np.float32(unit)).astype(np.int16)
        change = np.diff(np.diff(steps - before, axis=1, prepend=zero), prepend=zero) + _BIAS
        low[:], high[:], before = change, change >> 8, steps
    deflated = np.frombuffer(isal_zlib.compress(planes.data, 1), np.uint8)
    return {"grid": field.grid, "extend": field.extend, "unit": unit, "deflated": deflated}


def _unpacked(grid: Grid, extend: bool, unit: float, deflated: np.ndarray) -> DenseField:
    shape, size = (3, *grid.shape), 6 * grid.size
    check_array(shape, 4, 2 * size)
    inflated = isal_zlib.decompressobj().decompress(deflated.tobytes(), size)
    if len(inflated) != size:
        raise InputError("its field is cut short")
    planes, shifts = np.frombuffer(inflated, np.uint8).reshape(2, *shape), np.empty(shape, "f4")
    steps = np.zeros((3, *grid.shape[1:]), np.int16)
    # A plane at a time stays in the cache.
    for index, (low, high) in enumerate(np.moveaxis(planes, 2, 0)):
        change = (high.astype(np.int16) << 8 | low) - _BIAS
        steps += change.cumsum(1, np.int16).cumsum(2, np.int16)
        np.multiply(steps, np.float32(unit), out=shifts[:, index])
    return DenseField(grid, shifts, extend)
