"""Tables of tracked points: a row for each point in each frame."""

import numpy as np

from gpureg.errors import InputError
from gpureg.geometry.units import PIXEL
from gpureg.io.files import PathLike
from gpureg.io.tables.csv_files import read_table, write_table
from gpureg.io.tables.points import checked_space
from gpureg.series.transforms import SeriesTransform

_FRAME_NAMES = "frame", "t", "section"


def carry_tracks(
    transforms: SeriesTransform,
    source: PathLike,
    output: PathLike,
    space: str | None,
    inverse: bool,
) -> None:
    """Only the coordinates change. Every other column is kept as it is."""
    table = read_table(source, (*_FRAME_NAMES, *"xyz"))
    frame = next((name for name in _FRAME_NAMES if name in table.columns), _FRAME_NAMES[0])
    start, end = transforms.moving_grid, transforms.fixed_grid
    start, end = (end, start) if inverse else (start, end)
    names = "xy" if start.shape[2] == end.shape[2] == 1 else "xyz"
    table.require(frame, *names)
    space = checked_space(space) or ("VOXEL" if transforms.unit == PIXEL else None)
    if space is None:
        raise InputError(
            f"{source} does not say what x and y are: give --space voxel, RAS or LPS", "space"
        )
    points = np.zeros((len(table.rows), 3))
    for place, row in enumerate(table.rows):
        points[place, : len(names)] = [row.number(name) for name in names]
    frames = [row.number(frame) for row in table.rows]
    signs = (-1, -1, 1) if space == "LPS" else (1, 1, 1)
    points = start.to_world(points) if space == "VOXEL" else points * signs
    points = transforms.apply_to_points(points, frames, inverse=inverse)
    points = end.to_voxels(points) if space == "VOXEL" else points * signs
    rows = (
        ({**row.cells} | dict(zip(names, point.round(9).tolist(), strict=False)))
        for row, point in zip(table.rows, points, strict=True)
    )
    write_table(output, table.columns, ([row[name] for name in table.columns] for row in rows))
