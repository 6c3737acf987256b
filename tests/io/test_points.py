import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

import format_cases as cases
import gpureg
from gpureg import InputError, Points

RAS = [[1.5, -2, 3], [-4, 5.25, 6]]
GRID = gpureg.Grid((9, 9, 9), [[0.5, 0, 0, -4], [0, 0.25, 0, -2], [0, 0, 3, 0], [0, 0, 0, 1]])


def _markups(positions, **fields):
    points = [{"label": "p", "position": position} for position in positions]
    return json.dumps({"markups": [{"controlPoints": points, **fields}]})


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.csv", "x,y,z\n1.5,-2,3\n-4,5.25,6\n"),
        ("a.csv", "1.5,-2,3\n-4,5.25,6\n"),
        ("a.CSV", "\ufeffLandmarks;;\n\nName;Z;Y;X\nAC;3;-2;1,5\n;;;\nPC;6;5,25;-4\n"),
        ("a.csv", "label,l,p,s\nAC,-1.5,2,3\nPC,4,-5.25,6\n"),
        ("a.csv", "X (µm),Y (µm),Z [cm]\n1500,-2000,0.3\n-4000,5250,0.6\n"),
        ("a.tsv", "i\tj\tk\n11\t0\t1\n0\t29\t2\n"),
        ("a.txt", "x\ty\tz\n1.5\t-2\t3\n-4\t5.25\t6\n"),
        ("a.txt", "point\n2\n-1.5 2 3\n4 -5.25 6\n"),
        ("a.txt", "index\r\n2\r\n11 0 1\r\n0 29 2"),
        ("a.txt", "2\n11 0 1\n0 29 2\n"),
        ("a.fcsv", "# CoordinateSystem = 0\nid,1.5,-2,3\nid,-4,5.25,6\n"),
        ("a.fcsv", "# CoordinateSystem = LPS\n# columns = x,y,z\n-1.5,2,3\n4,-5.25,6\n"),
        ("a.mrk.json", _markups(RAS, coordinateSystem="RAS")),
        ("a.mrk.json", _markups((cases.lps(RAS) * 1000).tolist(), coordinateUnits="um")),
    ],
)
def test_every_spelling_gives_the_same_points(tmp_path, name, text):
    (tmp_path / name).write_bytes(text.encode())
    np.testing.assert_allclose(gpureg.read(tmp_path / name, grid=GRID).vertices, RAS)


def test_the_space_can_be_overridden(tmp_path):
    (file := tmp_path / "a.csv").write_text("x,y,z\n11,0,1\n")
    assert gpureg.read(file, space="lps").vertices.tolist() == [[-11, 0, 1]]
    assert gpureg.read(file, space="voxel", grid=GRID).vertices.tolist() == RAS[:1]
    with pytest.raises(InputError, match="unknown space"):
        gpureg.read(file, space="MNI")


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.txt", "index\n1\n1 2 3\n", "voxel indices"),
        ("a.txt", "point\n3\n1 2 3\n", "has 1 points"),
        ("a.txt", "point\n2\n1 2 3\n1 2\n", "two coordinates"),
        ("a.txt", "point\n1\n1 nan 3\n", "line 3: 'nan' is not a number"),
        ("a.csv", "index,u,v\n0,1,2\n", "needs columns x, y, z"),
        ("a.csv", "x,y,z\n", "no points"),
        ("a.csv", "x,y,z\n1,2,3\n1,2\n", "line 3: z is empty"),
        ("a.fcsv", "# CoordinateSystem = MNI\n1,2,3,4\n", "unknown coordinate system"),
        ("a.mrk.json", "[]", "not a Slicer markups file"),
    ],
)
def test_refusals(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=f"{name}.*{message}"):
        gpureg.read(tmp_path / name)


@pytest.mark.parametrize("ending", [".csv", ".fcsv", ".mrk.json", ".txt"])
@given(
    vertices=arrays.arrays(float, (3, 3), elements=st.floats(-1e4, 1e4)),
    space=st.sampled_from([None, "LPS"]),
)
def test_round_trip(tmp_path_factory, ending, vertices, space):
    labels, file = ("=1+1", 'a, "b"', "脑"), tmp_path_factory.getbasetemp() / f"round{ending}"
    gpureg.write(Points(vertices, labels), file, space=space)
    again = gpureg.read(file)
    np.testing.assert_array_equal(again.vertices, vertices)
    assert again.labels == (() if ending == ".txt" else labels)
