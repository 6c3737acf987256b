"""Point sets: Slicer markups, elastix point files and tables."""

import csv
import json
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpureg.errors import InputError, warn
from gpureg.geometry import Grid, Points
from gpureg.geometry.affines import RAS_TO_LPS, apply_affine
from gpureg.geometry.shapes import as_points
from gpureg.io.files import PathLike, reading, suffix_of, writing
from gpureg.io.limits import MAX_TABLE_BYTES
from gpureg.io.tables.csv_files import read_table, safe_cell, split_lines, write_table
from gpureg.io.text import numbers, read_text, shown, spelled

SPACES = ("RAS", "LPS", "VOXEL")

_AXES = {"xyz": "RAS", "ras": "RAS", "lps": "LPS", "ijk": "VOXEL"}
_AXIS_COLUMN = re.compile(r"([a-z])(?:[ _]?[(\[]?(mm|cm|m|um|μm)[)\]]?)?")
_MILLIMETRES = {None: 1.0, "mm": 1.0, "cm": 10.0, "m": 1e3, "um": 1e-3, "μm": 1e-3}
_LABEL_COLUMNS = ("label", "name", "landmark", "id")
_SLICER_SPACES = {"0": "RAS", "RAS": "RAS", "1": "LPS", "LPS": "LPS", "2": "VOXEL", "IJK": "VOXEL"}
_FCSV_COLUMNS = "id,x,y,z,ow,ox,oy,oz,vis,sel,lock,label,desc,associatedNodeID"
_MARKUPS_SCHEMA = (
    "https://raw.githubusercontent.com/slicer/slicer/master/Modules/Loadable/Markups/"
    "Resources/Schema/markups-schema-v1.0.3.json#"
)


class _Stored(NamedTuple):
    """Points as a file has them, and the space that it states."""

    coordinates: list[np.ndarray]
    space: str
    labels: list[str]


def read_points(path: PathLike, space: str | None = None, grid: Grid | None = None) -> Points:
    """`space` overrides the file's own. Voxel indices need the `grid` of their image."""
    with reading(path) as file:
        stored = _READERS[suffix_of(file, _READERS) or ".csv"](file)
        if not stored.coordinates:
            raise InputError("it holds no points")
        if len({len(point) for point in stored.coordinates}) > 1:
            raise InputError("some of its points have two coordinates and some have three")
        vertices = as_points(stored.coordinates, "each point")
        space = checked_space(space) or stored.space
        if space == "VOXEL":
            if grid is None:
                raise InputError("it holds voxel indices, and no image came with it to place them")
            vertices = grid.to_world(vertices)
        elif space == "LPS":
            vertices = apply_affine(RAS_TO_LPS, vertices)
        if len(stored.coordinates[0]) == 2 and grid is not None and grid.shape[2] == 1:
            vertices[:, 2] = grid.centre[2]
        return Points(vertices, tuple(stored.labels) if any(stored.labels) else (), name=file.name)


def write_points(points: Points, path: PathLike, space: str | None = None) -> None:
    """A table is RAS unless `space` is LPS. The other formats are LPS, as their tools expect."""
    suffix = suffix_of(path, WRITABLE_SUFFIXES)
    labels = points.labels or ("",) * len(points.vertices)
    lps = apply_affine(RAS_TO_LPS, points.vertices)
    if suffix == ".csv":
        axes, rows = ("lps", lps) if checked_space(space) == "LPS" else ("xyz", points.vertices)
        cells = ([label, *row] for label, row in zip(labels, rows.tolist(), strict=True))
        write_table(path, ["label", *axes], cells)
    elif suffix is None:
        endings = ", ".join(WRITABLE_SUFFIXES)
        raise InputError(f"cannot write points to {path}: end it in one of {endings}", "output")
    else:
        with writing(path) as file:
            _WRITERS[suffix](lps, labels, file)


def checked_space(space: str | None) -> str | None:
    if space is not None and space.upper() not in SPACES:
        raise InputError(f"unknown space {space!r}: choose RAS, LPS or voxel", "space")
    return space and space.upper()


def _read_table(path: Path) -> _Stored:
    table = read_table(path, [*"".join(_AXES), *_LABEL_COLUMNS], unnamed="xyz")
    found = {m[1]: m for column in table.columns if (m := _AXIS_COLUMN.fullmatch(column))}
    axes = next((axes for n in (3, 2) for axes in _AXES if found.keys() >= set(axes[:n])), None)
    if axes is None:
        has = ", ".join(map(shown, table.columns[:20]))
        raise InputError(f"it needs columns x, y, z (or r, a, s; l, p, s; i, j, k): it has {has}")
    columns = [found[axis] for axis in axes if axis in found]
    scales = np.array([_MILLIMETRES[column[2]] for column in columns])
    label = next((name for name in _LABEL_COLUMNS if name in table.columns), "")
    coordinates = [scales * [row.number(column[0]) for column in columns] for row in table.rows]
    return _Stored(coordinates, _AXES[axes], [row.text(label) for row in table.rows])


def _read_fcsv(path: Path) -> _Stored:
    stated, stored = {"columns": _FCSV_COLUMNS}, _Stored([], "", [])
    for number, cells in split_lines(read_text(path, MAX_TABLE_BYTES)):
        if cells[0].startswith("#"):
            key, _, value = ",".join(cells).lstrip("#").partition("=")
            stated[key.strip().lower()] = value.strip()
            continue
        row = dict(zip(stated["columns"].lower().split(","), cells, strict=False))
        stored.coordinates.append(numbers((row.get(axis, "") for axis in "xyz"), f"line {number}"))
        stored.labels.append(row.get("label", ""))
    return stored._replace(space=_slicer_space(stated.get("coordinatesystem", "RAS")))


def _read_markups(path: Path) -> _Stored:
    match json.loads(read_text(path, MAX_TABLE_BYTES)):
        case {"markups": list(markups)} if all(isinstance(markup, dict) for markup in markups):
            spaces = {_slicer_space(markup.get("coordinateSystem", "LPS")) for markup in markups}
        case _:
            raise InputError("it is not a Slicer markups file")
    if len(spaces) > 1:
        raise InputError("its markups are in different coordinate systems")
    stored = _Stored([], spaces.pop() if spaces else "LPS", [])
    for markup in markups:
        units = markup.get("coordinateUnits", "mm")
        if (unit := units[0] if isinstance(units, list) else units) not in _MILLIMETRES:
            raise InputError(f"its coordinates are in an unknown unit, {shown(unit)}")
        for number, point in enumerate(markup.get("controlPoints", ()), 1):
            if point.get("positionStatus", "defined") != "defined":
                warn(f"point {number} of {path.name} has not been placed: leaving it out")
                continue
            position = numbers(point.get("position", [""]), f"point {number}")
            stored.coordinates.append(position * _MILLIMETRES[unit])
            stored.labels.append(str(point.get("label", "")))
    return stored


def _slicer_space(stated: object) -> str:
    if (space := _SLICER_SPACES.get(str(stated).upper())) is None:
        raise InputError(f"it states an unknown coordinate system, {shown(stated)}")
    return space


def _read_text(path: Path) -> _Stored:
    """An elastix point file, transformix's outputpoints.txt, or a table saved as text."""
    text = read_text(path, MAX_TABLE_BYTES)
    if results := re.findall(r"OutputPoint = \[([^\]\n]*)\]", text):
        return _Stored([numbers(found.split(), "OutputPoint") for found in results], "LPS", [])
    lines = [(n, words) for n, line in enumerate(text.split("\n"), 1) if (words := line.split())]
    kind = " ".join(lines[0][1]).lower() if lines else ""
    if kind in ("point", "index"):
        lines = lines[1:]
    elif not kind.isdecimal():
        return _read_table(path)
    rows = [numbers((w.replace(",", ".") for w in words), f"line {n}") for n, words in lines]
    if not rows or rows[0].tolist() != [len(rows) - 1]:
        raise InputError(f"it has {max(len(rows) - 1, 0)} points, but not that count above them")
    return _Stored(rows[1:], "LPS" if kind == "point" else "VOXEL", [])


def _write_fcsv(lps: np.ndarray, labels: tuple[str, ...], path: Path) -> None:
    with path.open("w", encoding="utf-8", newline="") as stream:
        stream.write("# Markups fiducial file version = 4.11\n# CoordinateSystem = LPS\n")
        stream.write(f"# columns = {_FCSV_COLUMNS}\n")
        csv.writer(stream, lineterminator="\n").writerows(
            [number, *point, 0, 0, 0, 1, 1, 1, 0, safe_cell(label), "", ""]
            for number, (point, label) in enumerate(zip(lps.tolist(), labels, strict=True), 1)
        )


def _write_markups(lps: np.ndarray, labels: tuple[str, ...], path: Path) -> None:
    points = [
        {"id": str(number), "label": label, "position": point, "positionStatus": "defined"}
        for number, (point, label) in enumerate(zip(lps.tolist(), labels, strict=True), 1)
    ]
    markup = {"type": "Fiducial", "coordinateSystem": "LPS", "controlPoints": points}
    path.write_text(json.dumps({"@schema": _MARKUPS_SCHEMA, "markups": [markup]}, indent=1))


def _write_elastix(lps: np.ndarray, labels: tuple[str, ...], path: Path) -> None:
    rows = lps if lps[:, 2].any() else lps[:, :2]
    path.write_text("\n".join(["point", str(len(rows)), *map(spelled, rows), ""]))


_READERS = {
    ".csv": _read_table,
    ".tsv": _read_table,
    ".fcsv": _read_fcsv,
    ".mrk.json": _read_markups,
    ".txt": _read_text,
    ".pts": _read_text,
}
_WRITERS = {".fcsv": _write_fcsv, ".mrk.json": _write_markups, ".txt": _write_elastix}
SUFFIXES = tuple(_READERS)
WRITABLE_SUFFIXES = (".csv", *_WRITERS)
