"""Reading the geometry of a .vtk file. VTK's own reader ends the process on a damaged cell."""

import re

import numpy as np

from gpureg.errors import InputError
from gpureg.geometry import Shape
from gpureg.io.shapes.polygons import CellList, assemble, counted_cells
from gpureg.io.shapes.shape_rules import check_count

_KINDS = {b"POLYGONS": "polygons", b"TRIANGLE_STRIPS": "strips", b"LINES": "lines"}
_TYPES = {
    b"float": ">f4",
    b"double": ">f8",
    b"short": ">i2",
    **dict.fromkeys((b"int", b"vtktypeint32", b"vtkidtype"), ">i4"),
    **dict.fromkeys((b"long", b"vtktypeint64"), ">i8"),
}
_POINTS = rb"\sPOINTS +(-?\d+) +(\w+)"
_CELLS = rb"(?:(VERTICES|LINES|POLYGONS|TRIANGLE_STRIPS) +(-?\d+) +(\d+)|(?:POINT|CELL)_DATA .*)"


def parse(content: bytes) -> Shape:
    if not (head := re.search(rb"(?i)\n(ASCII|BINARY)\s+DATASET +(\w+)", content[:2048])):
        raise InputError("it is truncated, or not a VTK file")
    if head[2].upper() != b"POLYDATA":
        raise InputError(f"it holds {head[2].decode()}, and only POLYDATA is a surface or curves")
    cursor = _Cursor(content, head.end(), is_text=head[1].upper() == b"ASCII")
    if not (points := cursor.find(_POINTS)):
        raise EOFError
    check_count(int(points[1]), "vertices", len(content) / 6)
    vertices, kinds = cursor.numbers(3 * int(points[1]), points[2]).reshape(-1, 3), {}
    while (section := cursor.find(_CELLS)) and section[1]:
        kind, count, size = (
            _KINDS.get(section[1].upper(), "points"),
            *map(int, section.groups()[1:]),
        )
        check_count(count, "faces" if kind == "polygons" else kind, len(content) / 2)
        kinds[kind] = _cells(cursor, count, size)
    if not kinds and section is None and cursor.rest(64).strip():
        raise InputError("it is truncated or damaged after its vertices")
    return assemble(vertices, **kinds)


class _Cursor:
    def __init__(self, content: bytes, start: int, is_text: bool) -> None:
        self._content, self._at, self._is_text = content, start, is_text

    def rest(self, length: int) -> bytes:
        return self._content[self._at : self._at + length]

    def find(self, line: bytes) -> re.Match[bytes] | None:
        """Go past the next line of this pattern."""
        found = re.compile(line + rb"[ \t\r]*\n", re.IGNORECASE).search(self._content, self._at)
        self._at = found.end() if found else self._at
        return found

    def numbers(self, count: int, type_name: bytes) -> np.ndarray:
        if self._is_text:
            keyword = re.compile(rb"(?<!\S)[A-Za-z_]{4}").search(self._content, self._at)
            end = keyword.start() if keyword else len(self._content)
            words, self._at = self._content[self._at : end].split(), end
            if len(words) < count:
                raise EOFError
            return np.array(words[:count], float)
        if type_name.lower() not in _TYPES:
            raise InputError(f"it holds numbers of an unknown type, {type_name.decode()}")
        dtype, start = np.dtype(_TYPES[type_name.lower()]), self._at
        self._at += count * dtype.itemsize
        if self._at > len(self._content):
            raise EOFError
        return np.frombuffer(self._content, dtype, count, start)


def _cells(cursor: _Cursor, count: int, size: int) -> CellList:
    """From version 5.1 on, offsets and indices are two arrays."""
    if not cursor.rest(16).lstrip().upper().startswith(b"OFFSETS"):
        return counted_cells(cursor.numbers(size, b"int"), count)
    arrays = []
    for name, length in (rb"OFFSETS", count), (rb"CONNECTIVITY", size):
        if not (found := cursor.find(name + rb" +(\w+)")):
            raise EOFError
        arrays.append(cursor.numbers(length, found[1]).astype(np.int64))
    return CellList(arrays[1], np.diff(arrays[0]))
