"""The `.gpureg` transform file: a zip of `transform.json` and the `.npy` arrays that it names."""

import json
import math
import zipfile
from importlib import import_module
from typing import Any

import numpy as np

from gpureg.errors import InputError
from gpureg.geometry import Grid
from gpureg.io.arrays import read_into
from gpureg.io.files import PathLike, check_version, reading, writing
from gpureg.io.limits import ALWAYS_FITS, MAX_MANIFEST_BYTES, check_array, in_words
from gpureg.io.text import shown
from gpureg.transforms.base import SpatialMap
from gpureg.transforms.transform import Transform

VERSION = 1
_MANIFEST = "transform.json"
_FORMAT = "gpureg-transform"
_KINDS = {
    "affine": "affine:Affine",
    "chain": "chain:Chain",
    "field": "field:DenseField",
    "inverse-field": "field:InverseField",
    "bspline": "bspline:BSpline",
    "inverse-bspline": "bspline:InverseBSpline",
    "landmark-spline": "landmark_spline:LandmarkSpline",
    "inverse-landmark-spline": "landmark_spline:InverseLandmarkSpline",
}
_NIFTI_CODES = range(6)
_DEEPEST = 64
_MOST_EXPANSION = 50
_ARRAY_HEADERS = {
    (1, 0): np.lib.format.read_array_header_1_0,
    (2, 0): np.lib.format.read_array_header_2_0,
}


def save_transform(transform: Transform, path: PathLike) -> None:
    """Write a transform, with both of its grids, as a file that `load_transform` reads back
    exactly.

    Parameters
    ----------
    transform : Transform
        What to write. For other tools, use `export_transform`.
    path : str or path-like
        The file, by custom ending in `.gpureg`.
    """
    with writing(path) as file, zipfile.ZipFile(file, "w") as archive:
        parts = {
            "fixed": transform.fixed_grid,
            "moving": transform.moving_grid,
            "map": transform.map,
        }
        manifest = {"format": _FORMAT, "version": VERSION, **encode(parts, archive)}
        for role, grid in ("fixed", transform.fixed_grid), ("moving", transform.moving_grid):
            if grid is not None and grid.codes:
                manifest[f"{role}_codes"] = grid.codes
        archive.writestr(zipfile.ZipInfo(_MANIFEST), json.dumps(manifest, indent=1))


def read_native(path: PathLike) -> Transform:
    with reading(path) as file:
        if not zipfile.is_zipfile(file):
            raise InputError("it is truncated, or not a gpureg transform")
        with zipfile.ZipFile(file) as archive:
            manifest = read_manifest(archive, _MANIFEST)
            if manifest.get("format") != _FORMAT:
                raise InputError("it is not a gpureg transform")
            check_version(manifest.get("version"), VERSION)
            match decode([manifest.get(key) for key in ("map", "fixed", "moving")], archive):
                case [SpatialMap() as found, Grid() | None as fixed, Grid() | None as moving]:
                    fixed = _with_codes(fixed, manifest.get("fixed_codes"))
                    moving = _with_codes(moving, manifest.get("moving_codes"))
                    return Transform(found, fixed, moving)
            raise InputError("it is damaged: it needs one map and two grids")


def read_manifest(archive: zipfile.ZipFile, name: str) -> dict[str, Any]:
    """The JSON table under `name`, or an empty one. An archive that is a zip bomb is refused."""
    entries = archive.infolist()
    unpacked = sum(entry.file_size for entry in entries)
    packed = min(sum(entry.compress_size for entry in entries), archive.start_dir)
    if unpacked > max(ALWAYS_FITS, _MOST_EXPANSION * packed):
        raise InputError(f"it would unpack from {in_words(packed)} to {in_words(unpacked)}")
    if any(e.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for e in entries):
        raise InputError("it has been packed again with an unusual compression")
    if name not in archive.namelist():
        return {}
    with archive.open(name) as stream:
        text = stream.read(MAX_MANIFEST_BYTES + 1)
    if len(text) > MAX_MANIFEST_BYTES:
        raise InputError(f"its {name} is past the limit of {in_words(MAX_MANIFEST_BYTES)}")
    manifest = json.loads(text)
    return manifest if isinstance(manifest, dict) else {}


def encode(value: Any, archive: zipfile.ZipFile) -> Any:
    """Maps, grids and arrays as JSON values; each array becomes an entry of the archive."""
    match value:
        case SpatialMap():
            return {"kind": value.kind, **encode(value.to_record(), archive)}
        case Grid():
            return {"shape": value.shape, "affine": value.affine.tolist()}
        case np.ndarray():
            name = f"{len(archive.namelist())}.npy"
            with archive.open(zipfile.ZipInfo(name), "w", force_zip64=True) as stream:
                np.lib.format.write_array(stream, value, allow_pickle=False)
            return {"array": name}
        case dict():
            return {key: encode(item, archive) for key, item in value.items()}
        case list():
            return [encode(item, archive) for item in value]
    return value


def decode(value: Any, archive: zipfile.ZipFile) -> Any:
    """The reverse of `encode`. Each array is read once, so a small file cannot fill the memory."""
    unread = set(archive.namelist())

    def decoded(value: Any, depth: int) -> Any:
        if depth > _DEEPEST:
            raise InputError("it is nested too deeply")
        match value:
            case {"kind": str(kind), **record}:
                return _map(kind, decoded(record, depth + 1))
            case {"shape": list(shape), "affine": list(affine), **others} if not others:
                return Grid(shape, affine)
            case {"array": str(name), **others} if not others:
                if name not in unread:
                    raise InputError(f"its array {shown(name)} is missing, or named twice")
                unread.remove(name)
                return _array(archive, name)
            case dict():
                return {key: decoded(item, depth + 1) for key, item in value.items()}
            case list():
                return [decoded(item, depth + 1) for item in value]
        return value

    return decoded(value, 0)


def _with_codes(grid: Grid | None, codes: Any) -> Grid | None:
    match codes:
        case [int(qform), int(sform)] if grid and {qform, sform} <= set(_NIFTI_CODES):
            return Grid(grid.shape, grid.affine, codes=(qform, sform))
    return grid


def _map(kind: str, record: dict[str, Any]) -> SpatialMap:
    if kind not in _KINDS:
        raise InputError(f"it holds an unknown kind of transform, {shown(kind)}")
    for key, value in record.items():
        if isinstance(value, np.ndarray | float) and not np.isfinite(value).all():
            raise InputError(f"its {kind} has values in {shown(key)} that are not finite")
    module, name = _KINDS[kind].split(":")
    return getattr(import_module(f"gpureg.transforms.{module}"), name).from_record(record)


def _array(archive: zipfile.ZipFile, name: str) -> np.ndarray:
    with archive.open(name) as stream:
        shape, is_fortran, dtype = _ARRAY_HEADERS[np.lib.format.read_magic(stream)](stream)
        if dtype.kind not in "biuf":
            raise InputError(f"its array {shown(name)} holds something other than numbers")
        check_array(shape, dtype.itemsize, archive.getinfo(name).file_size - stream.tell())
        flat = np.empty(math.prod(shape), dtype)
        read_into(stream, flat)
    return flat.reshape(shape, order="F" if is_fortran else "C")
