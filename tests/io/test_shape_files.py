"""Surfaces and curves open in the right place, or are refused in one line."""

import struct
from contextlib import suppress

import nibabel as nib
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gpureg import Curves, Grid, InputError, Mesh, Points
from gpureg.errors import collect_warnings
from gpureg.geometry.affines import apply_affine, compose_affine, rotation
from gpureg.geometry.cells import sizes
from gpureg.geometry.winding import enclosed_volume
from gpureg.io.shapes.shape_files import MAX_FACES, is_shape_file, read_shape, write_shape
from shape_phantoms import bundle, potato

pv = pytest.importorskip("pyvista", reason="it is the independent reader")

MESH = potato(60).moved_to(potato(60).vertices + np.array([30, -20, 10]))
FLIP = np.array([-1, -1, 1])
WRITABLE = [
    *[(MESH, f".{ending}") for ending in ("gii", "vtk", "vtp", "ply", "stl", "obj", "white")],
    *[(bundle(4), f".{ending}") for ending in ("trk", "tck", "vtk", "vtp", "obj")],
    *[(Points(MESH.vertices), f".{ending}") for ending in ("gii", "vtk", "vtp", "ply", "obj")],
]
NAMES = [type(shape).__name__ + ending for shape, ending in WRITABLE]


def corners(shape):
    return shape.vertices[shape.faces] if isinstance(shape, Mesh) else shape.vertices


@pytest.mark.parametrize("space", [None, "ras"])
@pytest.mark.parametrize(("shape", "ending"), WRITABLE, ids=NAMES)
def test_round_trip(tmp_path, shape, ending, space):
    path = tmp_path / f"Müller 脑 (1){ending.upper()}"
    write_shape(shape, path, space)
    with collect_warnings() as warnings:
        back = read_shape(path)
    assert (type(back), back.name, warnings) == (type(shape), path.name, [])
    np.testing.assert_allclose(corners(back), corners(shape), atol=1e-4)
    np.testing.assert_array_equal(getattr(back, "lengths", 0), getattr(shape, "lengths", 0))


@pytest.mark.parametrize("ending", [".vtk", ".vtp", ".ply", ".stl", ".obj"])
def test_a_mesh_is_lps_unless_it_or_the_user_says_otherwise(tmp_path, ending):
    ours, theirs = tmp_path / f"ours{ending}", tmp_path / f"theirs{ending}"
    write_shape(MESH, ours)
    np.testing.assert_allclose(pv.read(ours).points.mean(0), MESH.vertices.mean(0) * FLIP, 1e-5)
    pv.PolyData.from_regular_faces(MESH.vertices, MESH.faces).save(theirs)
    np.testing.assert_allclose(corners(read_shape(theirs)), corners(MESH) * FLIP, atol=1e-3)
    np.testing.assert_allclose(corners(read_shape(theirs, "ras")), corners(MESH), atol=1e-3)
    write_shape(MESH, ours, "ras")
    np.testing.assert_allclose(corners(read_shape(ours, "lps")), corners(MESH) * FLIP, atol=1e-3)


def test_quads_and_strips_become_triangles_and_empty_faces_go(tmp_path):
    path = tmp_path / "mixed.vtk"
    path.write_text(
        "# vtk DataFile Version 3.0\n3D Slicer output. SPACE=RAS\nASCII\nDATASET POLYDATA\n"
        "POINTS 6 float\n0 0 0 1 0 0 1 1 0 0 1 0 2 0 0 2 1 0\n"
        "POLYGONS 2 9\n4 0 1 2 3\n3 4 4 5\nTRIANGLE_STRIPS 1 5\n4 1 4 2 5\n"
    )
    mesh = read_shape(path)
    assert sizes(mesh.vertices, mesh.faces).tolist() == [0.5] * 4
    assert mesh.vertices[4].tolist() == [2, 0, 0]


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("ending", [".vtk", ".ply"])
def test_mixed_polygons_with_normals_as_vtk_writes_them(tmp_path, ending, binary):
    made = pv.Cylinder(resolution=7).merge(pv.Cone(center=(3, 0, 0), resolution=5))
    made["height"] = made.points[:, 2]
    made.compute_normals().save(path := tmp_path / f"mixed{ending}", binary=binary)
    mesh = read_shape(path, "ras")
    assert len(mesh.faces) == made.triangulate().n_cells
    assert sizes(mesh.vertices, mesh.faces).sum() == pytest.approx(made.area, rel=1e-4)


def test_freesurfers_footer_leads_to_scanner_space(tmp_path):
    affine = compose_affine(rotation([0.2, -0.4, 0.1]) * (1, 1.2, 0.8), (-90, -120, -70))
    header = nib.MGHImage(np.zeros((20, 30, 40), "u1"), affine).header
    stored = apply_affine(header.get_vox2ras_tkr() @ np.linalg.inv(affine), MESH.vertices)
    footer = {"head": [2, 0, 20], "valid": "1  # volume info valid", "filename": "orig.mgz"}
    footer |= {"volume": [20, 30, 40], "voxelsize": header["delta"], "cras": header["Pxyz_c"]}
    footer |= dict(zip(("xras", "yras", "zras"), header["Mdc"], strict=True))
    nib.freesurfer.write_geometry(path := tmp_path / "lh.other", stored, MESH.faces, "x", footer)
    assert is_shape_file(path)
    np.testing.assert_allclose(read_shape(path).vertices, MESH.vertices, atol=1e-3)
    np.testing.assert_allclose(read_shape(path, "ras").vertices, stored, atol=1e-3)

    rows = dict(zip("XYZC", [*header["Mdc"], header["Pxyz_c"]], strict=True))
    meta = {f"VolGeom{k}_{a}": str(v) for k in rows for a, v in zip("RAS", rows[k], strict=True)}
    points = nib.gifti.GiftiDataArray(stored.astype("f4"), "pointset", meta=meta)
    nib.save(nib.GiftiImage(darrays=[points]), path := tmp_path / "converted.gii")
    np.testing.assert_allclose(read_shape(path).vertices, MESH.vertices, atol=1e-3)


def test_other_files_are_not_shapes(tmp_path):
    (tmp_path / "lh.curv").write_bytes(b"\xff\xff\xff" + bytes(20))
    assert not any(map(is_shape_file, [tmp_path, tmp_path / "missing", tmp_path / "lh.curv"]))


def test_the_sample_files(data):
    """Each is where its own library puts it, or for the aorta and the cubes turned from LPS."""
    files = [*(data / "formats/mesh").iterdir(), *(data / "formats/tracts").iterdir()]
    assert len(files) >= 18
    for path in (path for path in files if path.name != "test_mesh.vtk"):
        if path.suffix == ".gii":
            wanted = nib.load(path).agg_data("pointset")
        elif path.suffix in (".trk", ".tck"):
            wanted = nib.streamlines.load(path).streamlines.get_data()
        elif path.name.startswith("lh."):
            wanted = nib.freesurfer.read_geometry(path)[0]
        else:
            wanted = pv.read(path).points * (FLIP if path.parent.name == "mesh" else 1)
        shape = read_shape(path)
        assert isinstance(shape, Mesh if path.parent.name == "mesh" else Curves), path
        np.testing.assert_allclose(shape.vertices, wanted, atol=1e-4, err_msg=path.name)
        if path.stem.endswith("_R"):
            assert shape.vertices[:, 0].mean() > 20, "a right tract is on the right"


def test_an_fsl_mesh_needs_its_image(data):
    path, mni = (
        data / "formats/mesh/test_mesh.vtk",
        compose_affine(np.diag([-1, 1, 1]), (90, -126, -72)),
    )
    with pytest.raises(InputError, match="FSL wrote it in scaled voxels"):
        read_shape(path)
    grid, stored = Grid((182, 218, 182), mni), read_shape(path, "ras")
    for image in grid, grid.reorder((0, 1, 2), (True, False, False)):
        placed = read_shape(path, grid=image)
        np.testing.assert_allclose(placed.vertices, apply_affine(mni, stored.vertices), atol=1e-4)
        assert enclosed_volume(placed) == pytest.approx(enclosed_volume(stored))


@pytest.mark.parametrize(("shape", "ending"), WRITABLE, ids=NAMES)
def test_a_truncated_file_is_refused(tmp_path, capfd, shape, ending):
    write_shape(shape, path := tmp_path / f"cut{ending}")
    content = path.read_bytes()
    for share in 0, 0.05, 0.3, 0.6, 0.88:
        path.write_bytes(content[: int(share * len(content))])
        if ending == ".obj" and share:
            # It has no counts, so a cut shows only as a broken last line.
            path.write_bytes(path.read_bytes().rstrip())
            with collect_warnings() as warnings, suppress(InputError):
                read_shape(path)
            assert "may be truncated" in warnings[0]
            continue
        with pytest.raises(InputError, match=f"cannot read .*cut{ending}: ") as refusal:
            read_shape(path)
        assert "\n" not in str(refusal.value)
    assert "vtk" not in capfd.readouterr().err.replace(".vtk", "")


@pytest.mark.parametrize("count", [MAX_FACES - 1, 2**31 - 1])
@pytest.mark.parametrize("ending", [".gii", ".vtk", ".vtp", ".ply", ".stl", ".white", ".trk"])
def test_an_absurd_count_is_refused_from_the_header(tmp_path, ending, count):
    write_shape(bundle(4) if ending == ".trk" else MESH, path := tmp_path / f"liar{ending}")
    true, false = {
        ".gii": (b'Dim0="116"', b'Dim0="%d"' % count),
        ".vtk": (b"POLYGONS 116", b"POLYGONS %d" % count),
        ".vtp": (b'NumberOfPolys="116"', b'NumberOfPolys="%d"' % count),
        ".ply": (b"face 116", b"face %d" % count),
        ".stl": (struct.pack("<i", 116), struct.pack("<i", count)),
        ".white": (struct.pack(">i", 116), struct.pack(">i", count)),
        ".trk": (struct.pack("<2i", 1000, 30), struct.pack("<2i", 1000, count)),
    }[ending]
    path.write_bytes(path.read_bytes().replace(true, false, 1))
    with pytest.raises(
        InputError, match="limit is 50,000,000" if count > MAX_FACES else "truncated"
    ):
        read_shape(path)


@pytest.mark.parametrize(("shape", "ending"), WRITABLE[:11], ids=NAMES[:11])
@given(st.floats(0, 0.999), st.integers(0, 255))
def test_a_damaged_byte_gives_a_shape_or_one_line(tmp_path_factory, shape, ending, where, byte):
    write_shape(shape, path := tmp_path_factory.getbasetemp() / f"damaged{ending}")
    content = bytearray(path.read_bytes())
    content[int(where**2 * len(content))] = byte
    path.write_bytes(content)
    try:
        assert np.isfinite(read_shape(path).vertices).all()
    except InputError as refusal:
        assert path.name in str(refusal)
        assert "\n" not in str(refusal)


def test_a_wrong_ending_or_content_is_named(tmp_path):
    with pytest.raises(InputError, match=r"cannot write curves to .*\.trk"):
        write_shape(bundle(2), tmp_path / "lines.stl")
    pv.ImageData(dimensions=(2, 2, 2)).save(tmp_path / "image.vtk")
    with pytest.raises(InputError, match="STRUCTURED_POINTS"):
        read_shape(tmp_path / "image.vtk")
    values = nib.gifti.GiftiDataArray(np.ones(5, "f4"), "shape")
    nib.save(nib.GiftiImage(darrays=[values]), tmp_path / "thickness.gii")
    with pytest.raises(InputError, match="no vertices"):
        read_shape(tmp_path / "thickness.gii")
