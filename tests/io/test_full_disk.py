"""Wherever a write is cut off, the writer says so and the earlier file stays."""

import signal
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pytest

import format_cases as cases
import gpureg
from gpureg.geometry.headers import ShapeHeader
from gpureg.io.images import volumes
from gpureg.io.shapes.shape_files import _WRITABLE
from gpureg.io.tables.points import WRITABLE_SUFFIXES
from gpureg.io.transforms.transform_files import EXPORT_FORMATS

resource = pytest.importorskip("resource", reason="a full disk is imitated by a POSIX limit")

_VERTICES = np.random.default_rng(0).random((5, 3))
_SHAPES = {
    gpureg.Mesh: gpureg.Mesh(_VERTICES, [[0, 1, 2], [2, 3, 4]]),
    gpureg.Curves: gpureg.Curves(_VERTICES, [2, 3]),
    gpureg.Points: gpureg.Points(_VERTICES),
}


@contextmanager
def _room_for(size):
    usual, limits = (
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN),
        resource.getrlimit(resource.RLIMIT_FSIZE),
    )
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, usual)


def _check(file, write):
    write(file)
    before = {other: other.read_bytes() for other in file.parent.iterdir()}
    size = max(map(len, before.values()))
    for room in sorted({*range(0, size, size // 8), *range(size - 12, size - 1)}):
        with pytest.raises(gpureg.GpuregError, match="cannot write"), _room_for(room):
            write(file)
        assert {other: other.read_bytes() for other in file.parent.iterdir()} == before


@pytest.mark.parametrize("ending", volumes.WRITERS)
def test_images(tmp_path, ending):
    volume = cases.noise(gpureg.Grid((30, 30)), "u1")
    _check(tmp_path / f"a{ending}", lambda file: gpureg.write(volume, file))


@pytest.mark.parametrize(
    ("kind", "ending"),
    [
        *((kind, ending) for kind, endings in _WRITABLE.items() for ending in endings[:7]),
        *((gpureg.Points, ending) for ending in WRITABLE_SUFFIXES),
    ],
)
@pytest.mark.parametrize("values", [{}, {"depth": np.arange(5.0)}])
def test_shapes(tmp_path, kind, ending, values):
    shape = replace(_SHAPES[kind], header=ShapeHeader(values))
    _check(tmp_path / f"a{ending}", lambda file: gpureg.write(shape, file))


@pytest.mark.parametrize(
    ("format", "ending"),
    [(f, ending) for f, endings in EXPORT_FORMATS.items() if f != "jacobian" for ending in endings],
)
def test_transforms(tmp_path, format, ending):
    grid = cases.grid_with(cases.AXES["oblique"], (4, 4, 4))
    transform = gpureg.Transform.from_matrix(cases.transform("RAS", "affine").matrix, grid, grid)
    _check(tmp_path / f"a{ending}", lambda file: gpureg.export_transform(transform, file, format))
