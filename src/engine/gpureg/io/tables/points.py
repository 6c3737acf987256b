"""Reading and writing point sets, and elastix's and MINC's lists. Other formats load on use."""

import re
from pathlib import Path

import numpy as np

from gpureg.errors import InputError, warn
from gpureg.geometry import Grid, Points
from gpureg.geometry.affines import RAS_TO_LPS, apply_affine
from gpureg.geometry.headers import ShapeHeader
from gpureg.geometry.shapes import as_points
from gpureg.io.files import PathLike, reading, suffix_of, writing
from gpureg.io.limits import MAX_TABLE_BYTES
from gpureg.io.tables.point_records import DESCRIPTION, Listing, Record, records_of
from gpureg.io.text import numbers, read_text, spelled

SPACES = ("RAS", "LPS", "VOXEL")
SUFFIXES = (".csv", ".tsv", ".fcsv", ".mrk.json", ".txt", ".pts", ".tag")
WRITABLE_SUFFIXES = (".csv", ".fcsv", ".mrk.json", ".txt", ".tag")

_TAG_TITLE = "MNI Tag Point File"
_TAG_WORD = re.compile(r'"[^"\n]*"|%.*|[^\s;]+|;')


def read_points(
    path: PathLike,
    space: str | None = None,
    grid: Grid | None = None,
    series: str | int | None = None,
) -> Points:
    """`space` overrides the file's own. Voxel indices need the `grid` of their image.

    `series` is 1 or 2, for a .tag file with the points of two images.
    """
    with reading(path) as file:
        listing = _listing(file, series)
        placed = [record for record in listing.records if record.position is not None]
        if not placed:
            raise InputError("it holds no points")
        positions = [record.position for record in placed if record.position is not None]
        vertices = _in_world(positions, checked_space(space) or listing.space, grid)
        if listing.doubt and space is None:
            warn(f"{file.name} {listing.doubt}; if that is wrong, give --space")
        unplaced = {n: r.label for n, r in enumerate(listing.records) if r.position is None}
        for row, label in list(unplaced.items())[:1]:
            more = f", nor have {len(unplaced) - 1} more" * (len(unplaced) > 1)
            warn(f"point {label or row + 1} of {file.name} has not been placed{more}")
        notes = {name: [record.notes[name] for record in placed] for name in placed[0].notes}
        values = {name: np.array(texts, object) for name, texts in notes.items() if any(texts)}
        header = ShapeHeader(values, {}, None, unplaced, listing.format, listing.fields)
        labels = tuple(record.label for record in placed)
        return Points(vertices, labels if any(labels) else (), name=file.name, header=header)


def write_points(points: Points, path: PathLike, space: str | None = None) -> None:
    """A table is RAS unless `space` is LPS, or it was ANTs'. The others are as their tools need."""
    from gpureg.io.tables import markups, point_tables

    suffix, space = suffix_of(path, WRITABLE_SUFFIXES), checked_space(space)
    if suffix is None:
        endings = ", ".join(WRITABLE_SUFFIXES)
        raise InputError(f"cannot write points to {path}: end it in one of {endings}", "output")
    # Beside a column t, ours would pass for ANTs' x, y and z.
    axes = "lps" if space == "LPS" else "ras" if "t" in points.header.vertex_values else "xyz"
    if points.header.format == point_tables.ANTS and space != "RAS":
        axes = "xyzt"
    is_ras = suffix == ".tag" or (suffix == ".csv" and axes in ("xyz", "ras"))
    positions = points.vertices if is_ras else apply_affine(RAS_TO_LPS, points.vertices)
    records, fields = records_of(points, positions), points.header.fields_of(markups.FORMAT)
    if suffix == ".csv":
        return point_tables.write(records, path, axes)
    with writing(path) as file:
        if suffix == ".txt":
            _write_elastix(positions, file)
        elif suffix == ".tag":
            _write_tags(records, file)
        else:
            write = markups.write_fcsv if suffix == ".fcsv" else markups.write_json
            write(records, fields, file)
    lost = [
        n for n in points.header.vertex_values if n != DESCRIPTION or suffix in (".txt", ".tag")
    ]
    lost += ["names"] * (suffix == ".txt" and any(points.labels))
    if lost:
        warn(f"{Path(path).name} cannot hold the points' {', '.join(lost[:8])}: .csv does")


def checked_space(space: str | None) -> str | None:
    if space is not None and space.upper() not in SPACES:
        raise InputError(f"unknown space {space!r}: choose RAS, LPS or voxel", "space")
    return space and space.upper()


def _listing(path: Path, series: str | int | None) -> Listing:
    from gpureg.io.tables import markups, point_tables

    match suffix_of(path, SUFFIXES):
        case ".fcsv":
            return markups.read_fcsv(path)
        case ".mrk.json":
            return markups.read_json(path)
        case ".tag":
            return _read_tags(path, series)
        case ".txt" | ".pts" if listing := _read_elastix(path):
            return listing
    return point_tables.read(path)


def _in_world(positions: list[np.ndarray], space: str, grid: Grid | None) -> np.ndarray:
    counts = set(map(len, positions))
    if len(counts) > 1:
        raise InputError("some of its points have two coordinates and some have three")
    vertices = as_points(positions, "each point")
    if space == "VOXEL":
        if grid is None:
            raise InputError("it holds voxel indices, and no image came with it to place them")
        vertices = grid.to_world(vertices)
    elif space == "LPS":
        vertices = apply_affine(RAS_TO_LPS, vertices)
    if counts == {2} and grid is not None and grid.shape[2] == 1:
        vertices[:, 2] = grid.centre[2]
    return vertices


def _read_elastix(path: Path) -> Listing | None:
    """An elastix point file, or transformix's outputpoints.txt. Any other text is a table."""
    text = read_text(path, MAX_TABLE_BYTES)
    if results := re.findall(r"OutputPoint = \[([^\]\n]*)\]", text):
        if len(results) != text.count("InputIndex") > 0:
            raise InputError("it is truncated or damaged: a line has no OutputPoint")
        return Listing([Record(numbers(found.split(), "OutputPoint")) for found in results], "LPS")
    lines = [(n, words) for n, line in enumerate(text.split("\n"), 1) if (words := line.split())]
    kind = " ".join(lines[0][1]).lower() if lines else ""
    if kind in ("point", "index"):
        lines = lines[1:]
    elif not kind.isdecimal():
        return None
    rows = [numbers((w.replace(",", ".") for w in words), f"line {n}") for n, words in lines]
    if not rows or rows[0].tolist() != [len(rows) - 1]:
        raise InputError(f"it has {max(len(rows) - 1, 0)} points, but not that count above them")
    return Listing(list(map(Record, rows[1:])), "LPS" if kind == "point" else "VOXEL")


def _write_elastix(lps: np.ndarray, path: Path) -> None:
    rows = lps if lps[:, 2].any() else lps[:, :2]
    path.write_text("\n".join(["point", str(len(rows)), *map(spelled, rows), ""]))


def _read_tags(path: Path, series: str | int | None) -> Listing:
    """Each line has a point in one image or two, perhaps a weight and two ids, and a name."""
    head, *body = re.split(r"(?m)^\s*Points\s*=", read_text(path, MAX_TABLE_BYTES), maxsplit=1)
    volumes = re.search(r"(?m)^\s*Volumes\s*=\s*([12])\s*;", head)
    if not (head.lstrip().startswith(_TAG_TITLE) and volumes and body):
        raise InputError("it does not begin as an MNI tag point file does")
    count = int(volumes[1])
    if str(series or 1) not in "12"[:count] or len(str(series or 1)) > 1:
        raise InputError(f"it has the points of {count} image{'s' * (count > 1)}, not of {series}")
    if count == 2 and series is None:
        warn(f"{path.name} has points in two images: reading the first, and not {path.name}#2")
    start = 3 * (int(series or 1) - 1)
    records: list[Record] = []
    for line in body[0].split("\n"):
        words = [word for word in _TAG_WORD.findall(line) if not word.startswith("%")]
        if cells := words[: words.index(";")] if ";" in words else words:
            where = f"point {len(records) + 1}"
            if len(cells) - 3 * count not in (0, 1, 3, 4):
                raise InputError(f"{where} does not have {3 * count} coordinates")
            label = cells[-1].strip('"') if len(cells) % 3 else ""
            records.append(Record(numbers(cells[: 3 * count], where)[start : start + 3], label))
        if ";" in words:
            return Listing(records, "RAS")
    raise EOFError


def _write_tags(records: list[Record], path: Path) -> None:
    lines = [
        ' {} "{}"'.format(spelled(position), " ".join(label.replace('"', "'").splitlines()))
        for position, label, _ in records
        if position is not None
    ]
    text = "\n".join([_TAG_TITLE, "Volumes = 1;", "", "Points =", *lines])
    path.write_text(f"{text};\n", "utf-8")
