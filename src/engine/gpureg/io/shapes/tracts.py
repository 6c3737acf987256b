"""Streamlines: TrackVis (.trk) and MRtrix (.tck)."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from gpureg.errors import InputError, warn
from gpureg.geometry import Curves, Grid
from gpureg.geometry.affines import compose_affine
from gpureg.io.quick_nibabel import nib
from gpureg.io.shapes.shape_rules import between_ras_and, check_count

_TRK_HEADER_BYTES = 1000


def read(path: Path, space: str | None, grid: Grid | None) -> Curves:
    file_type = _file_type(path)
    with path.open("rb") as stream:
        if stream.read(len(file_type.MAGIC_NUMBER)) != file_type.MAGIC_NUMBER:
            raise InputError(f"it does not begin as a {path.suffix} file does")
    if file_type is nib.streamlines.TrkFile:
        _check_trk(path)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            lines = file_type.load(str(path)).streamlines
        except (nib.streamlines.tractogram_file.DataError, ValueError) as error:
            raise InputError("it is truncated or damaged") from error
    if any("vox_to_ras" in str(warning.message) for warning in caught):
        warn(f"{path.name} does not state its place in the world: taking its voxels as RAS")
    check_count(lines.total_nb_rows, "vertices")
    vertices = lines.get_data().reshape(-1, 3)
    return Curves(between_ras_and(space, vertices), np.array([len(line) for line in lines]))


def write(curves: Curves, path: Path, space: str | None) -> None:
    lines = np.split(curves.vertices.astype(np.float32), np.cumsum(curves.lengths)[:-1])
    tractogram = nib.streamlines.Tractogram(lines, affine_to_rasmm=np.eye(4))
    file_type, header = _file_type(path), None
    if file_type is nib.streamlines.TrkFile:
        # Other tools drop whatever lies outside the volume that the header names.
        corner = np.floor(curves.vertices.min(axis=0)) - 1
        sides = np.ceil(curves.vertices.max(axis=0) - corner) + 2
        header = {
            "voxel_to_rasmm": compose_affine(offset=corner),
            "dimensions": np.minimum(sides, np.iinfo(np.int16).max),
            "voxel_order": "RAS",
        }
    file_type(tractogram, header).save(str(path))


def _file_type(path: Path) -> Any:
    is_trk = path.name.lower().endswith(".trk")
    return nib.streamlines.TrkFile if is_trk else nib.streamlines.TckFile


def _check_trk(path: Path) -> None:
    """Walk the counts, since nibabel trusts each one and takes an early end for the true one."""
    size = path.stat().st_size
    with path.open("rb") as stream:
        if len(header := stream.read(_TRK_HEADER_BYTES)) < _TRK_HEADER_BYTES:
            raise EOFError
        is_little = int.from_bytes(header[-4:], "little") == _TRK_HEADER_BYTES

        def number(raw: bytes) -> int:
            return int.from_bytes(raw, "little" if is_little else "big")

        per_vertex, per_line = 4 * (3 + number(header[36:38])), 4 * number(header[238:240])
        found = 0
        while raw := stream.read(4):
            check_count(number(raw), "vertices")
            if len(raw) < 4 or stream.seek(number(raw) * per_vertex + per_line, 1) > size:
                raise EOFError
            found += 1
        check_count(number(header[988:992]), "curves", found)
