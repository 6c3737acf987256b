"""Arrays, and the images of nibabel, SimpleITK and ANTsPy, go in and come back in their place."""

import nibabel as nib
import numpy as np
import pytest
import SimpleITK as sitk
from scipy import ndimage

import gpureg
from gpureg import Grid, InputError, Points, Transform, Volume
from gpureg.errors import collect_warnings
from gpureg.geometry.affines import compose_affine, rotation
from gpureg.geometry.foreign import from_foreign

DATA = np.pad(ndimage.gaussian_filter(np.random.default_rng(0).random((20, 24, 12), "f4"), 1.5), 4)
GRID = Grid(DATA.shape, compose_affine(rotation([0.1, 0.2, 0.3]) * (2, -2, 3), (30, -5, 8)))
OTHER = Grid((20, 22, 18), compose_affine(rotation([0, 0.1, 0]), 2) @ GRID.affine)
TRANSFORM = Transform.from_matrix(compose_affine(offset=(1, 2, -1)), OTHER, GRID)


@pytest.fixture(params=["nibabel", "SimpleITK", "ants"])
def library(request):
    """Its own functions to read and write a file."""
    if request.param == "ants":
        ants = pytest.importorskip("ants", reason="ANTsPy is large, and no dependency")
        return ants.image_read, ants.image_write
    return (nib.load, nib.save) if request.param == "nibabel" else (sitk.ReadImage, sitk.WriteImage)


def test_two_images_are_registered_in_their_world(library, tmp_path):
    images = []
    for name, shift in ("fixed.nii", 0), ("moving.nii", (5, -3, 2)):
        affine = compose_affine(offset=shift) @ GRID.affine
        nib.save(nib.Nifti1Image(DATA, affine), tmp_path / name)
        images.append(library[0](str(tmp_path / name)))
    result = gpureg.register(*images, stages="translation")
    assert np.allclose(result.transform.matrix[:3, 3], (5, -3, 2), atol=0.1)
    assert result.warped.grid == GRID
    assert gpureg.prepare(*images, fixed_mask=images[0]).inputs.fixed_mask.grid == GRID


@pytest.mark.parametrize("frames", [(), (2,)])
def test_an_image_comes_back_as_it_would_through_files(library, tmp_path, frames):
    (read, write), file = library, str(tmp_path / "image.nii")
    volume = Volume(np.multiply.outer(DATA, 1 + np.arange(2, dtype="f4")) if frames else DATA, GRID)
    nib.save(nib.Nifti1Image(volume.data, GRID.affine), file)
    image = read(file)
    carried = TRANSFORM.apply(image)
    assert type(carried) is type(image)
    write(carried, str(tmp_path / "carried.nii"))
    found = nib.load(tmp_path / "carried.nii")
    assert np.allclose(found.affine, OTHER.affine, atol=1e-4)
    assert np.allclose(found.get_fdata(), TRANSFORM.apply(volume).data, atol=1e-4)
    assert from_foreign(TRANSFORM.apply(volume, reference=image)).grid == GRID


def test_a_flat_colour_picture_agrees_with_simpleitk():
    pixels = np.random.default_rng(0).integers(0, 255, (20, 30, 3), np.uint8)
    image = sitk.GetImageFromArray(pixels, isVector=True)
    image.SetSpacing((0.5, 2))
    image.SetOrigin((7, -3))
    transform = Transform.from_matrix(compose_affine(offset=(-1, 4, 0)))
    found = transform.apply(image, reference=image, fill=0)
    expected = sitk.Resample(image, sitk.TranslationTransform(2, (1, -4)))
    assert found.GetPixelID() == image.GetPixelID() and found.GetOrigin() == (7, -3)
    assert np.array_equal(sitk.GetArrayFromImage(found), sitk.GetArrayFromImage(expected))


def test_nibabel_keeps_its_unit_its_time_step_and_its_format():
    image = nib.Nifti1Image(np.stack([DATA] * 2, -1), np.diag([1e3, 1e3, 1e3, 1]) @ GRID.affine)
    image.header.set_xyzt_units("micron", "sec")
    image.header["pixdim"][4] = 2.5
    found = TRANSFORM.apply(image)
    assert from_foreign(found).grid == OTHER
    assert (found.header.get_xyzt_units(), found.header["pixdim"][4]) == (("micron", "sec"), 2.5)
    found = TRANSFORM.apply(nib.MGHImage(DATA, GRID.affine))
    assert isinstance(found, nib.MGHImage) and from_foreign(found).grid == OTHER


def test_an_array_lies_on_the_grid_that_it_fits():
    expected = TRANSFORM.apply(Volume(DATA, GRID)).data
    with collect_warnings() as warnings:
        found = TRANSFORM.apply(DATA)
        assert type(found) is np.ndarray and np.array_equal(found, expected) and not warnings
        assert TRANSFORM.apply(found, inverse=True).shape == DATA.shape
        assert np.allclose(TRANSFORM.apply(Volume(DATA)).data, expected, atol=1e-4) and warnings
    with pytest.raises(InputError, match="neither points"):
        TRANSFORM.apply(DATA.T)
    with pytest.raises(InputError, match=r"gpureg\.read"):
        TRANSFORM.apply("image.nii")


@pytest.mark.parametrize("columns", [2, 3])
def test_two_narrow_arrays_are_points(columns):
    points = 50 * np.random.default_rng(0).random((40, columns))
    (pair,) = gpureg.prepare(points, points + 1).inputs.shapes
    assert isinstance(pair.moving, Points)
    assert np.array_equal(pair.moving.vertices[:, :columns], points + 1)


def test_an_array_of_colour_bytes_is_a_picture():
    picture = (400 * DATA[:, :, 8:11]).clip(0, 255).astype(np.uint8)
    result = gpureg.register(picture, picture, stages="translation")
    assert result.warped.rgb and result.warped.grid.ndim == 2
    assert np.abs(result.apply(picture).astype(int) - picture).mean() < 1
