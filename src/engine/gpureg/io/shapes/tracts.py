"""Streamlines: TrackVis (.trk, .trk.gz) and MRtrix (.tck)."""

import io
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from gpureg.errors import InputError, warn
from gpureg.geometry import Curves, Grid
from gpureg.geometry.affines import compose_affine
from gpureg.geometry.headers import ShapeHeader
from gpureg.io.arrays import open_to_read, open_to_write
from gpureg.io.files import suffix_of
from gpureg.io.limits import in_words
from gpureg.io.quick_nibabel import nib
from gpureg.io.shapes.shape_rules import (
    MAX_SHAPE_BYTES,
    between_ras_and,
    check_count,
    fitting_values,
)

FORMAT = "tck"

_TRK_HEADER_BYTES = 1000
_MOST_TRK_NAMES, _LONGEST_TRK_NAME = 10, 20
_LONGEST_TRK_SIDE = np.iinfo(np.int16).max
_TCK_LAYOUT = "count", "datatype", "file", "endianness", "magic_number", "nb_streamlines"
_CHUNK_BYTES = 1 << 24


def read(path: Path, space: str | None, grid: Grid | None) -> Curves:
    file_type = _file_type(path)
    with _unpacked(path) as stream, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        if stream.read(len(file_type.MAGIC_NUMBER)) != file_type.MAGIC_NUMBER:
            raise InputError(f"it does not begin as a {path.suffix} file does")
        if file_type is nib.streamlines.TrkFile:
            _check_trk(stream)
        stream.seek(0)
        try:
            file = file_type.load(stream)
        except (nib.streamlines.tractogram_file.DataError, ValueError) as error:
            raise InputError("it is truncated or damaged") from error
    if any("vox_to_ras" in str(warning.message) for warning in caught):
        warn(f"{path.name} does not state its place in the world: taking its voxels as RAS")
    lines = file.streamlines
    check_count(lines.total_nb_rows, "vertices")
    vertices = between_ras_and(space, lines.get_data().reshape(-1, 3))
    return Curves(vertices, np.array([len(line) for line in lines]), header=_header(file))


def write(curves: Curves, path: Path, space: str | None) -> list[str]:
    ends = np.cumsum(curves.lengths)[:-1]
    lines = np.split(curves.vertices.astype(np.float32), ends)
    tractogram = nib.streamlines.Tractogram(lines, affine_to_rasmm=np.eye(4))
    file_type, header = _file_type(path), dict(curves.header.fields_of(FORMAT))
    if file_type is nib.streamlines.TrkFile:
        at_vertices, of_curves = map(_trk_values, fitting_values(curves))
        tractogram.data_per_point = {name: np.split(v, ends) for name, v in at_vertices.items()}
        tractogram.data_per_streamline = of_curves
        grid = _reference(curves)
        header = {
            "voxel_to_rasmm": grid.affine,
            "voxel_sizes": grid.spacing,
            "dimensions": np.minimum(grid.shape, _LONGEST_TRK_SIDE),
            "voxel_order": "".join(nib.aff2axcodes(grid.affine)),
        }
    file = file_type(tractogram, header or None)
    if path.name.lower().endswith(".gz"):
        # nibabel goes back to fill in the counts, which gzip cannot do.
        file.save(whole := io.BytesIO())
        with open_to_write(path) as stream:
            stream.write(whole.getbuffer())
    else:
        with path.open("wb") as stream:
            file.save(stream)
    return [*tractogram.data_per_point, *tractogram.data_per_streamline]


def _file_type(path: Path) -> Any:
    return nib.streamlines.TckFile if suffix_of(path, [".tck"]) else nib.streamlines.TrkFile


def _unpacked(path: Path) -> BinaryIO:
    if not suffix_of(path, [".gz"]):
        return path.open("rb")
    whole = io.BytesIO()
    with open_to_read(path) as stream:
        while whole.write(stream.read(_CHUNK_BYTES)):
            if whole.tell() > MAX_SHAPE_BYTES:
                raise InputError(f"it unpacks to more than the limit, {in_words(MAX_SHAPE_BYTES)}")
    whole.seek(0)
    return whole


def _header(file: Any) -> ShapeHeader:
    stated = file.header
    if isinstance(file, nib.streamlines.TckFile):
        fields = {
            key: value
            for key, value in stated.items()
            if isinstance(value, str) and key not in _TCK_LAYOUT and not key.startswith("_")
        }
        # nibabel writes neither a second line nor a colon.
        fields = {
            k: " ".join(v.replace(":", " ").split()) for k, v in fields.items() if ":" not in k
        }
        return ShapeHeader(format=FORMAT, fields=fields)
    try:
        grid = Grid(stated["dimensions"].tolist(), stated["voxel_to_rasmm"])
    except InputError:
        grid = None
    at_vertices = {name: v.get_data() for name, v in file.tractogram.data_per_point.items()}
    return ShapeHeader(at_vertices, dict(file.tractogram.data_per_streamline), grid)


def _trk_values(values: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Those for which the header has room. It puts the number of columns behind the name."""
    tables = {name: array.reshape(len(array), -1) for name, array in values.items()}
    held = [
        (name, table.astype(np.float32))
        for name, table in tables.items()
        if name.isascii()
        and len(name) + (table.shape[1] > 1) * len(f" {table.shape[1]}") <= _LONGEST_TRK_NAME
    ]
    return dict(held[:_MOST_TRK_NAMES])


def _reference(curves: Curves) -> Grid:
    """Without an image's grid, a box round the curves: other tools drop whatever lies outside."""
    if curves.header.grid is not None:
        return curves.header.grid
    corner = np.floor(curves.vertices.min(axis=0)) - 1
    sides = np.minimum(np.ceil(curves.vertices.max(axis=0) - corner) + 2, _LONGEST_TRK_SIDE)
    return Grid(sides.tolist(), compose_affine(offset=corner))


def _check_trk(stream: BinaryIO) -> None:
    """Walk the counts, since nibabel trusts each one and takes an early end for the true one."""
    size = stream.seek(0, io.SEEK_END)
    stream.seek(0)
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
