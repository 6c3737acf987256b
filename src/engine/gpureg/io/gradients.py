"""The gradient tables that lie beside a diffusion series: FSL's pair, and MRtrix's `.b`."""

from pathlib import Path

import numpy as np

from gpureg.errors import InputError, warn
from gpureg.geometry import Grid, Volume
from gpureg.io.files import reading, writing
from gpureg.io.limits import MAX_TABLE_BYTES
from gpureg.io.text import numbers, read_text
from gpureg.transforms.transform import Transform
from gpureg.transforms.turning import usual_turn

_ENDINGS = ".bvec", ".bvecs", ".bval", ".bvals", ".b"


def tables_beside(image: Path) -> list[Path]:
    return [file for ending in _ENDINGS if (file := _beside(image, ending)).is_file()]


def _beside(image: Path, ending: str) -> Path:
    name = image.name[:-3] if image.name.lower().endswith(".gz") else image.name
    return image.parent / (Path(name).stem + ending)


def carried_tables(
    image: Path, output: Path, transform: Transform, series: Volume, grid: Grid
) -> dict[Path, np.ndarray]:
    """The tables that belong beside `output`, by their paths. One that is unfit gets a warning."""
    tables = {}
    for file in tables_beside(image):
        try:
            tables[_beside(output, file.suffix)] = _carried(file, transform, series, grid)
        except InputError as error:
            warn(f"a gradient table is left behind, and does not fit the result: {error}")
    return tables


def _carried(file: Path, transform: Transform, series: Volume, grid: Grid) -> np.ndarray:
    """The table that goes with the series once it is on `grid`, in the layout that it had."""
    with reading(file):
        lines = (line.partition("#")[0] for line in read_text(file, MAX_TABLE_BYTES).splitlines())
        rows = [numbers(words, "a row") for line in lines if (words := line.split())]
        if len(set(map(len, rows))) != 1:
            raise InputError("its rows are not all of one length")
        table, count = np.array(rows), series.frame_count
        columns = {".b": 4, ".bvec": 3, ".bvecs": 3}.get(file.suffix, 1)
        if table.shape not in ((count, columns), (columns, count)):
            raise InputError(f"it does not hold {columns} numbers for each of {count} frames")
        if columns == 4:
            table[:, :3] = table[:, :3] @ usual_turn(transform.map, grid).T
        return transform.turn_gradients(table, series, grid) if columns == 3 else table


def write_gradient_table(table: np.ndarray, path: Path) -> None:
    with writing(path) as file:
        np.savetxt(file, table.round(10) + 0.0, "%.10g")
