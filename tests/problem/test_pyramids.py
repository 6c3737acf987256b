import numpy as np
import pytest
from scipy import ndimage

import gpureg
import phantoms
from gpureg import Grid, Volume
from gpureg.backends import CPU
from gpureg.problem.pyramid import ScaledImage
from phantoms import centred_grid

GRID = centred_grid((3, 130, 2100), (20.0, 1.0, 1.0))
VALUES = np.random.default_rng(0).random(GRID.shape, np.float32)


@pytest.mark.parametrize(
    ("mode", "shape"),
    [("smooth", GRID.shape), ("shrink", (3, 11, 175)), ("resample", (3, 11, 175))],
)
def test_a_level_is_the_smoothed_image_in_its_place(mode, shape):
    level = ScaledImage(CPU, GRID, VALUES, None, GRID).at_resolution(12, mode)
    sigma = 0.6 * np.sqrt(12**2 - 1)
    smooth = ndimage.gaussian_filter(VALUES, (0, sigma, sigma), mode="nearest")
    indices = np.moveaxis(GRID.to_voxels(level.grid.points()), -1, 0)
    expected = ndimage.map_coordinates(smooth, indices, order=1, mode="nearest")
    assert level.grid.shape == shape
    assert np.corrcoef(*(a[:, 2:-2, 2:-2].ravel() for a in (level.values, expected)))[0, 1] > 0.99
    assert np.allclose(indices, indices.round()) == (mode != "resample")


def test_levels_are_added_for_a_large_picture():
    """One scene and one warp, which is 30 pixels long at the larger size."""
    texture = ndimage.gaussian_filter(np.random.default_rng(0).random((160, 160)), 2.5)

    def error(side):
        def warp(points):
            return points + 4 * np.sin(points[::-1] / 160 * 3 * np.pi)

        at, affine = np.indices((side, side)) * 160 / side, np.diag([160 / side] * 2 + [1, 1])
        pair = (
            ndimage.map_coordinates(texture, p, order=1, mode="reflect") for p in (warp(at), at)
        )
        result = gpureg.register(*(Volume(image, affine) for image in pair), stages="flow")
        points = np.random.default_rng(1).uniform(25, 135, (2, 300))
        found = result.transform.map_points(points.T)
        return np.linalg.norm(found - warp(points).T, axis=1).mean(), result.history[-1].level + 1

    (small, few), (large, many) = error(200), error(1200)
    assert (few, many) == (4, 6)
    assert large < small + 0.05


def test_a_masked_part_is_filled_with_no_edge():
    ramp = np.indices((1, 40, 50))[2].astype("f4") / 50
    known = np.hypot(*(np.indices(ramp.shape)[1:] - 20)) > 9
    grid = Grid(ramp.shape)
    image = ScaledImage(CPU, grid, np.where(known, ramp, 1).astype("f4"), CPU.asarray(known), grid)
    filled = image.filled_in().values
    np.testing.assert_array_equal(filled[known], ramp[known])
    assert np.abs(np.diff(filled, axis=2)).max() < 3 / 50


def test_transparent_pixels_count_as_masked():
    fixed, moving = phantoms.pair(grid=phantoms.centred_grid((60, 64), 1.2))
    opaque = fixed.grid.points()[..., 0] < 12

    def found(hidden):
        grey = np.where(opaque, fixed.data, hidden)
        picture = Volume(np.stack([grey, grey, grey, 255 * opaque], -1), fixed.grid, rgb=True)
        return gpureg.register(picture, moving, stages="affine,flow").transform.displacement().data

    np.testing.assert_array_equal(found(0), found(255))


def test_a_masked_lesion_keeps_its_size():
    fixed, moving = phantoms.pair(lambda points: points)
    lesion = np.linalg.norm(moving.grid.points() - (4, 6, 0), axis=-1) < 9
    ill = moving.with_data(np.where(lesion, 5, moving.data))

    def kept(**options):
        result = gpureg.register(fixed, ill, stages="flow", **options)
        return result.apply(ill.with_data(lesion.astype("f4"))).data.sum() / lesion.sum()

    assert kept() < 0.7
    assert kept(moving_mask=~lesion) == pytest.approx(1, abs=0.1)
