"""GIFTI surfaces."""

import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from gpureg.errors import InputError
from gpureg.geometry import Grid, Mesh, Points, Shape
from gpureg.geometry.affines import apply_affine
from gpureg.geometry.headers import ShapeHeader
from gpureg.io.arrays import storable
from gpureg.io.limits import DEFLATE_RATIO
from gpureg.io.quick_nibabel import nib
from gpureg.io.shapes.freesurfer import TKREGISTER_AXES, to_scanner_space
from gpureg.io.shapes.shape_rules import between_ras_and, check_count, fitting_values

FORMAT = "gifti"

_UNKNOWN, _SCANNER = 0, 1
_VECTOR, _POINTSET, _TRIANGLE = 1007, 1008, 1009
_TYPES = np.uint8, np.int32, np.float32
_OLD_PLACE = "VolGeom", "SurfaceCenter"
"""FreeSurfer's keys for tkregister space, which a tool would apply to scanner space again."""


def read(path: Path, space: str | None, grid: Grid | None) -> Shape:
    image = _parse(path.read_bytes())
    points, faces = (image.get_arrays_from_intent(name) for name in ("pointset", "triangle"))
    if not points:
        raise InputError("it holds values for a surface, but no vertices: give the .surf.gii file")
    vertices = np.asarray(points[0].data, float).reshape(-1, 3)
    vertices = between_ras_and(space, vertices) if space else _placed(vertices, points[0])
    header = _header(image, points[0], faces[0] if faces else None)
    if faces:
        return Mesh(vertices, faces[0].data.reshape(-1, 3), header=header)
    return Points(vertices, header=header)


def write(shape: Shape, path: Path, space: str | None) -> list[str]:
    fields, values = shape.header.fields_of(FORMAT), fitting_values(shape)[0]
    scanner = nib.gifti.GiftiCoordSystem(_SCANNER, _SCANNER, np.eye(4))
    array, vertices = nib.gifti.GiftiDataArray, shape.vertices.astype(np.float32)
    arrays = [array(vertices, _POINTSET, coordsys=scanner, meta=fields.get("vertices"))]
    if isinstance(shape, Mesh):
        arrays.append(array(shape.faces.astype(np.int32), _TRIANGLE, meta=fields.get("faces")))
    for name, data in values.items():
        intent, meta = fields.get("arrays", {}).get(name, (0, {"Name": name}))
        arrays.append(array(storable(data, _TYPES), intent, meta=meta))
    meta = nib.gifti.GiftiMetaData(fields.get("file", {}))
    image = nib.gifti.GiftiImage(meta=meta, labeltable=fields.get("labels"), darrays=arrays)
    path.write_bytes(image.to_bytes())
    return list(values)


def _header(image: Any, points: Any, faces: Any) -> ShapeHeader:
    """Vectors are normals, which would not be true of the carried surface."""
    values, arrays = {}, {}
    for number, array in enumerate(image.darrays):
        if array.intent not in (_VECTOR, _POINTSET, _TRIANGLE) and np.ndim(array.data):
            name = array.meta.get("Name") or f"array {number}"
            name = f"{name} {number}" if name in values else name
            values[name], arrays[name] = array.data, (array.intent, dict(array.meta))
    fields = {
        "file": dict(image.meta),
        "vertices": {k: v for k, v in points.meta.items() if not k.startswith(_OLD_PLACE)},
        "faces": dict(faces.meta) if faces else {},
        "labels": image.labeltable,
        "arrays": arrays,
    }
    return ShapeHeader(values, format=FORMAT, fields=fields)


def _parse(text: bytes) -> Any:
    if b"<GIFTI" not in text[:4096]:
        raise InputError("it is not a GIFTI file")
    if b"</GIFTI>" not in text[-4096:]:
        raise EOFError
    if b"ExternalFileBinary" in text:
        raise InputError("it keeps its data in another file: save it as one file")
    for count in re.findall(rb"""Dim\d\s*=\s*["'](-?\d+)""", text):
        check_count(int(count), "vertices or faces", len(text) * DEFLATE_RATIO)
    with warnings.catch_warnings(action="ignore"):
        return nib.gifti.GiftiImage.from_bytes(text)


def _placed(vertices: np.ndarray, array: Any) -> np.ndarray:
    """In scanner space, if the file says how to get there."""
    system, stated = array.coordsys, array.meta
    if system.dataspace != _SCANNER and system.xformspace == _SCANNER:
        return apply_affine(np.reshape(system.xform, (4, 4)), vertices)
    if system.dataspace != _UNKNOWN or "VolGeomC_R" not in stated:
        return vertices
    # FreeSurfer wrote it, in tkregister space.
    centre = [float(stated[f"VolGeomC_{world}"]) for world in "RAS"]
    if "VolGeomX_R" not in stated:
        return to_scanner_space(vertices, TKREGISTER_AXES, centre)
    axes = [[float(stated[f"VolGeom{axis}_{world}"]) for world in "RAS"] for axis in "XYZ"]
    return to_scanner_space(vertices, axes, centre)
