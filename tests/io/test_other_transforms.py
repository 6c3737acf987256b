"""FreeSurfer, AFNI, MNI and X5 transforms, Slicer's own kinds, and ANTs' lists of files."""

import h5py
import nibabel as nib
import nrrd
import numpy as np
import pytest
import SimpleITK as sitk
from nitransforms import linear, manip, nonlinear
from scipy.interpolate import RBFInterpolator

import format_cases as cases
import gpureg
from gpureg import InputError
from gpureg.errors import collect_warnings
from gpureg.io.text import spelled

AFFINE, FIELD = (cases.transform("oblique", kind) for kind in ("affine", "field"))
FIXED, MOVING = AFFINE.fixed_grid, AFFINE.moving_grid
PROBES = cases.probes(FIXED, on_voxels=True)


def _image(grid, data=None):
    return nib.Nifti1Image(np.zeros(grid.shape, "u1") if data is None else data, grid.affine)


def _gap(file, expected, points=PROBES, **options):
    found = gpureg.load_transform(file, **options)
    return cases.gap(found.map_points(points), expected.map_points(points))


def write_with_nitransforms(file, format):
    affine = linear.Affine(AFFINE.matrix, reference=_image(FIXED))
    affine.to_filename(file, format, _image(MOVING))


@pytest.mark.parametrize(("name", "format"), [("t.lta", "fs"), ("t.1D", "afni"), ("t.x5", "X5")])
def test_matrices_as_nitransforms_writes_them(tmp_path, name, format):
    write_with_nitransforms(tmp_path / name, format)
    assert _gap(tmp_path / name, AFFINE, fixed=FIXED, moving=MOVING) < 2e-3  # AFNI's six digits


def test_an_lta_between_voxels_brings_both_grids(tmp_path):
    def described(title, grid):
        axes = (grid.affine[:3, :3] / grid.spacing).T
        return [
            f"{title} volume info\nvalid = 1  # volume info valid\nfilename = /a b/c.mgz",
            "volume = {} {} {}".format(*grid.shape),
            f"voxelsize = {spelled(grid.spacing)}",
            *(f"{name}ras   = {spelled(axis)}" for name, axis in zip("xyz", axes, strict=True)),
            f"cras   = {spelled(grid.to_world(np.array(grid.shape) / 2))}",
        ]

    voxels = FIXED.inverse_affine @ np.linalg.inv(AFFINE.matrix) @ MOVING.affine
    lines = ["type      = 0 # LINEAR_VOX_TO_VOX\nnxforms   = 1\nmean      = 0 0 0\nsigma     = 1"]
    lines += ["1 4 4", *map(spelled, voxels), *described("src", MOVING), *described("dst", FIXED)]
    (file := tmp_path / "t.lta").write_text("\n".join([*lines, "subject bert"]))
    assert _gap(file, AFFINE) < 1e-3
    found = gpureg.load_transform(file)
    assert (found.fixed_grid, found.moving_grid) == (FIXED, MOVING)


def write_xfm(file):
    rows = "\n".join(map(spelled, np.linalg.inv(AFFINE.matrix)[:3]))
    file.write_text(f"MNI Transform File\nTransform_Type = Linear;\nLinear_Transform =\n{rows};\n")


def test_an_mni_matrix_runs_from_moving_to_fixed(tmp_path):
    write_xfm(tmp_path / "t.xfm")
    assert _gap(tmp_path / "t.xfm", AFFINE) < 1e-9


def test_an_x5_chain_maps_points_as_nitransforms_does(tmp_path):
    field = nonlinear.DenseFieldTransform(_image(FIXED, FIELD.displacement().data))
    both = manip.TransformChain([field, linear.Affine(AFFINE.matrix)])
    both.to_filename(tmp_path / "t.x5")
    found = gpureg.load_transform(tmp_path / "t.x5").map_points(PROBES)
    assert cases.gap(found, both.map(PROBES)) < 1e-2


def test_fslpys_x5_runs_from_a_to_b(tmp_path):
    with h5py.File(tmp_path / "t.x5", "w") as file:
        file.attrs.update(Format="X5", Type="linear")
        file["Transform/Matrix"] = np.linalg.inv(AFFINE.matrix)
        for name, grid in ("A", MOVING), ("B", FIXED):
            file[f"{name}/Mapping/Matrix"] = grid.affine
            file[name].attrs["Size"] = grid.shape
    assert _gap(tmp_path / "t.x5", AFFINE) < 1e-9
    assert gpureg.load_transform(tmp_path / "t.x5").fixed_grid == FIXED


def write_thin_plate(file, prefix=""):
    sources = cases.probes(FIXED, 9)
    targets = FIELD.map_points(sources)
    name, (first, second) = (
        f"{prefix}ThinPlateSplineKernelTransform_double_3_3",
        (cases.lps(points).ravel() for points in (sources, targets)),
    )
    if file.suffix == ".tfm":
        text = f"Parameters: {spelled(first)}\nFixedParameters: {spelled(second)}\n"
        file.write_text(f"#Insight Transform File V1.0\nTransform: {name}\n{text}")
    else:
        with h5py.File(file, "w") as stored:
            group = stored.create_group("TransformGroup/0")
            group["TransformType"] = [name]
            group["TransformParameters"], group["TransformFixedParameters"] = first, second
    return RBFInterpolator(sources, targets, kernel="linear", degree=1)


@pytest.mark.parametrize("ending", [".tfm", ".h5"])
def test_slicers_thin_plate_spline_and_its_inverse(tmp_path, ending):
    expected = write_thin_plate(file := tmp_path / f"t{ending}")(PROBES)
    assert cases.gap(gpureg.load_transform(file).map_points(PROBES), expected) < 1e-3
    write_thin_plate(file, "Inverse")
    assert cases.gap(gpureg.load_transform(file).map_points(expected), PROBES) < 1e-2


@pytest.mark.parametrize(("kind", "sign"), [("resampling", 1), ("modeling", -1)])
def test_a_field_that_states_its_direction_and_its_axes(tmp_path, kind, sign):
    header = {
        "space": "right-anterior-superior",
        "kinds": ["vector", *["domain"] * 3],
        "space directions": np.vstack([[np.nan] * 3, 9 * np.eye(3)]),
        "measurement frame": np.eye(3),
        "displacement field type": kind,
    }
    nrrd.write(str(tmp_path / "t.nrrd"), np.tile([1.0, 2, 3], (4, 4, 4, 1)).T, header)
    found = gpureg.load_transform(tmp_path / "t.nrrd").map_points([(9, 9, 9)])
    np.testing.assert_allclose(found[0] - 9, sign * np.array([1, 2, 3]), atol=1e-3)


def test_a_warp_with_its_affine_as_itk_composes_them(tmp_path):
    warp, affine = tmp_path / "a1Warp.nii.gz", tmp_path / "a0GenericAffine.mat"
    gpureg.export_transform(FIELD, warp)
    gpureg.export_transform(AFFINE, affine, "itk-affine")
    field = sitk.DisplacementFieldTransform(sitk.ReadImage(warp, sitk.sitkVectorFloat64))
    both = sitk.CompositeTransform([sitk.ReadTransform(affine), field])
    expected = cases.lps([both.TransformPoint(point) for point in cases.lps(PROBES).tolist()])
    found = gpureg.load_transform(f"{warp},{affine}")
    assert cases.gap(found.map_points(PROBES), expected) < 1e-3 and found.fixed_grid == FIXED
    back = gpureg.load_transform(f"[{affine},1], [{warp},1]")
    assert cases.gap(back.map_points(expected), PROBES) < 0.05
    with collect_warnings() as said:
        gpureg.load_transform(warp)
    assert f"{warp},{affine}" in said[0]
    with pytest.raises(InputError, match=r"lost\.mat: there is no such file"):
        gpureg.load_transform(f"{warp},{tmp_path}/lost.mat")


def test_a_comma_in_a_name_is_no_list(tmp_path):
    gpureg.save_transform(AFFINE, tmp_path / "a,b.gpureg")
    assert _gap(tmp_path / "a,b.gpureg", AFFINE) == 0


@pytest.mark.parametrize("name", ["RAS", "LAS", "oblique"])
def test_an_absolute_fsl_field_under_fnirts_intent(tmp_path, name):
    true = cases.transform(name, "field")
    grid, ends = true.fixed_grid, {"fixed": true.fixed_grid, "moving": true.moving_grid}
    gpureg.export_transform(true, file := tmp_path / "t.nii", "fsl")
    indices = np.moveaxis(np.indices(grid.shape), 0, -1)
    if np.linalg.det(grid.affine) > 0:
        indices = indices[::-1]
    image = _image(grid, nib.load(file).get_fdata() + indices * grid.spacing)
    image.header["intent_code"] = 2006
    image.to_filename(file := tmp_path / "absolute.nii")
    points = cases.probes(grid, on_voxels=True)
    with collect_warnings() as said:
        assert _gap(file, true, points, **ends) < 1e-3
    assert "taking it as absolute" in said[0]
    assert _gap(file, true, points, tool="fsl-relative", **ends) > 10


def test_our_own_fsl_field_is_relative_even_if_it_doubles_the_size(tmp_path):
    grid = cases.grid_with(cases.AXES["LAS"], (6, 6, 6))
    doubling = gpureg.Transform.from_matrix(np.diag([2, 2, 2, 1]), grid, grid)
    gpureg.export_transform(doubling, tmp_path / "t.nii", "fsl")
    assert _gap(tmp_path / "t.nii", doubling, cases.probes(grid), moving=grid) < 1e-3
