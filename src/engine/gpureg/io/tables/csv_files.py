"""CSV as spreadsheets save it, and as they can safely open it."""

import csv
import io
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

from gpureg.errors import InputError, warn
from gpureg.io.files import PathLike, reading, writing
from gpureg.io.limits import MAX_TABLE_BYTES
from gpureg.io.text import plain_number, read_text, shown

Line = tuple[int, list[str]]
"""A line's number, from 1, and its cells."""

_DELIMITERS = ";\t,|"
_HEADER_WITHIN = 30
_SUMMARIES = "total", "totals", "grand total", "sum", "mean", "average"
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")
_PADDING = " \t\n\u00a0\u202f\u3000\u200b\ufeff"
_GROUPED = re.compile(r"([+-]?[1-9]\d{0,2}([.,' \u2019])\d{3}(?:\2\d{3})*)(?:(?!\2)[.,](\d+))?")
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_DECIMAL = re.compile(r"[+-]?(?:\d+[.,' ])*\d*([.,])\d+(?:[eE][+-]?\d+)?")


@dataclass(frozen=True)
class Row:
    """`cells` has trimmed text for every column; `line` counts from 1, as editors do."""

    line: int
    cells: Mapping[str, str]
    path: Path
    decimal_marks: str = field(default=".", repr=False)

    def text(self, column: str) -> str:
        """Empty for an empty cell, and for a column that the table does not have."""
        return self.cells.get(column, "")

    def number(self, column: str) -> float:
        """A finite number. One such as 1,234 is refused unless the table shows what it means."""
        cell = unicodedata.normalize("NFKC", self.text(column)).replace("−", "-").lstrip("'")
        if not cell:
            raise self.error(f"{column} is empty")
        if unclear := _EITHER_WAY.fullmatch(cell):
            if unclear[1] not in self.decimal_marks:
                raise self.error(
                    f"{column} is {cell!r}, which could be a fraction or thousands: use one "
                    "decimal mark throughout, and no thousands separators"
                )
        elif grouped := _GROUPED.fullmatch(cell):
            cell = f"{grouped[1].replace(grouped[2], '')}.{grouped[3] or 0}"
        if (value := plain_number(cell.replace(",", "."))) is None:
            raise self.error(f"{column} is {shown(self.text(column))}, which is not a number")
        return value

    def error(self, message: str) -> InputError:
        """An error to raise, which names the file and this line."""
        return InputError(f"{self.path}, line {self.line}: {message}")


@dataclass(frozen=True)
class Table:
    """`columns` are in lower case. Blank rows, and empty columns with no name, are left out."""

    path: Path
    columns: tuple[str, ...]
    rows: tuple[Row, ...]

    def require(self, *columns: str) -> None:
        if missing := [column for column in columns if column not in self.columns]:
            has = ", ".join(map(shown, self.columns[:20]))
            raise InputError(f"{self.path} has no column {' or '.join(missing)}: it has {has}")


def read_table(path: PathLike, known: Iterable[str] = (), *, unnamed: Sequence[str] = ()) -> Table:
    """Read a table, finding its encoding, delimiter and header.

    `known` names help to find the header under a title. A table of numbers alone has no header:
    its columns get the names in `unnamed`, if there are enough of those. Such a table may have
    spaces for delimiters, and a first or last column of text, which is named "label".
    """
    with reading(path) as file:
        names = {_column_name(name) for name in known}
        text = read_text(file, MAX_TABLE_BYTES)
        if stated := re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE):
            delimiter, text = stated[1], text[stated.end() - 1 :]
        else:
            delimiter = max(_DELIMITERS, key=lambda mark: _fitness(text, mark, names, unnamed))
            if unnamed and 2 * _number_count(text, delimiter) < _number_count(text, " "):
                delimiter, text = " ", _without_comments(text.replace("\t", " "), names)
        lines = list(split_lines(text, delimiter))
        if not lines:
            raise InputError("it is empty")
        start = _header_index(lines[:_HEADER_WITHIN], names)
        header, body = [_column_name(cell) for cell in lines[start][1]], lines[start + 1 :]
        if implied := _implied_header([cells for _, cells in lines[start:]], unnamed):
            header, body = implied, lines[start:]
        for number, cells in lines[:start]:
            if len(cells) > 1 and sum(map(_is_number, cells)) > len(cells) / 2:
                warn(f"line {number} of {file.name} is above the table: leaving it out")
        return _table(file, header, body, delimiter)


def write_table(path: PathLike, header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    """Write UTF-8 CSV. `None` and NaN become empty cells, and no text can become a formula."""
    with writing(path) as file, file.open("w", encoding="utf-8", newline="") as stream:
        writer = csv.writer(stream)
        writer.writerow(map(safe_cell, header))
        writer.writerows(map(safe_cell, row) for row in rows)


def safe_cell(value: object) -> str:
    """A spreadsheet shows text after an apostrophe as it is; reading takes that off again."""
    text = "" if value is None else str(value)
    if not isinstance(value, str) and text in ("nan", "-inf"):
        return "" if math.isnan(float(text)) else text
    return f"'{text}" if _needs_guard(text) else text


def split_lines(text: str, delimiter: str = ",") -> Iterator[Line]:
    """The rows that are not blank, trimmed, and without empty cells at their ends."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    number = 1
    for raw in reader:
        cells = [cell.strip(_PADDING) for cell in raw]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield number, [c[1:] if c[:1] == "'" and _needs_guard(c) else c for c in cells]
        number = reader.line_num + 1


def _needs_guard(text: str) -> bool:
    bare = text.lstrip("' ")
    return bare.startswith(_FORMULA_STARTS) and plain_number(text) is None


def _column_name(cell: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", cell).lstrip("#").lower().split())


def _is_number(cell: str) -> bool:
    return plain_number(cell.replace(",", ".")) is not None


def _implied_header(rows: list[list[str]], unnamed: Sequence[str]) -> list[str]:
    """The names of the columns, if the first row is data. Otherwise none."""
    cells = rows[0]
    texts = [index for index, cell in enumerate(cells) if not _is_number(cell)]
    header = list(unnamed[: len(cells) - len(texts)])
    if texts and (texts not in ([0], [len(cells) - 1]) or len(header) < 2):
        return []
    for index in texts:
        # A damaged number must not turn a coordinate into the names.
        if (len(rows) == 1 and len(header) < 3) or any(
            _is_number(cell) for row in rows for cell in row[index:][:1]
        ):
            return []
        header.insert(index, "label")
    return header if len(header) == len(cells) else []


def _known_count(cells: list[str], known: set[str]) -> int:
    """A unit in brackets does not hide a name. A row of numbers that is named "A" is no header."""
    if sum(map(_is_number, cells)) > len(cells) / 2:
        return 0
    names = {_column_name(cell) for cell in cells}
    return len(known & (names | {re.sub(r" ?[(\[][^,;|]*$", "", name) for name in names}))


def _without_comments(text: str, known: set[str]) -> str:
    """NumPy puts a # before its header, and before remarks, whose words would pass for cells."""

    def kept(comment: re.Match[str]) -> str:
        return comment[1] if _known_count(comment[1].split(), known) > 1 else ""

    return re.sub(r"(?m)^ *#(.*)", kept, text)


def _first_lines(text: str, delimiter: str) -> list[list[str]]:
    return [cells for _, cells in islice(split_lines(text[:100_000], delimiter), _HEADER_WITHIN)]


def _number_count(text: str, delimiter: str) -> int:
    """Of cells that are whole: at a space, "1, 2" falls apart into "1," and "2"."""
    cells = (cell for line in _first_lines(text, delimiter) for cell in line)
    return sum(_is_number(cell) and not cell.endswith(",") for cell in cells)


def _fitness(
    text: str, delimiter: str, known: set[str], unnamed: Sequence[str]
) -> tuple[int, int, int, bool]:
    """How many known names a delimiter uncovers, then numbers, and how many lines it splits."""
    lines = _first_lines(text, delimiter)
    found = max((_known_count(cells, known) for cells in lines), default=0)
    numbers = _number_count(text, delimiter) if unnamed else 0
    return found, numbers, sum(len(cells) > 1 for cells in lines), delimiter == ","


def _header_index(lines: list[Line], known: set[str]) -> int:
    """The line with the most known names, or else the first that is as full as most are."""
    found = [_known_count(cells, known) for _, cells in lines]
    if max(found):
        return found.index(max(found))
    filled = [sum(map(bool, cells)) for _, cells in lines]
    usual = max(Counter(filled).items(), key=lambda entry: entry[::-1])[0]
    return next(index for index, count in enumerate(filled) if count >= min(usual, 3))


def _table(path: Path, header: list[str], body: list[Line], delimiter: str) -> Table:
    if repeated := [name for name, count in Counter(header).items() if name and count > 1]:
        raise InputError(f"it has two columns named {shown(repeated[0])}")
    if body and body[-1][1][0].lower().rstrip(":") in _SUMMARIES:
        warn(f"line {body.pop()[0]} of {path.name} is a total or a mean: leaving it out")
    marks, rows = _decimal_marks(body, delimiter), []
    for number, cells in body:
        if cells[0].startswith("#") and len(cells) == 1 < len(header):
            continue
        if len(cells) > len(header):
            raise InputError(
                f"line {number} has {len(cells)} cells under {len(header)} column names: "
                f"name every column, and put quotes round a cell that holds {delimiter!r}"
            )
        padded = cells + [""] * (len(header) - len(cells))
        named = {name: cell for name, cell in zip(header, padded, strict=True) if name}
        rows.append(Row(number, named, path, marks))
    return Table(path, tuple(filter(None, header)), tuple(rows))


def _decimal_marks(body: list[Line], delimiter: str) -> str:
    """The marks that clear cells use before a fraction, or else those that the delimiter allows."""
    cells = (cell.replace("−", "-") for _, line in body for cell in line)
    clear = (_DECIMAL.fullmatch(cell) for cell in cells if not _EITHER_WAY.fullmatch(cell))
    marks = {found[1] for found in clear if found and found[0].count(found[1]) == 1}
    if not marks and delimiter != ",":
        marks = {m[1] for _, line in body for cell in line if (m := _EITHER_WAY.fullmatch(cell))}
    return "".join(marks) if len(marks) == 1 else "."
