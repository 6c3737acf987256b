"""Reading the geometry of a .ply file. VTK's own reader ends the process on a damaged face."""

import re
from typing import Any, NamedTuple

import numpy as np

from gpureg.errors import InputError
from gpureg.geometry import Shape
from gpureg.io.shapes.polygons import CellList, assemble
from gpureg.io.shapes.shape_rules import check_count

_ORDERS: dict[str, Any] = {"ascii": "=", "binary_little_endian": "<", "binary_big_endian": ">"}
_OLD_TYPE_NAMES = {"char": "i1", "uchar": "u1", "int": "i4", "uint": "u4", "float": "f4"}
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
    body, start, elements = content[header.end() :], 0, {}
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
    vertex, face = elements.get("vertex", {}), elements.get("face", {})
    corners = face.get("vertex_indices", face.get("vertex_index"))
    if not vertex.keys() >= set("xyz") or (face and corners is None):
        raise InputError("it lacks the x, y and z of vertices, or the vertex indices of faces")
    vertices = np.column_stack([vertex[axis].indices for axis in "xyz"])
    return assemble(vertices, polygons=CellList(*(a.astype(np.int64) for a in corners or ())))


def _dtype(name: str, style: str) -> np.dtype:
    dtype = np.dtype(float if style == "ascii" else _OLD_TYPE_NAMES.get(name, name))
    if dtype.kind not in "iuf":
        raise InputError(f"it holds numbers of an unknown type, {name}")
    return dtype.newbyteorder(_ORDERS[style])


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
