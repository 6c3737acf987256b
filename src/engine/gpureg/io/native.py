"""The `.gpureg` transform file: a zip of `transform.json` and the `.npy` arrays that it names."""

import json
import zipfile
from importlib import import_module
from typing import Any

import numpy as np

from gpureg.errors import InputError
from gpureg.geometry import Grid
from gpureg.io.files import PathLike, reading, writing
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


def save_transform(transform: Transform, path: PathLike) -> None:
    """Write a `.gpureg` file."""
    with writing(path) as file, zipfile.ZipFile(file, "w") as archive:
        parts = {
            "fixed": transform.fixed_grid,
            "moving": transform.moving_grid,
            "map": transform.map,
        }
        manifest = {"format": _FORMAT, "version": VERSION, **_encode(parts, archive)}
        archive.writestr(zipfile.ZipInfo(_MANIFEST), json.dumps(manifest, indent=1))


def read_native(path: PathLike) -> Transform:
    with reading(path) as file, zipfile.ZipFile(file) as archive:
        manifest = json.loads(archive.read(_MANIFEST)) if _MANIFEST in archive.namelist() else {}
        if manifest.get("format") != _FORMAT:
            raise InputError("it is not a gpureg transform")
        if manifest["version"] > VERSION:
            raise InputError(
                f"it has format version {manifest['version']}, and this release reads up to "
                f"{VERSION}: upgrade napari-gpureg"
            )
        return Transform(*(_decode(manifest[key], archive) for key in ("map", "fixed", "moving")))


def _encode(value: Any, archive: zipfile.ZipFile) -> Any:
    match value:
        case SpatialMap():
            return {"kind": value.kind, **_encode(value.to_record(), archive)}
        case Grid():
            return {"shape": value.shape, "affine": value.affine.tolist()}
        case np.ndarray():
            name = f"{len(archive.namelist())}.npy"
            with archive.open(zipfile.ZipInfo(name), "w", force_zip64=True) as stream:
                np.lib.format.write_array(stream, value, allow_pickle=False)
            return {"array": name}
        case dict():
            return {key: _encode(item, archive) for key, item in value.items()}
        case list():
            return [_encode(item, archive) for item in value]
    return value


def _decode(value: Any, archive: zipfile.ZipFile) -> Any:
    match value:
        case {"kind": kind, **record}:
            if kind not in _KINDS:
                raise InputError(f"it holds an unknown kind of transform, {kind!r}")
            module, name = _KINDS[kind].split(":")
            map_type = getattr(import_module(f"gpureg.transforms.{module}"), name)
            return map_type.from_record(
                {key: _decode(item, archive) for key, item in record.items()}
            )
        case {"shape": shape, "affine": affine}:
            return Grid(shape, affine)
        case {"array": name}:
            with archive.open(name) as stream:
                return np.lib.format.read_array(stream, allow_pickle=False)
        case list():
            return [_decode(item, archive) for item in value]
    return value
