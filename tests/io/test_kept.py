"""What a file held besides values and positions is still there after it has been carried."""

import gzip
import json
import struct
from dataclasses import replace

import nibabel as nib
import nrrd
import numpy as np
import pytest
import pyvista
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

import format_cases as cases
import gpureg
from gpureg import Curves, Mesh, Transform, Volume
from gpureg.errors import collect_warnings
from gpureg.geometry.affines import compose_affine
from gpureg.geometry.headers import LPS_VECTORS, NIFTI_COMPONENTS, ImageHeader, ShapeHeader

GRID = cases.grid_with(cases.AXES["oblique"], (6, 5, 4))
IDS = np.random.default_rng(0).integers(0, 4, GRID.shape, np.uint8)
MESH = Mesh(np.eye(4, 3), [[0, 1, 2], [0, 3, 1], [1, 3, 2]])
CURVES = Curves(np.arange(15.0).reshape(5, 3), [2, 3])


def _carried(file, name=None, grid=None):
    item, out = gpureg.read(file), file.with_name(name or f"out-{file.name}")
    grid = grid or getattr(item, "grid", None)
    gpureg.write(Transform.from_matrix(np.eye(4), grid, grid).apply(item), out)
    return out


@pytest.mark.parametrize("unit", ["sec", "msec", "hz", "unknown"])
@given(codes=st.tuples(st.integers(0, 5), st.integers(1, 5)), step=st.sampled_from([0.72, 1, 2500]))
def test_nifti_keeps_codes_intent_and_time(tmp_path_factory, unit, codes, step):
    image = nib.Nifti1Image(cases.noise(GRID, frames=[2]).data, GRID.affine)
    image.set_qform(GRID.affine, codes[0])
    image.set_sform(GRID.affine, codes[1])
    image.header.set_xyzt_units("mm", unit)
    image.header.set_intent("t test", (12,), "faces")
    image.header["pixdim"][4], image.header["descrip"] = step, "first level"
    image.to_filename(file := tmp_path_factory.getbasetemp() / "bold.nii")
    again = nib.load(_carried(file)).header
    for name in "qform_code", "sform_code", "xyzt_units", "descrip":
        assert again[name] == image.header[name]
    assert again.get_intent() == ("t test", (12,), "faces")
    assert again["pixdim"][4] == np.float32(step)


def test_the_world_is_named_by_the_fixed_grid_even_through_a_saved_transform(tmp_path):
    fixed = gpureg.Grid(GRID.shape, GRID.affine, codes=(4, 4))
    gpureg.save_transform(Transform.from_matrix(np.eye(4), fixed, GRID), tmp_path / "t.gpureg")
    carried = gpureg.load_transform(tmp_path / "t.gpureg").apply(Volume(IDS, GRID))
    gpureg.write(carried, tmp_path / "a.nii")
    assert nib.load(tmp_path / "a.nii").header["sform_code"] == 4


def test_other_values_do_not_inherit_a_header():
    volume = Volume(IDS, GRID, header=ImageHeader(limits=(0, 255), is_labels=True))
    assert volume.canonical().header.is_labels
    assert volume.with_data(IDS * 1000.0).header.limits is None


@pytest.mark.parametrize("ending", [".nii", ".mgz", ".tif"])
def test_the_time_between_frames_crosses_formats(tmp_path, ending):
    series = Volume(cases.noise(GRID, frames=[3]).data, GRID, axes="xyzt", interval=2.5)
    gpureg.write(series, tmp_path / f"a{ending}")
    assert gpureg.read(tmp_path / f"a{ending}").interval == 2.5


def test_a_tiff_keeps_its_channels_apart_from_its_time_points(tmp_path):
    values = np.random.default_rng(0).random((*GRID.shape, 3, 2))
    film = Volume(values, GRID, axes="xyztc", channel_names="ab")
    gpureg.write(film, tmp_path / "a.tif")
    again = gpureg.read(tmp_path / "a.tif")
    np.testing.assert_array_equal(again.channel("b").data, film.channel("b").data)


@pytest.mark.parametrize("ending", [".nii", ".nrrd", ".mha"])
def test_vectors_mean_the_same_in_every_format(tmp_path, ending):
    ras = cases.noise(GRID, frames=[3]).data
    image = nib.Nifti1Image(ras[:, :, :, None], GRID.affine)
    image.header.set_intent(1006)
    image.to_filename(tmp_path / "a.nii")
    gpureg.write(gpureg.read(tmp_path / "a.nii"), tmp_path / f"b{ending}")
    again = gpureg.read(tmp_path / f"b{ending}")
    np.testing.assert_allclose(again.data, ras if ending == ".nii" else cases.lps(ras), rtol=1e-6)
    axes = np.eye(3) if ending == ".nii" else LPS_VECTORS.axes
    np.testing.assert_array_equal(again.header.components.axes, axes)


def test_tensors_change_their_order_and_axes_between_nifti_and_nrrd(tmp_path):
    tensor = np.array([[3, 1, 0.5], [1, 2, 0.25], [0.5, 0.25, 1]])
    lower = np.tile(tensor[np.tril_indices(3)], (*GRID.shape, 1))
    header = ImageHeader(components=NIFTI_COMPONENTS[1005])
    gpureg.write(Volume(lower, GRID, header=header), tmp_path / "a.nrrd")
    stored, fields = nrrd.read(str(tmp_path / "a.nrrd"))
    to_lps = cases.lps((GRID.affine[:3, :3] / GRID.spacing).T).T
    assert fields["kinds"][0] == "3D-symmetric-matrix"
    np.testing.assert_allclose(stored[:, 1, 1, 1], (to_lps @ tensor @ to_lps.T)[np.triu_indices(3)])
    gpureg.write(gpureg.read(tmp_path / "a.nrrd"), tmp_path / "b.nii")
    again = nib.load(tmp_path / "b.nii")
    assert again.header.get_intent()[:2] == ("symmetric matrix", (3,))
    np.testing.assert_allclose(again.get_fdata()[:, :, :, 0], lower)


def segmentation(file):
    header = (
        "NRRD0004\ntype: uchar\ndimension: 4\nspace: LPS\nsizes: 3 6 5 4\nencoding: raw\n"
        "kinds: list domain domain domain\nspace directions: none (1,0,0) (0,1,0) (0,0,1)\n"
        "Segment0_Name:=Müller: 脑\nSegment0_Color:=1 0.5 0\nSegment0_Layer:=2\n"
        "Segment0_Extent:=1 2 1 2 1 2\nSegmentation_ReferenceImageExtentOffset:=7 8 9\n\n"
    )
    layers = np.stack([IDS, IDS // 2, IDS % 2])
    file.write_bytes(header.encode() + layers.tobytes("F"))
    return layers


def test_a_segmentation_keeps_its_names_colours_and_layers(tmp_path):
    layers = segmentation(file := tmp_path / "a.seg.nrrd")
    assert not gpureg.read(file).rgb
    larger = gpureg.Grid((8, 5, 4), gpureg.read(file).grid.affine)
    stored, fields = nrrd.read(str(out := _carried(file, grid=larger)))
    np.testing.assert_array_equal(stored[:, :6], layers)
    assert stored.dtype == np.uint8 and fields["kinds"][0] == "list"
    assert (fields["Segment0_Color"], fields["Segment0_Layer"]) == ("1 0.5 0", "2")
    assert fields["Segment0_Extent"] == "0 7 0 4 0 3"
    assert "Segment0_Name:=Müller: 脑\n".encode() in out.read_bytes()
    with collect_warnings() as said:
        _carried(file, "a.nii")
    assert "names and colours" in said[0]


def test_a_label_mgz_opens_and_keeps_its_table(tmp_path):
    content = nib.MGHImage(IDS, GRID.affine).to_bytes()
    tag = struct.pack(">i", 1) + b"a table of colours"
    (file := tmp_path / "a.mgz").write_bytes(gzip.compress(b"\0\0\1\1" + content[4:] + tag))
    assert gpureg.read(file).header.is_labels
    np.testing.assert_array_equal(nib.load(out := _carried(file)).dataobj, IDS)
    assert gzip.decompress(out.read_bytes()).endswith(tag)


@pytest.mark.parametrize("ending", [".png", ".tif"])
def test_a_palette_of_labels_keeps_its_ids_and_colours(tmp_path, ending):
    ids, colours = IDS[:, :, 0].repeat(8, 0).repeat(8, 1), [0, 0, 0, 200, 0, 0, 0, 90, 0, 9, 9, 250]
    picture = Image.fromarray(ids)
    picture.putpalette(colours)
    picture.save(file := tmp_path / f"a{ending}")
    with Image.open(_carried(file)) as again:
        np.testing.assert_array_equal(again, ids)
        assert again.getpalette()[:12] == colours


def test_min_is_white_stays_so(tmp_path):
    tifffile.imwrite(file := tmp_path / "a.tif", IDS[0], photometric="miniswhite")
    with tifffile.TiffFile(_carried(file)) as again:
        assert again.pages[0].photometric == 0


def test_gifti_keeps_its_metadata_and_values_but_not_its_old_place(tmp_path):
    array, side = nib.gifti.GiftiDataArray, {"AnatomicalStructurePrimary": "CortexLeft"}
    centre = {f"VolGeomC_{axis}": "5" for axis in "RAS"}
    arrays = [
        array(MESH.vertices.astype("f4"), "pointset", meta=side | centre),
        array(MESH.faces.astype("i4"), "triangle", meta={"TopologicalType": "Open"}),
        array(np.arange(4, dtype="f4"), "shape", meta={"Name": "depth"}),
    ]
    image = nib.GiftiImage(meta=nib.gifti.GiftiMetaData(Date="today"), darrays=arrays)
    image.to_filename(file := tmp_path / "a.gii")
    again = nib.load(_carried(file))
    assert dict(again.meta) == {"Date": "today"}
    assert [dict(a.meta) for a in again.darrays] == [side, *(dict(a.meta) for a in arrays[1:])]
    np.testing.assert_allclose(again.agg_data("pointset"), MESH.vertices + 5)
    assert again.agg_data("shape").tolist() == [0, 1, 2, 3]


@pytest.mark.parametrize("ending", [".trk", ".trk.gz"])
def test_tracts_keep_their_scalars_and_take_the_grid_they_arrive_on(tmp_path, ending):
    lines, fa = np.split(CURVES.vertices, [2]), np.split(np.arange(5.0)[:, None], [2])
    tracts = nib.streamlines.Tractogram(lines, {"weight": [[1], [2]]}, {"fa": fa}, np.eye(4))
    nib.streamlines.save(tracts, file := tmp_path / "a.trk")
    out = _carried(file, f"b{ending}", GRID)
    again = nib.streamlines.TrkFile.load(str(out))
    np.testing.assert_allclose(again.streamlines.get_data(), CURVES.vertices, atol=1e-4)
    assert again.tractogram.data_per_point["fa"].get_data().ravel().tolist() == [0, 1, 2, 3, 4]
    assert again.tractogram.data_per_streamline["weight"].ravel().tolist() == [1, 2]
    assert gpureg.read(out).header.grid == GRID
    with collect_warnings() as said:
        _carried(out, "c.tck")
    assert "'fa', 'weight'" in said[0]


@pytest.mark.parametrize(
    ("shape", "ending"),
    [
        *((MESH, e) for e in (".vtk", ".vtp", ".ply")),
        *((CURVES, e) for e in (".vtk", ".vtp", ".trk")),
    ],
)
@given(dtype=st.sampled_from(["u1", "i2", "i4", "f4", "f8"]), seed=st.integers(0, 99))
def test_values_at_vertices_and_cells_come_back(tmp_path_factory, shape, ending, dtype, seed):
    draw, cells = np.random.default_rng(seed).integers, 3 if shape is MESH else 2
    at_vertices, at_cells = (draw(0, 99, n).astype(dtype) for n in (len(shape.vertices), cells))
    shape = replace(shape, header=ShapeHeader({"depth": at_vertices}, {"part": at_cells}))
    gpureg.write(shape, file := tmp_path_factory.getbasetemp() / f"values{ending}")
    again = gpureg.read(file).header
    np.testing.assert_array_equal(again.vertex_values["depth"].ravel(), at_vertices)
    np.testing.assert_array_equal(again.cell_values["part"].ravel(), at_cells)


@pytest.mark.parametrize(("ending", "binary"), [(".vtk", False), (".vtk", True), (".vtp", True)])
def test_values_as_vtk_writes_them(tmp_path, ending, binary):
    quads = pyvista.Plane(i_resolution=2, j_resolution=1)
    quads["wall thickness"], quads["pair"] = np.arange(6.0), np.arange(12).reshape(6, 2)
    quads.point_data.set_vectors(np.ones((6, 3)), "flow")
    quads.cell_data["part"] = [4, 7]
    quads.save(file := tmp_path / f"a{ending}", binary=binary)
    with collect_warnings() as said:
        again = pyvista.read(_carried(file))
    for name in "wall thickness", "pair":
        np.testing.assert_array_equal(again[name], quads[name])
    assert again["part"].tolist() == [4, 4, 7, 7]
    assert "Normals" not in again.array_names and "'flow'" in said[0]


def markups(file):
    points = [
        {"label": "1", "description": "AC, centre", "position": [1, 2, 3], "locked": True},
        {"label": "2", "description": "PC", "positionStatus": "undefined"},
        {"label": "3", "position": [4, 5, 6]},
    ]
    curve = {"type": "Curve", "display": {"color": [1, 0, 0]}, "controlPoints": points}
    file.write_text(json.dumps({"markups": [curve]}))


@pytest.mark.parametrize("ending", [".mrk.json", ".fcsv", ".csv"])
def test_landmarks_keep_their_descriptions_and_their_rows(tmp_path, ending):
    markups(file := tmp_path / "a.mrk.json")
    again = gpureg.read(_carried(file, f"b{ending}"))
    assert again.labels == ("1", "3") and again.header.unplaced == {1: "2"}
    assert again.header.vertex_values["description"].tolist() == ["AC, centre", ""]


def test_a_markup_stays_what_it_was(tmp_path):
    markups(file := tmp_path / "a.mrk.json")
    (again,) = json.loads(_carried(file).read_text())["markups"]
    assert (again["type"], again["display"]) == ("Curve", {"color": [1, 0, 0]})
    assert again["controlPoints"][0]["locked"]


def test_an_ants_table_stays_one_with_its_other_columns(tmp_path):
    (file := tmp_path / "a.csv").write_text("x,y,z,t,label,comment\n1,2,3,0,7,tip\n")
    shift = Transform.from_matrix(compose_affine(offset=(-10, 0, 0)))
    gpureg.write(shift.apply(gpureg.read(file)), file)
    assert file.read_text().split() == ["x,y,z,t,label,comment", "-9.0,2.0,3.0,0,7,tip"]
