"""SimpleITK applies our exports, and we apply what it writes."""

import nibabel as nib
import numpy as np
import pytest
import SimpleITK as sitk

import format_cases as cases
import gpureg
from gpureg.transforms.affine import Affine
from gpureg.transforms.chain import chain


def _read_with_itk(path):
    if path.suffix in (".tfm", ".mat", ".txt", ".h5"):
        return sitk.ReadTransform(str(path))
    return sitk.DisplacementFieldTransform(sitk.ReadImage(str(path), sitk.sitkVectorFloat64))


def _through(transform, points):
    lps = cases.lps(points)[:, : transform.GetDimension()].tolist()
    return cases.lps([transform.TransformPoint(point) for point in lps])


def _itk_image(grid, folder):
    gpureg.write(cases.noise(grid), folder / "fixed.nii")
    return sitk.ReadImage(str(folder / "fixed.nii"))


def _random(transform, size, centre=None):
    if centre is not None:
        transform.SetCenter(centre)
    change = np.random.default_rng(2).normal(0, size, transform.GetNumberOfParameters())
    transform.SetParameters((transform.GetParameters() + change).tolist())
    return transform


def _field_image(image):
    spline = _random(sitk.BSplineTransformInitializer(image, [2] * image.GetDimension()), 3)
    place = image.GetSize(), image.GetOrigin(), image.GetSpacing(), image.GetDirection()
    return sitk.TransformToDisplacementField(spline, sitk.sitkVectorFloat64, *place)


@pytest.mark.parametrize("name", cases.AXES)
@pytest.mark.parametrize(
    ("kind", "format", "ending"),
    [("affine", "itk-affine", ending) for ending in (".tfm", ".mat", ".txt", ".h5")]
    + [("field", "itk-field", ending) for ending in (".nii.gz", ".mha", ".nrrd", ".h5")]
    + [("spline", "itk-field", ".nii")],
)
def test_itk_applies_our_export(tmp_path, name, kind, format, ending):
    transform, file = cases.transform(name, kind), tmp_path / f"ours{ending}"
    gpureg.export_transform(transform, file, format)
    theirs, points = _read_with_itk(file), cases.probes(transform.fixed_grid, 60, kind == "spline")
    assert theirs.GetDimension() == transform.fixed_grid.ndim
    assert cases.gap(_through(theirs, points), transform.map_points(points)) < cases.TOLERANCE
    again = gpureg.load_transform(file)
    assert cases.gap(again.map_points(points), transform.map_points(points)) < cases.TOLERANCE


@pytest.mark.parametrize("name", cases.AXES)
@pytest.mark.parametrize("ending", [".tfm", ".h5"])
def test_we_apply_a_composite_of_affine_spline_and_field(tmp_path, name, ending):
    grid = cases.grids(name)[0]
    image, n = _itk_image(grid, tmp_path), grid.ndim
    whole = sitk.CompositeTransform(
        [
            _random(sitk.AffineTransform(n), 0.1, (5.0, -3.0, 8.0)[:n]),
            _random(sitk.BSplineTransformInitializer(image, [3] * n), 2),
            sitk.DisplacementFieldTransform(_field_image(image)),
        ]
    )
    sitk.WriteTransform(whole, str(file := tmp_path / f"theirs{ending}"))
    ours, points = gpureg.load_transform(file), cases.probes(grid)
    assert ours.fixed_grid == grid
    assert cases.gap(ours.map_points(points), _through(whole, points)) < cases.TOLERANCE


@pytest.mark.parametrize("name", cases.AXES)
@pytest.mark.parametrize("ending", [".nii.gz", ".mha", ".nrrd"])
def test_we_apply_a_displacement_field(tmp_path, name, ending):
    grid, file = cases.grids(name)[0], tmp_path / f"theirs{ending}"
    sitk.WriteImage(_field_image(_itk_image(grid, tmp_path)), str(file))
    ours, points = gpureg.load_transform(file), cases.probes(grid)
    assert cases.gap(ours.map_points(points), _through(_read_with_itk(file), points)) < 0.01


@pytest.mark.parametrize("ending", [".tfm", ".mat", ".h5"])
@pytest.mark.parametrize(
    "kind",
    ["Euler2D", "Similarity2D", "Euler3D", "Similarity3D", "VersorRigid3D", "ScaleSkewVersor3D"],
)
def test_we_apply_each_linear_kind(tmp_path, kind, ending):
    theirs = getattr(sitk, f"{kind}Transform")()
    _random(theirs, 0.2, (5.0, -3.0, 8.0)[: theirs.GetDimension()])
    sitk.WriteTransform(theirs, str(file := tmp_path / f"theirs{ending}"))
    points = cases.probes(cases.grids("RAS")[0])
    assert (
        cases.gap(gpureg.load_transform(file).map_points(points), _through(theirs, points)) < 1e-6
    )


def test_intent_1006_holds_ras_vectors(tmp_path):
    image = nib.Nifti1Image(np.tile(np.float32([1, 2, 3]), (4, 5, 6, 1, 1)), np.eye(4))
    for intent, expected in (1006, (2, 3, 4)), (1007, (0, -1, 4)):
        image.header.set_intent(intent)
        nib.save(image, tmp_path / "field.nii")
        moved = gpureg.load_transform(tmp_path / "field.nii").map_points([[1, 1, 1]])
        np.testing.assert_allclose(moved, [expected], atol=1e-5)


def test_a_field_between_images_far_apart_still_inverts(tmp_path):
    near = cases.transform("oblique", "field")
    far = np.diag([-1.0, -1, 1, 1])
    far[:3, 3] = 500, -300, 200
    transform = gpureg.Transform(chain(near.map, Affine(far)), near.fixed_grid, None)
    gpureg.export_transform(transform, tmp_path / "field.nii")
    points = cases.probes(near.fixed_grid)
    back = gpureg.load_transform(tmp_path / "field.nii").apply(transform.map_points(points))
    assert cases.gap(back, points) < cases.TOLERANCE


def test_itk_reads_the_field_of_a_sheared_grid(tmp_path):
    grid = cases.grid_with(cases.AXES["oblique"] @ [[1, 0, 0], [0, 1, 0.3], [0, 0, 1]], (9, 8, 7))
    transform = gpureg.Transform(cases.transform("RAS", "affine").map, grid, None)
    gpureg.export_transform(transform, tmp_path / "field.nii")
    theirs = _through(_read_with_itk(tmp_path / "field.nii"), grid.corners())
    assert cases.gap(theirs, transform.map_points(grid.corners())) < cases.TOLERANCE


def test_a_2d_transform_joins_slices_at_different_heights(tmp_path):
    sitk.WriteTransform(sitk.TranslationTransform(2, (3.0, 4.0)), str(file := tmp_path / "t.tfm"))
    fixed, moving = (cases.grid_with(np.eye(3), (9, 9, 1), (0, 0, z)) for z in (10, -25))
    transform = gpureg.load_transform(file, fixed=fixed, moving=moving)
    np.testing.assert_allclose(transform.map_points([[1, 1, 10]]), [[-2, -3, -25]])
    with pytest.raises(gpureg.InputError, match="2D transform"):
        gpureg.load_transform(file, fixed=cases.grids("RAS")[0])


def test_a_truncated_h5_file_is_refused_in_one_line(tmp_path, capfd):
    sitk.WriteTransform(sitk.AffineTransform(3), str(file := tmp_path / "t.h5"))
    file.write_bytes(file.read_bytes()[:-100])
    with pytest.raises(gpureg.InputError, match=r"t\.h5: it is truncated"):
        gpureg.load_transform(file)
    assert not capfd.readouterr().err


def test_a_spline_that_claims_a_huge_grid_is_refused(tmp_path):
    (file := tmp_path / "t.tfm").write_text(
        "#Insight Transform File V1.0\nTransform: BSplineTransform_double_3_3\nParameters: 1 2 3\n"
        "FixedParameters: 1000 1000 1000 0 0 0 1 1 1 1 0 0 0 1 0 0 0 1\n"
    )
    with pytest.raises(gpureg.InputError, match=r"t\.tfm.*it has 3"):
        gpureg.load_transform(file)
