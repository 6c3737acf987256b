"""Volumes in each format, against nibabel, SimpleITK, tifffile and Pillow."""

import gzip
import struct
import subprocess
import sys
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
import SimpleITK as sitk
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

import format_cases as cases
import gpureg
from gpureg import InputError, Volume
from gpureg.errors import collect_warnings

ENDINGS = ".nii", ".nii.gz", ".nrrd", ".mha", ".mhd", ".mgz", ".mgh", ".tif"
OBLIQUE = cases.grid_with(cases.AXES["oblique"], (7, 6, 5))
SHEARED = cases.grid_with(np.array([[1.4, 0.1, 0], [0, 1.4, 2], [0, 0, -16]]), (7, 6, 5))


def _read(path):
    with collect_warnings() as warnings:
        return gpureg.read(path), warnings


def _nifti(path, data=None, sform=None, qform=None):
    image = nib.Nifti1Image(cases.noise(OBLIQUE).data if data is None else data, None)
    image.header.set_zooms((2, 3, 4))
    image.set_sform(sform, 0 if sform is None else 2)
    image.set_qform(qform, 0 if qform is None else 1)
    nib.save(image, path)
    return path


def _patch(path, offset, layout, *values):
    raw = bytearray(path.read_bytes())
    struct.pack_into(layout, raw, offset, *values)
    path.write_bytes(raw)


@pytest.mark.parametrize("ending", ENDINGS)
@settings(max_examples=15)
@given(
    data=arrays.arrays(
        st.sampled_from(["?", "u1", "i1", "i2", ">i2", "u2", "i4", "f2", "f4", ">f4"]),
        arrays.array_shapes(min_dims=3, max_dims=4, max_side=4),
    ),
    axes=st.sampled_from([*cases.AXES.values(), SHEARED.affine[:3, :3]]),
)
def test_values_and_place_survive_a_round_trip(tmp_path_factory, ending, data, axes):
    volume = Volume(data, cases.grid_with(axes, data.shape[:3]))
    gpureg.write(volume, file := tmp_path_factory.getbasetemp() / f"round{ending}")
    again, warnings = _read(file)
    assert again.grid == volume.grid and not again.rgb and not warnings
    np.testing.assert_array_equal(again.data, volume.data)


@pytest.mark.parametrize("name", cases.AXES)
@pytest.mark.parametrize("ending", [".nii.gz", ".nrrd", ".mha"])
def test_itk_finds_each_voxel_where_we_do(tmp_path, name, ending):
    volume = cases.noise(cases.grids(name)[0])
    gpureg.write(volume, tmp_path / f"ours{ending}")
    image = sitk.ReadImage(str(tmp_path / f"ours{ending}"))
    index = (3, 4, 5)[: volume.grid.ndim]
    place = cases.lps(image.TransformIndexToPhysicalPoint(index))
    assert cases.gap(place, volume.grid.to_world((*index, 0)[:3])) < 1e-3
    assert image[index] == np.asarray(volume)[index]


@pytest.mark.parametrize("kind", [nib.Nifti1Image, nib.Nifti2Image, nib.Nifti1Pair, nib.MGHImage])
def test_we_read_what_nibabel_writes(tmp_path, kind):
    volume, file = cases.noise(OBLIQUE), tmp_path / f"theirs{kind.valid_exts[0]}"
    kind(volume.data, OBLIQUE.affine).to_filename(file)
    assert gpureg.read(file).grid == OBLIQUE
    np.testing.assert_array_equal(gpureg.read(file).data, volume.data)


@pytest.mark.parametrize("kind", [nib.AnalyzeImage, nib.Spm2AnalyzeImage])
def test_analyze_lies_where_nibabel_puts_it(tmp_path, kind):
    kind(cases.noise(OBLIQUE).data, OBLIQUE.affine).to_filename(tmp_path / "old.img")
    volume, warnings = _read(tmp_path / "old.hdr")
    np.testing.assert_allclose(volume.grid.affine, nib.load(tmp_path / "old.img").affine, atol=1e-4)
    assert bool(warnings) == (kind is nib.AnalyzeImage)


SHIFTED = OBLIQUE.crop((slice(5, 12), slice(0, 6), slice(0, 5)))


@pytest.mark.parametrize(
    ("sform", "qform", "expected", "warning"),
    [
        (OBLIQUE.affine, None, OBLIQUE.affine, None),
        (None, OBLIQUE.affine, OBLIQUE.affine, None),
        (OBLIQUE.affine, OBLIQUE.affine, OBLIQUE.affine, None),
        (SHIFTED.affine, OBLIQUE.affine, SHIFTED.affine, "disagree by 13 mm: using the sform"),
        (None, None, np.diag([2, 3, 4, 1]), "neither sform nor qform"),
    ],
)
def test_the_choice_of_sform_or_qform(tmp_path, sform, qform, expected, warning):
    volume, warnings = _read(_nifti(tmp_path / "a.nii", None, sform, qform))
    np.testing.assert_allclose(volume.grid.affine, expected, atol=1e-4)
    assert [warning in message for message in warnings] == ([True] if warning else [])


def test_a_broken_sform_gives_way_to_the_qform(tmp_path):
    _patch(_nifti(tmp_path / "a.nii", None, OBLIQUE.affine, OBLIQUE.affine), 280, "12f", *[0] * 12)
    volume, warnings = _read(tmp_path / "a.nii")
    assert volume.grid == OBLIQUE and "using the qform" in warnings[0]


@pytest.mark.parametrize(("unit", "scale"), [("meter", 1000), ("micron", 0.001), ("unknown", 1)])
def test_nifti_units_become_millimetres(tmp_path, unit, scale):
    image = nib.Nifti1Image(np.ones((3, 3, 3), "u1"), OBLIQUE.affine)
    image.header.set_xyzt_units(unit, "sec")
    nib.save(image, tmp_path / "a.nii")
    affine = gpureg.read(tmp_path / "a.nii").grid.affine
    np.testing.assert_allclose(affine[:3], OBLIQUE.affine[:3] * scale, rtol=1e-5)


def test_nrrd_units_become_millimetres(tmp_path):
    (tmp_path / "a.nrrd").write_bytes(
        b"NRRD0004\ntype: uchar\ndimension: 3\nspace dimension: 3\nsizes: 2 2 2\nencoding: raw\n"
        b'space directions: (0.5,0,0) (0,0.5,0) (0,0,2)\nspace units: "microns" "microns" "microns"'
        b"\n\n12345678"
    )
    np.testing.assert_allclose(gpureg.read(tmp_path / "a.nrrd").grid.spacing, (5e-4, 5e-4, 2e-3))


def test_a_voxel_size_a_thousand_times_off_shows_both_extents(tmp_path):
    fixed = _nifti(tmp_path / "a.nii", sform=np.diag([2, 2, 2, 1]))
    moving = _nifti(tmp_path / "b.nii", sform=np.diag([2000, 2000, 2000, 1]))
    with pytest.raises(InputError, match=r"14 x 12 x 10 mm.*1\.4e\+04 x"):
        gpureg.prepare(fixed, moving)


def test_slope_intercept_and_byte_order_are_applied(tmp_path):
    stored = np.arange(24, dtype=">i2").reshape(2, 3, 4)
    image = nib.Nifti1Image(stored, np.eye(4), nib.Nifti1Header(endianness=">"), dtype=">i2")
    nib.save(image, tmp_path / "a.nii")
    _patch(tmp_path / "a.nii", 112, ">2f", 0.5, -1024)
    np.testing.assert_array_equal(gpureg.read(tmp_path / "a.nii").data, stored * 0.5 - 1024)


@pytest.mark.parametrize(
    ("shape", "expected", "ndim"),
    [((1, 9, 9), (1, 9, 9), 2), ((3, 9, 9), (3, 9, 9), 3), ((9, 9, 3), (9, 9, 3), 3),
     ((9, 9, 9, 1), (9, 9, 9), 3), ((9, 9), (9, 9, 1), 2), ((9, 9, 9, 1, 2), (9, 9, 9, 2), 3)],
)  # fmt: skip
def test_odd_shapes(tmp_path, shape, expected, ndim):
    nib.save(nib.Nifti1Image(np.ones(shape, "u1"), np.eye(4)), tmp_path / "a.nii")
    volume = gpureg.read(tmp_path / "a.nii")
    assert (volume.data.shape, volume.grid.ndim, volume.rgb) == (expected, ndim, False)


@pytest.mark.parametrize("ending", [".nii.gz", ".nrrd", ".mha", ".tif", ".png"])
@pytest.mark.parametrize("depth", [1, 3])
def test_colour_stays_colour(tmp_path, ending, depth):
    colours = cases.noise(gpureg.Grid((6, 5, depth)), "u1", (3,)).data
    if ending == ".png" and depth > 1:
        with pytest.raises(InputError, match=r"a\.png.*one 2D picture"):
            gpureg.write(Volume(colours, rgb=True), tmp_path / "a.png")
        return
    gpureg.write(Volume(colours, rgb=True), tmp_path / f"a{ending}")
    again = gpureg.read(tmp_path / f"a{ending}")
    assert again.rgb
    np.testing.assert_array_equal(again.data, colours)


@pytest.mark.parametrize("ending", ENDINGS)
@pytest.mark.parametrize("dtype", ["i8", "u8", "u4", "f8"])
def test_large_label_ids_are_written_exactly(tmp_path, ending, dtype):
    labels = np.array([0, 1, 16_777_217, 2**31 - 1] * 2, dtype).reshape(2, 2, 2)
    gpureg.write(Volume(labels), tmp_path / f"a{ending}")
    assert gpureg.read(tmp_path / f"a{ending}").data.tolist() == labels.tolist()


def test_ids_that_a_format_cannot_hold_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"a\.mgz.*large whole numbers"):
        gpureg.write(Volume(np.full((2, 2, 2), 2**40 + 1)), tmp_path / "a.mgz")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("ending", ENDINGS)
def test_any_name_and_any_case_of_ending(tmp_path, ending):
    file = tmp_path / "Müller 脑 (1)" / f"Scan #2 脑 v1.0{ending.upper()}"
    gpureg.write(volume := cases.noise(OBLIQUE), file)
    np.testing.assert_array_equal(gpureg.read(file).data, volume.data)


def test_compression_is_found_by_content(tmp_path):
    plain = _nifti(tmp_path / "a.nii", sform=OBLIQUE.affine)
    (tmp_path / "packed.nii").write_bytes(gzip.compress(plain.read_bytes()))
    (tmp_path / "plain.nii.gz").write_bytes(plain.read_bytes())
    for name in "packed.nii", "plain.nii.gz":
        np.testing.assert_array_equal(gpureg.read(tmp_path / name).data, gpureg.read(plain).data)


@pytest.mark.parametrize("ending", [*(e for e in ENDINGS if e != ".mhd"), ".png"])
@pytest.mark.parametrize("kept", [0, 0.005, 0.5, 0.9])
def test_a_truncated_file_is_refused_in_one_line(tmp_path, capfd, ending, kept):
    shape = (200, 200, 1) if ending == ".png" else (30, 30, 30)
    gpureg.write(cases.noise(gpureg.Grid(shape)), file := tmp_path / f"cut{ending}")
    file.write_bytes(file.read_bytes()[: int(file.stat().st_size * kept)])
    with pytest.raises(InputError, match=rf"^cannot read .*cut{ending}: [^\n]+$"):
        gpureg.read(file)
    assert not capfd.readouterr().err


def _lying_files(folder, side):
    header = nib.Nifti2Header()
    header.set_data_shape((side,) * 3)
    sizes = f"{side} {side} {side}"
    contents = {
        "a.nii": header.binaryblock + bytes(99),
        "a.nii.gz": gzip.compress(header.binaryblock + bytes(99)),
        "a.mgh": struct.pack(">6i", 1, side, side, side, 1, 3) + bytes(400),
        "a.mha": f"NDims = 3\nDimSize = {sizes}\nElementType = MET_FLOAT\n"
        "ElementDataFile = LOCAL\n1234".encode(),
        "a.nrrd": f"NRRD0004\ntype: float\ndimension: 3\nsizes: {sizes}\nendian: little\n"
        "encoding: gzip\n\n1234".encode(),
    }
    for name, content in contents.items():
        (folder / name).write_bytes(content)
        yield folder / name


@pytest.mark.parametrize(
    ("side", "cause"), [(100_000, "the limit is"), (1300, "the limit is"), (1024, "truncated")]
)
def test_a_lying_header_is_refused_before_allocating(tmp_path, side, cause):
    for file in _lying_files(tmp_path, side):
        with pytest.raises(InputError, match=f"{file.name}.*{cause}"), cases.allocating_under(20e6):
            gpureg.read(file)


def test_a_missing_half_is_named(tmp_path):
    gpureg.write(cases.noise(OBLIQUE), tmp_path / "a.mhd")
    (tmp_path / "a.zraw").unlink()
    nib.Nifti1Pair(np.ones((2, 2, 2), "u1"), np.eye(4)).to_filename(tmp_path / "b.img")
    (tmp_path / "b.img").unlink()
    for file, needed in ("a.mhd", "a.zraw"), ("b.hdr", "b.img"):
        with pytest.raises(InputError, match=f"needs {needed} beside it"):
            gpureg.read(tmp_path / file)


def test_nifti_loads_no_heavy_library(tmp_path):
    script = (
        "import sys, gpureg; gpureg.write(gpureg.read(sys.argv[1]), sys.argv[1]); "
        "heavy = {'SimpleITK', 'pydicom', 'tifffile', 'PIL', 'pyvista', 'scipy.ndimage'}; "
        "print(*heavy & set(sys.modules)); import pydicom"
    )
    command = [sys.executable, "-c", script, _nifti(tmp_path / "a.nii", sform=np.eye(4))]
    assert subprocess.run(command, capture_output=True, text=True, check=True).stdout == "\n"


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "name",
    [
        "tiny.mnc",
        "minc1_4d.mnc",
        "minc2_4d.mnc",
        "small.mnc",
        "example4d+orig.BRIK.gz",
        "scaled+tlrc.HEAD",
        "phantom_EPI_asc_CLEAR_2_1.PAR",
        "phantom_varscale.REC",
    ],
)
def test_minc_afni_and_philips_files_that_come_with_nibabel(name):
    file = Path(nib.__file__).parent / "tests" / "data" / name
    ours, theirs = gpureg.read(file), nib.load(file)
    values = np.moveaxis(theirs.get_fdata(), 0, 3) if "_4d" in name else theirs.get_fdata()
    np.testing.assert_allclose(ours.data, values.reshape(ours.data.shape), rtol=1e-6)
    assert ours.grid == gpureg.Grid(values.shape[:3], theirs.affine)


def test_nrrd_voxels_in_a_file_for_each_slice(tmp_path):
    values = np.arange(24, dtype="u1").reshape(2, 3, 4)
    for depth, plane in enumerate(values):
        plane.tofile(tmp_path / f"{depth}.raw")
    for files in "%d.raw 0 1 1", "LIST\n0.raw\n1.raw":
        header = "NRRD0004\ntype: uchar\ndimension: 3\nsizes: 4 3 2\nencoding: raw\n"
        (tmp_path / "a.nhdr").write_text(f"{header}data file: {files}\n")
        np.testing.assert_array_equal(gpureg.read(tmp_path / "a.nhdr").data, values.T)


@pytest.mark.parametrize(
    "place",
    [
        "spacings: 2 3 4\naxis mins: 5 6 7",
        "space: LAS\nspace directions: (0,2,0) (3,0,0) (0,0,4)\nspace origin: (5,6,7)",
        "space: scanner-xyz\nspace directions: (0,2,0) (3,0,0) (0,0,4)",
    ],
)
def test_an_nrrd_lies_where_itk_puts_it(tmp_path, place):
    header = f"NRRD0004\ntype: uchar\ndimension: 3\nsizes: 4 3 2\nencoding: raw\n{place}\n\n"
    (file := tmp_path / "a.nrrd").write_bytes(header.encode() + bytes(24))
    expected = cases.lps(sitk.ReadImage(file).TransformIndexToPhysicalPoint((3, 2, 1)))
    assert cases.gap(gpureg.read(file).grid.to_world((3, 2, 1)), expected) < 1e-9
