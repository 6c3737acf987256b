import nibabel as nib
import numpy as np
import pytest
from nitransforms import linear

import format_cases as cases
import gpureg
from gpureg.errors import collect_warnings

VOLUMES = [name for name in cases.AXES if name != "2D"]


def _nibabel_images(transform):
    grids = transform.fixed_grid, transform.moving_grid
    return [nib.Nifti1Image(np.zeros(grid.shape, "u1"), grid.affine) for grid in grids]


@pytest.mark.parametrize("name", VOLUMES)
def test_matrices_agree_with_nitransforms_both_ways(tmp_path, name):
    transform = cases.transform(name, "affine")
    reference, moving = _nibabel_images(transform)
    points = cases.probes(transform.fixed_grid)
    expected = transform.map_points(points)

    gpureg.export_transform(transform, tmp_path / "ours.mat", "fsl")
    theirs = linear.load(tmp_path / "ours.mat", "fsl", reference=reference, moving=moving)
    assert cases.gap(theirs.map(points), expected) < cases.TOLERANCE

    theirs = linear.Affine(transform.matrix, reference=reference)
    theirs.to_filename(tmp_path / "theirs.mat", "fsl", moving=moving)
    grids = {"fixed": transform.fixed_grid, "moving": transform.moving_grid}
    ours = gpureg.load_transform(tmp_path / "theirs.mat", **grids)
    assert cases.gap(ours.map_points(points), expected) < cases.TOLERANCE


@pytest.mark.parametrize("name", VOLUMES)
def test_a_warp_holds_what_the_matrix_does_to_fsl_coordinates(tmp_path, name):
    transform = cases.transform(name, "affine")
    gpureg.export_transform(transform, tmp_path / "flirt.mat", "fsl")
    gpureg.export_transform(transform, tmp_path / "warp.nii", "fsl")
    warp = nib.load(tmp_path / "warp.nii")
    indices = np.moveaxis(np.indices(warp.shape[:3]), 0, -1)
    if np.linalg.det(warp.affine) > 0:
        indices = indices[::-1]
    scaled = indices * warp.header.get_zooms()[:3]
    source = nib.affines.apply_affine(np.linalg.inv(np.loadtxt(tmp_path / "flirt.mat")), scaled)
    assert cases.gap(scaled + warp.get_fdata(), source) < cases.TOLERANCE

    nib.save(nib.Nifti1Image(source, warp.affine), tmp_path / "absolute.nii")
    points = cases.probes(transform.fixed_grid)
    for file in "warp.nii", "absolute.nii":
        again = gpureg.load_transform(tmp_path / file, moving=transform.moving_grid, tool="fsl")
        assert cases.gap(again.map_points(points), transform.map_points(points)) < cases.TOLERANCE


def test_fnirt_coefficients_give_the_field_that_fsl_made_of_them(data):
    folder = data / "formats/transforms/fsl"
    fixed, moving = (gpureg.read(folder / name) for name in ("ref.nii.gz", "src.nii.gz"))
    spline, field = (
        gpureg.load_transform(folder / f"{kind}field.nii.gz", fixed=fixed, moving=moving)
        for kind in ("coefficient", "displacement")
    )
    assert cases.gap(spline.displacement().data, field.displacement().data) < cases.TOLERANCE


def test_a_matrix_needs_both_images_and_says_how_it_was_read(tmp_path):
    transform = cases.transform("RAS", "affine")
    gpureg.export_transform(transform, file := tmp_path / "flirt.mat", "fsl")
    with pytest.raises(gpureg.InputError, match="--moving"), collect_warnings() as warnings:
        gpureg.load_transform(file, fixed=transform.fixed_grid)
    assert "read as fsl's" in warnings[0]
    with collect_warnings() as warnings:
        as_ras = gpureg.load_transform(file, tool="niftyreg")
    assert not warnings
    np.testing.assert_allclose(as_ras.matrix, np.loadtxt(file))
