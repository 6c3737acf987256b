"""PLY files. VTK's reader ends the process on a damaged face, and its writer hides a full disk."""

import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gpureg.errors import InputError
from gpureg.geometry import Mesh, Shape
from gpureg.geometry.headers import ShapeHeader
from gpureg.io.arrays import storable
from gpureg.io.shapes.polygons import CellList, assemble
from gpureg.io.shapes.shape_rules import check_count, fitting_values

_ORDERS: dict[str, Any] = {"ascii": "=", "binary_little_endian": "<", "binary_big_endian": ">"}
_OLD_TYPE_NAMES = {"char": "i1", "uchar": "u1", "int": "i4", "uint": "u4", "float": "f4"}
_WRITTEN_TYPES = {
    "u1": "uchar", "i1": "char", "u2": "ushort", "i2": "short",
    "u4": "uint", "i4": "int", "f4": "float", "f8": "double",
}  # fmt: skip
_GEOMETRY = "x", "y", "z", "nx", "ny", "nz", "vertex_indices", "vertex_index"
_NOUNS = {"vertex": "vertices", "face": "faces"}


class _Property(NamedTuple):
    """`length_type` is that of a list's length, and `None` for a single number."""

    name: str
    type: np.dtype
    length_type: np.dtype | None


def parse(content: bytes) -> Shape:
    header = re.match(rb"(?s)ply\s+format +(\w+)(.*?)end_header\r?\n", content[:65536])
    if not header or (style := header[1].decode()) not in _ORDERS:
        raise InputError("it is truncated, or not a PLY file")
    body, start, elements, values = content[header.end() :], 0, {}, {}
    if style == "ascii":
        # As doubles, text is read like any other body.
        body = np.array(body.split(), float).tobytes()
    for block in re.split(r"\nelement +", header[2].decode("latin-1"))[1:]:
        name, count = block.split()[:2]
        lines = re.findall(r"\nproperty +(?:list +(\w+) +)?(\w+) +(\w+)", block)
        properties = [
            _Property(label, _dtype(kind, style), _dtype(length, style) if length else None)
            for length, kind, label in lines
        ]
        check_count(int(count), _NOUNS.get(name, "elements"), len(body) - start)
        if properties and int(count):
            elements[name], start = _read_element(body, start, properties, int(count))
            with np.errstate(over="ignore"):
                values[name] = {
                    label: elements[name][label].indices.astype(_dtype(kind, "native"))
                    for length, kind, label in lines
                    if not length and label not in _GEOMETRY
                }
    vertex, face = elements.get("vertex", {}), elements.get("face", {})
    corners = face.get("vertex_indices", face.get("vertex_index"))
    if not vertex.keys() >= set("xyz") or (face and corners is None):
        raise InputError("it lacks the x, y and z of vertices, or the vertex indices of faces")
    vertices = np.column_stack([vertex[axis].indices for axis in "xyz"])
    polygons = CellList(*(a.astype(np.int64) for a in corners or ()))
    kept = ShapeHeader(values["vertex"], values.get("face", {}))
    return assemble(vertices, kept, polygons=polygons)


def write(shape: Shape, path: Path, note: str) -> list[str]:
    """Returns the names of the values that it holds: those of one number, named by one word."""
    at_vertices, at_faces = (
        {
            name: storable(array.ravel(), list(_WRITTEN_TYPES))
            for name, array in values.items()
            if array.size == len(array) and re.fullmatch(r"(?a)\w+", name) and name not in _GEOMETRY
        }
        for values in fitting_values(shape)
    )
    positions = dict(zip("xyz", shape.vertices.T.astype(np.float32), strict=True))
    faces = shape.faces if isinstance(shape, Mesh) else np.empty((0, 3))
    lines = ["ply", "format binary_little_endian 1.0", f"comment {note}"]
    lines += [f"element vertex {len(shape.vertices)}", *_declared(positions | at_vertices)]
    lines += [f"element face {len(faces)}", "property list uchar int vertex_indices"]
    lines += [*_declared(at_faces), "end_header", ""]
    corners = [np.full(len(faces), 3, np.uint8), *faces.T.astype(np.int32)]
    with path.open("wb") as stream:
        stream.write("\n".join(lines).encode())
        for columns in [*positions.values(), *at_vertices.values()], [*corners, *at_faces.values()]:
            little = [column.astype(column.dtype.newbyteorder("<")) for column in columns]
            stream.write(np.rec.fromarrays(little).tobytes())
    return [*at_vertices, *at_faces]


def _declared(columns: dict[str, np.ndarray]) -> list[str]:
    return [f"property {_WRITTEN_TYPES[v.dtype.str[1:]]} {name}" for name, v in columns.items()]


def _dtype(name: str, style: str) -> np.dtype:
    dtype = np.dtype(float if style == "ascii" else _OLD_TYPE_NAMES.get(name, name))
    if dtype.kind not in "iuf":
        raise InputError(f"it holds numbers of an unknown type, {name}")
    return dtype.newbyteorder(_ORDERS.get(style, "="))


def _read_element(
    body: bytes, start: int, properties: list[_Property], count: int
) -> tuple[dict[str, CellList], int]:
    """Each property's numbers and lengths, read in runs of records that are laid out alike."""
    runs, batch = [], count
    while count:
        layout = _layout(body, start, properties)
        fitting = min(batch, count, (len(body) - start) // layout.itemsize)
        records, alike = np.frombuffer(body, layout, fitting, start), np.ones(fitting + 1, bool)
        alike[-1] = False
        for name in (f"{p.name} length" for p in properties if p.length_type is not None):
            alike[:-1] &= records[name] == records[name][0]
        runs.append(records := records[: alike.argmin()])
        start, count, batch = start + records.nbytes, count - len(records), 4 * len(records)
    lengths = [len(run) for run in runs]
    return {
        name: CellList(
            np.concatenate([run[name].ravel() for run in runs]),
            np.repeat([run[name].shape[1] for run in runs], lengths),
        )
        for name, _, _ in properties
    }, start


def _layout(body: bytes, start: int, properties: list[_Property]) -> np.dtype:
    """That of the record at `start`."""
    fields: list[tuple[str, np.dtype, tuple[int, ...]]] = []
    for name, dtype, length_type in properties:
        length = 1
        if length_type is not None:
            if start + length_type.itemsize > len(body):
                raise EOFError
            length = max(int(np.frombuffer(body, length_type, 1, start)[0]), 0)
            fields.append((f"{name} length", length_type, ()))
            start += length_type.itemsize
        fields.append((name, dtype, (length,)))
        if (start := start + length * dtype.itemsize) > len(body):
            raise EOFError
    return np.dtype(fields)
