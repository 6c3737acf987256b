import numpy as np
import pytest
import SimpleITK as sitk
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

import gpureg
from gpureg import Points, Transform, Volume
from gpureg.geometry.affines import apply_affine, compose_affine, rotation
from gpureg.transforms import slabs
from gpureg.transforms.affine import Affine
from gpureg.transforms.chain import chain
from gpureg.transforms.field import DenseField
from phantoms import centred_grid, head, wave

FIXED = centred_grid((30, 34, 22), (2.0, 2.0, 3.0), rotation([0.2, -0.1, 0.3]))
MOVING = centred_grid((44, 30, 40), (2.0, 2.5, 2.0), np.array([[0, 0, -1], [1, 0, 0], [0, 1, 0]]))
MATRIX = compose_affine(1.05 * rotation([0.05, 0.1, -0.1]), [2, -1, 3])


def wavy(amplitude=2.5, field_grid=FIXED):
    points = field_grid.points()
    field = DenseField.from_world(field_grid, (wave(points, amplitude) - points).astype("f4"))
    return Transform(chain(field, Affine(MATRIX)), FIXED, MOVING)


def truth(points):
    return apply_affine(MATRIX, wave(points))


def inner_points():
    return FIXED.points()[3:-3, 3:-3, 3:-3].reshape(-1, 3)


@pytest.mark.parametrize("field_grid", [FIXED, FIXED.canonical(), FIXED.shrink(1.5)])
def test_an_image_is_pulled_through_the_map(backend, field_grid):
    moving, transform = Volume(head(MOVING.points()), MOVING), wavy(field_grid=field_grid)
    arrived = transform.map_points(FIXED.points().reshape(-1, 3))
    expected = ndimage.map_coordinates(moving.data, MOVING.to_voxels(arrived).T, order=1)
    warped = transform.apply(moving, backend=backend)
    assert warped.grid == FIXED
    np.testing.assert_allclose(warped.data.ravel(), expected, atol=0.01)
    np.testing.assert_allclose(
        transform.map_points(inner_points()), truth(inner_points()), atol=0.1
    )


def test_slabs_leave_no_seams(monkeypatch):
    moving = Volume(head(MOVING.points()), MOVING)
    whole = wavy().apply(moving).data, wavy().jacobian().data
    monkeypatch.setattr(slabs, "_SLAB_VOXELS", 300)
    np.testing.assert_allclose(wavy().apply(moving).data, whole[0], atol=0.01)
    np.testing.assert_allclose(wavy().jacobian().data, whole[1], atol=1e-4)


@given(st.floats(0, 7))
def test_a_transform_and_its_inverse_cancel(amplitude):
    transform, points = wavy(amplitude), inner_points()
    for both in transform.compose(transform.inverse()), transform.inverse().compose(transform):
        assert np.linalg.norm(both.map_points(points) - points, axis=1).max() < 0.02


def test_composing_is_applying_in_turn():
    first, second = wavy(), Transform.from_matrix(compose_affine(rotation([0, 0.3, 0]), [5, 0, 0]))
    points = inner_points()
    np.testing.assert_allclose(
        first.compose(second).apply(points), first.apply(second.apply(points))
    )


@pytest.mark.parametrize("inverse", [False, True])
def test_a_blob_and_the_point_at_its_centre_arrive_together(inverse):
    grid, centre = FIXED if inverse else MOVING, np.array([8.0, -6.0, 5.0])
    blob = Volume(np.exp(-np.sum((grid.points() - centre) ** 2, axis=-1) / 18), grid)
    carried = wavy().apply(blob, inverse=inverse)
    found = carried.grid.to_world(ndimage.center_of_mass(carried.data))
    point = wavy().apply(Points([centre]), inverse=inverse).vertices[0]
    assert np.linalg.norm(point - centre) > 2
    assert np.linalg.norm(found - point) < 0.25


def test_labels_keep_their_ids_and_type():
    ids = np.array([0, 3, 16_777_217, 2**40 + 1])
    labels = Volume(ids[(head(MOVING.points()) // 45).astype(int)], MOVING)
    carried = wavy().apply(labels, labels=True).data
    assert carried.dtype == labels.data.dtype
    assert set(np.unique(carried)) == set(ids)


@pytest.mark.parametrize("grid", [FIXED, centred_grid((20, 24), 1.5, rotation([0, 0, 0.4]))])
def test_jacobian_of_a_uniform_scaling(grid):
    scales = np.array([1.1, 1.1, 1.1 if grid.ndim == 3 else 1])
    field = DenseField.from_world(grid, ((scales - 1) * grid.points()).astype("f4"))
    for spatial_map in field, Affine(np.diag([*scales, 1])):
        jacobian = Transform(spatial_map, grid, grid).jacobian().data
        np.testing.assert_allclose(jacobian, 1.1**grid.ndim, rtol=1e-4)


def test_modulation_keeps_the_mass():
    moving = Volume(head(MOVING.points(), radius=20), MOVING)
    mass = wavy().apply(moving, modulate=True).data.sum() * FIXED.voxel_volume
    assert mass == pytest.approx(moving.data.sum() * MOVING.voxel_volume, rel=0.01)


def test_simpleitk_applies_our_field_with_our_result(tmp_path):
    moving = Volume(head(MOVING.points()), MOVING)
    gpureg.write(moving, tmp_path / "moving.nii.gz")
    gpureg.export_transform(wavy(), tmp_path / "field.nii.gz", "itk-field")
    field = sitk.ReadImage(tmp_path / "field.nii.gz", sitk.sitkVectorFloat64)
    theirs = sitk.Resample(
        sitk.ReadImage(tmp_path / "moving.nii.gz"),
        field,
        sitk.DisplacementFieldTransform(sitk.Image(field)),
    )
    np.testing.assert_allclose(
        sitk.GetArrayFromImage(theirs).T, wavy().apply(moving).data, atol=0.02
    )


@pytest.mark.parametrize("shape", [(104, 105, 102), (1100, 1001)])
def test_a_rough_snapshot_is_smaller_and_maps_alike(shape):
    grid = centred_grid(shape, 80 / shape[0])
    field = DenseField.from_world(grid, wave(grid.points()) - grid.points())
    rough, points = field.snapshot(rough=True), grid.points().reshape(-1, 3)[::997] * 0.9
    assert rough.shifts.size < field.shifts.size / 3.9
    np.testing.assert_allclose(rough.map_points(points), wave(points), atol=0.02)


@pytest.mark.parametrize(("column", "tolerance"), [(0, 1e-5), (2, 1e-5), (3, 2e-5)])
def test_a_last_row_may_be_off_by_rounding_only(column, tolerance):
    error = np.zeros((4, 4))
    error[3, column] = tolerance
    Affine(MATRIX + 0.9 * error)
    with pytest.raises(gpureg.InputError, match="last row"):
        Affine(MATRIX + 1.1 * error)
