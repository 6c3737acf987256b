"""Tables of points, from spreadsheets, NumPy, ANTs and napari."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpureg.errors import InputError, warn
from gpureg.geometry.units import millimetres_per
from gpureg.io.files import PathLike
from gpureg.io.tables.csv_files import Row, Table, read_table, write_table
from gpureg.io.tables.point_records import DESCRIPTION, Listing, Record
from gpureg.io.text import plain_number, shown

ANTS = "ants"

_AXES = {"xyz": "RAS", "ras": "RAS", "lps": "LPS", "ijk": "VOXEL"}
_AXIS_COLUMN = re.compile(
    r"(?:(?:pos|position|coord|centroid)[ _.-]?)?([a-z])"
    r"(?:[ _]?[(\[]([^)\]]*)[)\]]|[ _](\w+)|(mm|cm|um|μm|nm))?"
)
_THIRD_AXIS = re.compile(r"(z|k|slice|depth|plane)(?![a-z])")
_INDEX_UNITS = "px", "pix", "pixel", "vox", "voxel", "index", "slice"
_LABEL_COLUMNS = "label", "name", "landmark", "id"
_NOT_PLACED = "", "nan", "na", "n/a", "#n/a"


class _Axis(NamedTuple):
    """`unit` is empty if the column states none, and "voxel" for indices."""

    column: str
    unit: str


def read(path: Path) -> Listing:
    table = read_table(path, [*"".join(_AXES), *_LABEL_COLUMNS], unnamed="xyz")
    if napari := sorted(name for name in table.columns if re.fullmatch(r"axis-\d", name)):
        if len(napari) not in (2, 3):
            raise InputError(f"it has {len(napari)} of napari's axes: keep only those in space")
        doubt = "is napari's: reading its last axis as the image's first, in voxels"
        scales = dict.fromkeys(reversed(napari), 1.0)
        return Listing(_records(table, scales, {"index"}), "VOXEL", doubt)
    scales, space, others = _coordinate_columns(table)
    records = _records(table, scales, others)
    is_timeless = all(plain_number(row.text("t").replace(",", ".")) == 0 for row in table.rows)
    if table.columns[:4] == tuple("xyzt") or (list(scales) == list("xyz") and is_timeless):
        return Listing(records, "LPS", "has ANTs' columns x, y, z, t: reading it as LPS", ANTS)
    return Listing(records, space)


def write(records: list[Record], path: PathLike, axes: str) -> None:
    """`axes` names the coordinates' columns. With "xyzt" the table is laid out as ANTs needs."""
    taken = {"label", *"".join(_AXES), *axes}
    names = list(dict.fromkeys(n for r in records for n in r.notes if n.lower() not in taken))
    header, rows = [*axes, "label", *names], []
    for position, label, notes in records:
        place = [None] * 3 if position is None else position.tolist()
        time = [notes.get("t") or 0] * (len(axes) - 3)
        rows.append([*place, *time, label, *(notes.get(name) for name in names)])
    if len(axes) == 3:
        header, *rows = ([row[3], *row[:3], *row[4:]] for row in (header, *rows))
    write_table(path, header, rows)


def _coordinate_columns(table: Table) -> tuple[dict[str, float], str, set[str]]:
    """The millimetres in each, their space, and the columns of any other set of coordinates."""
    lengths: dict[str, _Axis] = {}
    indices: dict[str, _Axis] = {}
    for column in table.columns:
        if match := _AXIS_COLUMN.fullmatch(column):
            unit = "".join(match.groups("")[1:]).strip()
            if unit.removesuffix("s") in _INDEX_UNITS:
                indices.setdefault(match[1], _Axis(column, "voxel"))
            elif not unit or millimetres_per(unit):
                lengths.setdefault(match[1], _Axis(column, unit))
    sets = [
        ([found[letter] for letter in letters[:n]], "VOXEL" if found is indices else space)
        for n in (3, 2)
        for found in (lengths, indices)
        for letters, space in _AXES.items()
        if found.keys() >= set(letters[:n])
    ]
    if not sets:
        has = ", ".join(map(shown, table.columns[:20]))
        raise InputError(f"it needs columns x, y, z (or r, a, s; l, p, s; i, j, k): it has {has}")
    axes, space = sets[0]
    used = [axis.column for axis in axes]
    if others := {axis.column for rest, _ in sets for axis in rest} - set(used):
        reading, leaving = ", ".join(used), ", ".join(sorted(others))
        warn(f"{table.path.name} has several coordinates: reading {reading}, and not {leaving}")
    if len(axes) == 2:
        _check_no_third_axis(table, [c for c in table.columns if c not in (*used, *others)])
    stated = next((axis.unit for axis in axes if axis.unit), "")
    if millimetres_per(stated) not in (None, 1) and not all(axis.unit for axis in axes):
        warn(f"{table.path.name} states a unit for some coordinates only: taking {stated} for all")
    return {name: millimetres_per(unit or stated) or 1.0 for name, unit in axes}, space, others


def _check_no_third_axis(table: Table, others: list[str]) -> None:
    if third := next(filter(_THIRD_AXIS.match, others), None):
        raise InputError(
            f"its column {shown(third)} may be a third coordinate, but not in the units of the "
            "others: give all as lengths, such as z (um), or all as voxels from 0, as i, j, k"
        )
    numeric = [
        shown(column)
        for column in others
        if column not in _LABEL_COLUMNS
        and all(plain_number(row.text(column).replace(",", ".")) is not None for row in table.rows)
    ]
    if numeric:
        names = " or ".join(numeric[:5])
        warn(f"{table.path.name} is read as 2D: if {names} is a coordinate, name that column z")


def _records(table: Table, scales: dict[str, float], left_out: set[str]) -> list[Record]:
    label = next((name for name in _LABEL_COLUMNS if name in table.columns), "")
    notes = [name for name in table.columns if name not in (label, *scales, *left_out)]

    def record(row: Row) -> Record:
        if all(row.text(column).lower() in _NOT_PLACED for column in scales):
            return Record(None, row.text(label))
        position = np.array([row.number(column) * scale for column, scale in scales.items()])
        said = {DESCRIPTION if name == "desc" else name: row.text(name) for name in notes}
        return Record(position, row.text(label), said)

    return list(map(record, table.rows))
