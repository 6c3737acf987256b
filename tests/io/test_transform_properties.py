"""What must hold for every format and every storage order."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import format_cases as cases
import gpureg
from gpureg import InputError, Transform

LINEAR = [("itk-affine", ".tfm"), ("niftyreg", ".txt"), ("fsl", ".mat")]
GENERAL = [
    ("gpureg", ".gpureg"),
    ("itk-field", ".nii.gz"),
    ("elastix", ".txt"),
    ("elastix", ".toml"),
    ("niftyreg", ".nii"),
    ("fsl", ".nii"),
]
CHOICES = [("affine", *f) for f in LINEAR] + [(k, *f) for k in cases.KINDS for f in GENERAL]

orders = st.tuples(st.permutations(range(3)), st.tuples(*[st.booleans()] * 3))


@pytest.mark.parametrize(("kind", "format", "ending"), CHOICES)
@settings(max_examples=8)
@given(name=st.sampled_from(list(cases.AXES)), fixed_order=orders, moving_order=orders)
def test_a_round_trip_in_any_storage_order_keeps_the_map_and_its_inverse(
    tmp_path_factory, kind, format, ending, name, fixed_order, moving_order
):
    original = cases.transform(name, kind)
    fixed = original.fixed_grid.reorder(*fixed_order)
    moving = original.moving_grid.reorder(*moving_order)
    file = tmp_path_factory.getbasetemp() / f"round{ending}"
    gpureg.export_transform(Transform(original.map, fixed, moving), file, format)
    again = gpureg.load_transform(file, fixed=fixed, moving=moving)
    points = cases.probes(fixed, on_voxels=True)
    assert cases.gap(again.map_points(points), original.map_points(points)) < cases.TOLERANCE
    assert cases.gap(again.compose(again.inverse()).map_points(points), points) < cases.TOLERANCE


def test_the_exported_inverse_undoes_the_transform(tmp_path):
    transform = cases.transform("oblique", "field")
    gpureg.export_transform(transform, tmp_path / "back.nii", inverse=True)
    back = gpureg.load_transform(tmp_path / "back.nii")
    assert back.fixed_grid == transform.moving_grid
    voxels = back.fixed_grid.points()[18:26, 18:26, 18:26].reshape(-1, 3)
    assert cases.gap(transform.map_points(back.map_points(voxels)), voxels) < cases.TOLERANCE


@pytest.mark.parametrize("kind", ["field", "spline"])
def test_an_elastix_chain_survives_being_moved(tmp_path, kind):
    transform = cases.transform("LAS", kind)
    gpureg.export_transform(transform, tmp_path / "here" / "t.txt", "elastix")
    (tmp_path / "here").rename(tmp_path / "there")
    points = cases.probes(transform.fixed_grid)
    moved = gpureg.load_transform(tmp_path / "there" / "t.txt").map_points(points)
    assert cases.gap(moved, transform.map_points(points)) < cases.TOLERANCE


def test_an_elastix_chain_follows_its_path_and_not_a_neighbour_of_the_same_name(tmp_path):
    def write(file, x, initial="NoInitialTransform"):
        (tmp_path / file).parent.mkdir(exist_ok=True)
        (tmp_path / file).write_text(
            f'(Transform "TranslationTransform") // a shift\n(TransformParameters {x} 0 0)\n'
            f'(InitialTransformParameterFileName "{initial}")\n'
        )

    write("first/T.0.txt", 1)
    write("second/T.0.txt", 10, "first/T.0.txt")
    write("second/T.1.txt", 100, "second//T.0.txt")
    np.testing.assert_allclose(
        gpureg.load_transform(tmp_path / "second/T.1.txt").matrix[0, 3], -111
    )
    write("first/T.0.txt", 1, "second/T.1.txt")
    with pytest.raises(InputError, match="in a circle"):
        gpureg.load_transform(tmp_path / "second/T.1.txt")
    write("first/T.0.txt", 1, "gone.txt")
    with pytest.raises(InputError, match=r"needs the file gone\.txt"):
        gpureg.load_transform(tmp_path / "second/T.1.txt")


@pytest.mark.parametrize(
    ("name", "format", "message"),
    [
        ("t.tfm", None, "not linear"),
        ("t.txt", "niftyreg", r"not linear.*\.nii\.gz"),
        ("t.mat", "fsl", r"not linear.*\.nii\.gz"),
        ("t.txt", None, "does not tell the format"),
        ("t.png", "itk-field", "end it in"),
        ("t.nii", "spm", "unknown format"),
    ],
)
def test_an_export_that_cannot_be_is_refused_and_writes_nothing(tmp_path, name, format, message):
    with pytest.raises(InputError, match=message):
        gpureg.export_transform(cases.transform("RAS", "field"), tmp_path / name, format)
    assert not list(tmp_path.iterdir())
