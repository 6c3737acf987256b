"""Slicer's markups: .fcsv and .mrk.json. Both are written in LPS."""

import csv
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from gpureg.errors import InputError
from gpureg.geometry.units import millimetres_per
from gpureg.io.limits import MAX_TABLE_BYTES
from gpureg.io.tables.csv_files import safe_cell, split_lines
from gpureg.io.tables.point_records import DESCRIPTION, Listing, Record
from gpureg.io.text import numbers, read_text, shown

FORMAT = "markups"

_SPACES = {"0": "RAS", "RAS": "RAS", "1": "LPS", "LPS": "LPS", "2": "VOXEL", "IJK": "VOXEL"}
_FCSV_COLUMNS = "id,x,y,z,ow,ox,oy,oz,vis,sel,lock,label,desc,associatedNodeID"
_FCSV_UNPLACED = "0", "1", "3"
"""From Slicer 5 on, a point's status follows the named columns."""
_SCHEMA = (
    "https://raw.githubusercontent.com/slicer/slicer/master/Modules/Loadable/Markups/"
    "Resources/Schema/markups-schema-v1.0.3.json#"
)
_MADE_OF_POINTS = "Fiducial", "Line", "Angle", "Curve", "ClosedCurve"
_KEPT = "type", "name", "locked", "labelFormat", "display"
_FLAGS = {"vis": ("visibility", True), "sel": ("selected", True), "lock": ("locked", False)}


def read_fcsv(path: Path) -> Listing:
    stated, records, flags = {"columns": _FCSV_COLUMNS}, [], []
    for number, cells in split_lines(read_text(path, MAX_TABLE_BYTES)):
        if cells[0].startswith("#"):
            key, _, value = ",".join(cells).lstrip("#").partition("=")
            stated[key.strip().lower()] = value.strip()
            continue
        row = dict(zip([*stated["columns"].lower().split(","), "status"], cells, strict=False))
        words = [row.get(axis, "") for axis in "xyz"]
        is_placed = row.get("status") not in _FCSV_UNPLACED and (any(words) or "label" not in row)
        position = numbers(words, f"line {number}") if is_placed else None
        records.append(Record(position, row.get("label", ""), {DESCRIPTION: row.get("desc", "")}))
        flags.append({name: row[key] != "0" for key, (name, _) in _FLAGS.items() if key in row})
    space = _space(stated.get("coordinatesystem", "RAS"))
    return Listing(records, space, format=FORMAT, fields={"lists": [({}, flags)]})


def read_json(path: Path) -> Listing:
    match json.loads(read_text(path, MAX_TABLE_BYTES)):
        case {"markups": list(markups)} if all(isinstance(markup, dict) for markup in markups):
            spaces = {_space(markup.get("coordinateSystem", "LPS")) for markup in markups}
        case _:
            raise InputError("it is not a Slicer markups file")
    if len(spaces) > 1:
        raise InputError("its markups are in different coordinate systems")
    records: list[Record] = []
    lists = []
    for markup in markups:
        units = markup.get("coordinateUnits", "mm")
        if not (scale := millimetres_per(unit := units[0] if isinstance(units, list) else units)):
            raise InputError(f"its coordinates are in an unknown unit, {shown(unit)}")
        flags = []
        for number, point in enumerate(markup.get("controlPoints", ()), 1):
            position = None
            if point.get("positionStatus", "defined") == "defined":
                position = numbers(point.get("position", [""]), f"point {number}") * scale
            notes = {DESCRIPTION: str(point.get(DESCRIPTION, ""))}
            records.append(Record(position, str(point.get("label", "")), notes))
            flags.append({name: bool(point[name]) for name, _ in _FLAGS.values() if name in point})
        # A plane or a box is more than its points, and the rest would not have moved with them.
        kept = _KEPT if markup.get("type") in _MADE_OF_POINTS else ()
        lists.append(({key: markup[key] for key in kept if key in markup}, flags))
    return Listing(records, next(iter(spaces), "LPS"), format=FORMAT, fields={"lists": lists})


def write_fcsv(records: list[Record], fields: Mapping[str, Any], path: Path) -> None:
    flags = [point for _, points in _lists(records, fields) for point in points]
    with path.open("w", encoding="utf-8", newline="") as stream:
        stream.write("# Markups fiducial file version = 4.11\n# CoordinateSystem = LPS\n")
        stream.write(f"# columns = {_FCSV_COLUMNS}\n")
        writer = csv.writer(stream, lineterminator="\n")
        for number, ((position, label, notes), own) in enumerate(zip(records, flags, strict=True)):
            place, status = ([0] * 3, [0, 0]) if position is None else (position.tolist(), [])
            states = [int(own.get(*flag)) for flag in _FLAGS.values()]
            texts = map(safe_cell, (label, notes.get(DESCRIPTION, ""), ""))
            writer.writerow([number + 1, *place, 0, 0, 0, 1, *states, *texts, *status])


def write_json(records: list[Record], fields: Mapping[str, Any], path: Path) -> None:
    points = iter(map(_control_point, records))
    markups = [
        {
            "type": "Fiducial",
            **kept,
            "coordinateSystem": "LPS",
            "controlPoints": [
                {"id": str(n), **next(points), **own} for n, own in enumerate(flags, 1)
            ],
        }
        for kept, flags in _lists(records, fields)
    ]
    path.write_text(json.dumps({"@schema": _SCHEMA, "markups": markups}, indent=1))


def _control_point(record: Record) -> dict[str, Any]:
    texts = {"label": record.label, DESCRIPTION: record.notes.get(DESCRIPTION, "")}
    if record.position is None:
        return texts | {"positionStatus": "undefined"}
    return texts | {"position": record.position.tolist(), "positionStatus": "defined"}


def _lists(records: list[Record], fields: Mapping[str, Any]) -> list[Any]:
    """Each markup's own keys and its points' flags: as they were read, if they still fit."""
    lists = fields.get("lists", [])
    fit = lists and sum(len(flags) for _, flags in lists) == len(records)
    return lists if fit else [({}, [{}] * len(records))]


def _space(stated: object) -> str:
    if (space := _SPACES.get(str(stated).upper())) is None:
        raise InputError(f"it states an unknown coordinate system, {shown(stated)}")
    return space
