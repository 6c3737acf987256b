"""FreeSurfer's triangle surfaces, which are stored in tkregister space."""

import re
import struct
import warnings
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from gpureg.errors import InputError, warn
from gpureg.geometry import Grid, Mesh
from gpureg.io.quick_nibabel import nib
from gpureg.io.shapes.shape_rules import FREESURFER_MAGIC, between_ras_and, check_count

TKREGISTER_AXES = np.array([[-1.0, 0, 0], [0, 0, -1], [0, 1, 0]])
"""The direction of each voxel axis, one a row, as tkregister space takes it to be."""

_IN_SCANNER_SPACE = struct.pack(">2i", 2, 1)
_FOOTER_BYTES = 4096


def read(path: Path, space: str | None, grid: Grid | None) -> Mesh:
    footer = _footer(path)
    vertices, faces = nib.freesurfer.read_geometry(path)
    if space is None and not footer.startswith(_IN_SCANNER_SPACE):
        stated = dict(re.findall(r"(\w+) *= *([^#\n]*)", footer.decode("latin-1")))
        if stated.get("valid", "0").strip() == "1":
            keys = "xras", "yras", "zras", "cras"
            if not all(key in stated for key in keys):
                raise InputError("it is truncated: its footer is not whole")
            *axes, centre = (np.array(stated[key].split(), float) for key in keys)
            vertices = to_scanner_space(vertices, axes, centre)
        else:
            warn(f"{path.name} has no volume geometry: taking tkregister space as scanner space")
    return Mesh(between_ras_and(space, vertices), faces)


def write(mesh: Mesh, path: Path, space: str | None) -> None:
    """The footer names a volume for which tkregister and scanner space are the same."""
    footer = {
        "head": [2, 0, 20],
        "valid": "1  # volume info valid",
        "filename": "",
        "volume": [256] * 3,
        "voxelsize": [1] * 3,
        **dict(zip(("xras", "yras", "zras"), TKREGISTER_AXES, strict=True)),
        "cras": [0] * 3,
    }
    with warnings.catch_warnings(action="ignore"):
        nib.freesurfer.write_geometry(path, mesh.vertices, mesh.faces, "created by gpureg", footer)


def to_scanner_space(vertices: np.ndarray, axes: ArrayLike, centre: ArrayLike) -> np.ndarray:
    """`axes` has the true direction of each voxel axis as a row; `centre` is the volume's."""
    return vertices @ TKREGISTER_AXES.T @ np.asarray(axes) + centre


def _footer(path: Path) -> bytes:
    """What follows the faces. The counts are checked on the way."""
    with path.open("rb") as stream:
        if stream.read(3) != FREESURFER_MAGIC:
            raise InputError("it is not a FreeSurfer triangle surface")
        stream.readline(_FOOTER_BYTES)
        stream.readline(_FOOTER_BYTES)
        if len(counts := stream.read(8)) < 8:
            raise EOFError
        vertex_count, face_count = struct.unpack(">2i", counts)
        room = (path.stat().st_size - stream.tell()) // 12
        check_count(vertex_count, "vertices", room)
        check_count(face_count, "faces", room - vertex_count)
        stream.seek(12 * (vertex_count + face_count), 1)
        return stream.read(_FOOTER_BYTES)
