"""GIFTI surfaces."""

import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from gpureg.errors import InputError
from gpureg.geometry import Grid, Mesh, Points, Shape
from gpureg.geometry.affines import apply_affine
from gpureg.io.limits import DEFLATE_RATIO
from gpureg.io.quick_nibabel import nib
from gpureg.io.shapes.freesurfer import TKREGISTER_AXES, to_scanner_space
from gpureg.io.shapes.shape_rules import between_ras_and, check_count

_UNKNOWN, _SCANNER = 0, 1


def read(path: Path, space: str | None, grid: Grid | None) -> Shape:
    image = _parse(path.read_bytes())
    points, faces = (image.get_arrays_from_intent(name) for name in ("pointset", "triangle"))
    if not points:
        raise InputError("it holds values for a surface, but no vertices: give the .surf.gii file")
    vertices = np.asarray(points[0].data, float).reshape(-1, 3)
    vertices = between_ras_and(space, vertices) if space else _placed(vertices, points[0])
    return Mesh(vertices, faces[0].data.reshape(-1, 3)) if faces else Points(vertices)


def write(shape: Shape, path: Path, space: str | None) -> None:
    scanner = nib.gifti.GiftiCoordSystem(_SCANNER, _SCANNER, np.eye(4))
    array = nib.gifti.GiftiDataArray
    arrays = [array(shape.vertices.astype(np.float32), "pointset", coordsys=scanner)]
    if isinstance(shape, Mesh):
        arrays.append(array(shape.faces.astype(np.int32), "triangle"))
    path.write_bytes(nib.gifti.GiftiImage(darrays=arrays).to_bytes())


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
