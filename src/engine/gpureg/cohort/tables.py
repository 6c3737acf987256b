"""Tables of subjects, atlases and pairs, checked whole before any work starts."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from pathlib import Path

from gpureg.errors import InputError
from gpureg.io.files import PathLike, suffix_of
from gpureg.io.images.volumes import READERS, split_series
from gpureg.io.tables.csv_files import Row, Table, read_table
from gpureg.io.text import shown

_OTHER_NAMES = {"subject": "id", "gray": "grey", "label": "labels"}
_SETS = {"train": "train", "training": "train", "test": "test", "testing": "test"}
_NO_FILE_NAME = re.compile(
    r'[\x00-\x1f/\\:*?"<>|]|^\.|\.$|^(con|prn|aux|nul|com\d|lpt\d)(\.|$)', re.IGNORECASE
)
_LONGEST_ID = 200  # bytes


@dataclass(frozen=True)
class Layout:
    """The columns of a kind of table. `field` names it in errors."""

    field: str
    required: tuple[str, ...]
    files: tuple[str, ...]
    others: tuple[str, ...] = ()

    @property
    def columns(self) -> tuple[str, ...]:
        return ("id", *self.files, *self.others)


_FILES, _OTHERS = ("image", "labels", "mask", "grey"), ("diagnosis", "set", "icv")
SUBJECTS = Layout("subjects", ("image",), _FILES, _OTHERS)
ATLASES = Layout("atlases", ("image", "labels"), _FILES, _OTHERS)
PAIRS = Layout(
    "pairs",
    ("fixed", "moving"),
    ("fixed", "moving", "fixed_mask", "moving_mask", "fixed_labels", "moving_labels", "init"),
)


@dataclass(frozen=True)
class Entry:
    """A checked row. `files` has an absolute path for each column that was filled in."""

    id: str
    files: Mapping[str, Path] = field(compare=False)
    diagnosis: str = ""
    set: str = ""
    icv: float | None = None


def read_entries(path: PathLike, layout: Layout, required: Sequence[str] = ()) -> list[Entry]:
    """`required` adds columns that must be there. The error lists every fault, one to a line."""
    try:
        table = _renamed(read_table(path, [*layout.columns, *_OTHER_NAMES]))
    except InputError as error:
        raise InputError(str(error), layout.field) from error
    faults = list(_column_faults(table, layout, required))
    entries, first_lines = [], dict[str, int]()
    for row, name in zip(table.rows, _ids(table, layout), strict=True):
        problems = [*_id_faults(name, row, first_lines), *_cell_faults(row, layout)]
        faults += [f"row {row.line}: {problem}" for problem in problems]
        if not problems:
            files = {column: _located(row, column) for column in layout.files if row.text(column)}
            icv = row.number("icv") if row.text("icv") else None
            which = _SETS.get(row.text("set").lower(), "")
            entries.append(Entry(name, files, row.text("diagnosis"), which, icv))
    if not table.rows:
        faults.append("it has no rows")
    if len(faults) == 1:
        raise InputError(f"{path}, {faults[0]}", layout.field)
    if faults:
        lines = "\n  ".join([f"{path} has {len(faults)} faults:", *faults])
        raise InputError(lines, layout.field)
    return entries


def names_for(paths: Sequence[PathLike]) -> list[str]:
    """The files' names without their endings, or numbers from 1 where those do not suit."""
    return _usable([_stem(path) for path in paths])


def is_there(path: Path) -> bool:
    try:
        return split_series(path)[0].exists()
    except (OSError, ValueError):
        return False


def is_file_name(name: str) -> bool:
    return 0 < len(name.encode()) <= _LONGEST_ID and not _NO_FILE_NAME.search(name)


def _renamed(table: Table) -> Table:
    """Take "Fixed mask" as fixed_mask, and the other usual names as ours."""
    names: dict[str, str] = {}
    for column in table.columns:
        name = re.sub("[ -]", "_", _OTHER_NAMES.get(column, column))
        names[column] = column if name in (*table.columns, *names.values()) else name
    rows = (
        Row(row.line, {names[c]: row.cells[c] for c in names}, row.path, row.decimal_marks)
        for row in table.rows
    )
    return Table(table.path, tuple(names.values()), tuple(rows))


def _column_faults(table: Table, layout: Layout, required: Sequence[str]) -> Iterator[str]:
    for column in table.columns:
        if column not in layout.columns and not column.startswith("_"):
            close = get_close_matches(column, layout.columns, 1)
            advice = f"did you mean {close[0]}?" if close else f"use {', '.join(layout.columns)}."
            yield f"header: unknown column {shown(column)}; {advice} A leading _ skips a column"
    for column in *layout.required, *required:
        if column not in table.columns:
            yield f"header: there is no column {column}"


def _ids(table: Table, layout: Layout) -> list[str]:
    if "id" in table.columns:
        return [row.text("id") for row in table.rows]
    named_by = layout.required if layout is PAIRS else ("image",)
    return _usable(["_".join(_stem(row.text(c)) for c in named_by) for row in table.rows])


def _usable(names: list[str]) -> list[str]:
    if len(set(map(str.casefold, names))) == len(names) and all(map(is_file_name, names)):
        return names
    return [str(number + 1) for number in range(len(names))]


def _stem(path: PathLike) -> str:
    name = Path(path).name
    return name[: len(name) - len(suffix_of(name, READERS) or "")]


def _id_faults(name: str, row: Row, first_lines: dict[str, int]) -> Iterator[str]:
    # Ids name files, and many file systems ignore case.
    if not name:
        yield "id is empty"
    elif not is_file_name(name):
        yield f"the id {shown(name)} cannot be the name of a file"
    elif (first := first_lines.setdefault(name.casefold(), row.line)) != row.line:
        yield f"the id {shown(name)} repeats that of row {first}"


def _cell_faults(row: Row, layout: Layout) -> Iterator[str]:
    for column in layout.files:
        if row.text(column) and not is_there(path := _located(row, column)):
            yield f"there is no {column} file {path}"
        elif not row.text(column) and column in layout.required and column in row.cells:
            yield f"{column} is empty"
    if "set" in row.cells and row.text("set").lower() not in _SETS:
        yield f"set must be train or test, not {shown(row.text('set'))}"
    if row.text("icv"):
        try:
            if row.number("icv") <= 0:
                yield "icv must be above 0"
        except InputError as error:
            yield str(error).removeprefix(str(row.error("")))


def _located(row: Row, column: str) -> Path:
    """A relative path starts at the table's folder, and may have been written on Windows."""
    folder, cell = row.path.absolute().parent, row.text(column)
    spellings = [folder / cell, folder / cell.replace("\\", "/")]
    if cell.startswith("~/"):
        spellings.append(Path(cell).expanduser())
    return next(filter(is_there, spellings), spellings[0])
