"""Reading a .vtk file. VTK's own reader ends the process on a damaged cell."""

import re
from urllib.parse import unquote

import numpy as np

from gpureg.errors import InputError, warn
from gpureg.geometry import Shape
from gpureg.io.shapes.polygons import CellList, assemble, counted_cells, header_of
from gpureg.io.shapes.shape_rules import check_count

_KINDS = {b"POLYGONS": "polygons", b"TRIANGLE_STRIPS": "strips", b"LINES": "lines"}
_TYPES = {
    b"float": ">f4",
    b"double": ">f8",
    b"short": ">i2",
    b"unsigned_short": ">u2",
    b"unsigned_char": "u1",
    **dict.fromkeys((b"char", b"signed_char"), "i1"),
    **dict.fromkeys((b"unsigned_int", b"vtktypeuint32"), ">u4"),
    **dict.fromkeys((b"unsigned_long", b"vtktypeuint64"), ">u8"),
    **dict.fromkeys((b"int", b"vtktypeint32", b"vtkidtype"), ">i4"),
    **dict.fromkeys((b"long", b"vtktypeint64"), ">i8"),
}
_POINTS = rb"\sPOINTS +(-?\d+) +(\w+)"
_CELLS = rb"(?:(VERTICES|LINES|POLYGONS|TRIANGLE_STRIPS) +(-?\d+) +(\d+)|(?:POINT|CELL)_DATA .*)"
_DIRECTED = {b"NORMALS": 3, b"VECTORS": 3, b"TENSORS": 9, b"TENSORS6": 6}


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
    values: dict[bytes, dict[str, np.ndarray]] = {b"POINT_DATA": {}, b"CELL_DATA": {}}
    directed: list[str] = []
    try:
        _read_values(cursor, section[0].split() if section else [], values, directed)
    except (InputError, LookupError, ValueError):
        warn("a VTK file has values that are not numbers, or are damaged: leaving them out")
    return assemble(
        vertices, header_of(values[b"POINT_DATA"], values[b"CELL_DATA"], directed), **kinds
    )


def _read_values(
    cursor: "_Cursor",
    words: list[bytes],
    values: dict[bytes, dict[str, np.ndarray]],
    directed: list[str],
) -> None:
    """Fill in the arrays of each section, from the line `words` on."""
    count, arrays = 0, values[b"POINT_DATA"]
    while words:
        keyword, name, found = words[0].upper(), words[min(1, len(words) - 1)], None
        if keyword in values:
            count, arrays = int(words[1]), values[keyword]
        elif keyword == b"METADATA":
            cursor.find(rb"\n")
        elif keyword == b"LOOKUP_TABLE":
            cursor.table(int(words[2]), 4, b"unsigned_char")
        elif keyword in _DIRECTED:
            cursor.table(count, _DIRECTED[keyword], words[2])
            directed += [unquote(name.decode())] * (keyword != b"NORMALS")
        elif keyword == b"SCALARS":
            if cursor.rest(64).lstrip().upper().startswith(b"LOOKUP_TABLE"):
                cursor.line()
            found = cursor.table(count, int(words[3]) if words[3:] else 1, words[2])
        elif keyword == b"COLOR_SCALARS":
            found = cursor.colours(count, int(words[2]))
        elif keyword == b"TEXTURE_COORDINATES":
            found = cursor.table(count, int(words[2]), words[3])
        elif keyword in (b"GLOBAL_IDS", b"PEDIGREE_IDS"):
            found = cursor.table(count, 1, words[2])
        elif keyword != b"FIELD":  # one of a field's arrays
            name, found = words[0], cursor.table(int(words[2]), int(words[1]), words[3])
        if found is not None and len(found) == count:
            arrays[unquote(name.decode())] = found
        words = cursor.line()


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

    def line(self) -> list[bytes]:
        """The words of the next line that has any."""
        return found[0].split() if (found := self.find(rb"\S.*")) else []

    def table(self, rows: int, columns: int, type_name: bytes) -> np.ndarray:
        """Values in their own type. In text, the next array's name may look like anything."""
        dtype, count = np.dtype(_TYPES[type_name.lower()]).newbyteorder("="), rows * columns
        if not 0 <= count <= len(self._content) or min(rows, columns) < 0:
            raise EOFError
        values = self._words(count) if self._is_text else self.numbers(count, type_name)
        with np.errstate(over="ignore"):
            return values.astype(dtype).reshape((rows, columns) if columns > 1 else rows)

    def colours(self, rows: int, columns: int) -> np.ndarray:
        if not self._is_text:
            return self.table(rows, columns, b"unsigned_char")
        return (self.table(rows, columns, b"float") * 255).round().astype(np.uint8)

    def _words(self, count: int) -> np.ndarray:
        words = self._content[self._at :].split(maxsplit=count)
        if len(words) < count:
            raise EOFError
        self._at = len(self._content) - sum(map(len, words[count:]))
        return np.array(words[:count], float)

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
