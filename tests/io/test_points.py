import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

import format_cases as cases
import gpureg
from gpureg import InputError, Points
from gpureg.errors import collect_warnings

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
        ("a.txt", "# saved by NumPy\n# x y z\n1.5e+00 -2e+00 3\n-4   5.25\t6\n"),
        ("a.txt", "# two points\n1.5 -2 3\n-4 5.25 6\n"),
        ("a.csv", "1,5;-2;3\n-4;5,25;6\n"),
        ("a.csv", "A, 1.5, -2, 3\nS, -4, 5.25, 6\n"),
        ("a.csv", "Position X,Position Y,Position Z (microns)\n1500,-2000,3e3\n-4e3,5250,6e3\n"),
        ("a.csv", "x (px),y (px),z (slice)\n11,0,1\n0,29,2\n"),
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
        ("a.csv", "X,Y,Slice\n1,2,3\n", "'slice' may be a third coordinate"),
        ("a.csv", "x,y,z (furlongs)\n1,2,3\n", "may be a third coordinate"),
        ("a.tag", "MNI Tag Point File\nVolumes = 1;\nPoints =\n1 2 3\n", "truncated"),
        ("a.csv", "n/a,2,3\n4,5,6\n", "needs columns"),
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


@pytest.mark.parametrize("ending", [".csv", ".fcsv", ".mrk.json", ".txt", ".tag"])
@given(
    vertices=arrays.arrays(float, (3, 3), elements=st.floats(-1e4, 1e4)),
    space=st.sampled_from([None, "LPS"]),
)
def test_round_trip(tmp_path_factory, ending, vertices, space):
    labels, file = ("=1+1", 'a, "b"', "脑"), tmp_path_factory.getbasetemp() / f"round{ending}"
    gpureg.write(Points(vertices, labels), file, space=space)
    again = gpureg.read(file)
    np.testing.assert_array_equal(again.vertices, vertices)
    assert again.labels == {".txt": (), ".tag": ("=1+1", "a, 'b'", "脑")}.get(ending, labels)


@pytest.mark.parametrize(
    ("text", "expected", "warning"),
    [
        ("x,y,z,t,label\n1,2,3,0,1\n", [-1, -2, 3], "ANTs"),
        ("t,z,y,x\n0,3,2,1\n", [-1, -2, 3], "ANTs"),
        ("index,axis-0,axis-1,axis-2\n0,1,0,11\n", RAS[0], "napari"),
        ("x,y,height\n1,2,3\n", [1, 2, 0], "'height'"),
        ("x (um),y (um),z\n1000,2000,3000\n", [1, 2, 3], "um for all"),
        ("i,j,k,x,y,z\n7,8,9,1,2,3\n", [1, 2, 3], "not i, j, k"),
        ("7,8\n1,2,3\n1,2,3\n", [1, 2, 3], "line 1"),
        ("name,x,y,z\nAC,,,\nPC,1,2,3\n", [1, 2, 3], "AC of a.csv has not been placed"),
    ],
)
def test_what_is_assumed_or_left_out_is_said(tmp_path, text, expected, warning):
    (tmp_path / "a.csv").write_text(text)
    with collect_warnings() as said:
        assert gpureg.read(tmp_path / "a.csv", grid=GRID).vertices[0].tolist() == expected
    assert len(said) == 1 and warning in said[0]


def test_a_tag_file_of_two_images(tmp_path):
    text = (
        'MNI Tag Point File\nVolumes = 2;\n%a\nPoints =\n 1 2 3 4 5 6 1 -1 -1 "a; b"\n 7 8 9 0 1 2;'
    )
    (file := tmp_path / "a.tag").write_text(text)
    assert gpureg.read(file).vertices.tolist() == [[1, 2, 3], [7, 8, 9]]
    second = gpureg.read(f"{file}#2")
    assert second.vertices.tolist() == [[4, 5, 6], [0, 1, 2]] and second.labels == ("a; b", "")
