import numpy as np
import pytest
from scipy import ndimage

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
