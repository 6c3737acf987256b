"""The morph against Gaussians, whose transport path is known."""

import numpy as np
import pytest

from gpureg import Transform, Volume
from gpureg.errors import InputError
from gpureg.geometry.affines import compose_affine, rotation
from gpureg.transforms.affine import Affine
from gpureg.transforms.chain import chain
from gpureg.transforms.field import DenseField
from gpureg.transforms.morph import Morph
from phantoms import centred_grid

GRID = centred_grid((44, 40, 36), 1.5)
SHIFT, GROWTH, SIGMA = np.array([6.0, -3.0, 0.0]), 1.3, 5.0
MATRIX = compose_affine(GROWTH * np.eye(3), SHIFT)


def gaussian(t, grid=GRID):
    sigma = SIGMA * (t + (1 - t) * GROWTH)
    squared = ((grid.points() - (1 - t) * SHIFT) ** 2).sum(axis=-1)
    return Volume(1e4 * np.exp(-squared / (2 * sigma**2)) / sigma**3, grid)


def gap(result, expected):
    return np.abs(result.data - expected.data).sum() / expected.data.sum()


@pytest.fixture(scope="module")
def morph():
    return Morph(Transform.from_matrix(MATRIX), gaussian(1), gaussian(0))


@pytest.mark.parametrize("t", [0, 0.3, 0.5, 1])
def test_follows_the_path_and_keeps_the_mass(morph, t):
    assert gap(morph.at(t), gaussian(t)) < (0.02 if 0 < t < 1 else 1e-3)
    assert morph.at(t).data.sum() == pytest.approx(gaussian(1).data.sum(), rel=2e-3)


def test_a_slice_is_that_of_the_volume(morph):
    box = slice(0, 44), slice(17, 18), slice(0, 36)
    assert gap(morph.at(0.4, GRID.crop(box)), morph.at(0.4).crop(box)) < 1e-4


def test_begins_where_the_linear_stages_put_the_moving_image():
    placement = compose_affine(rotation([0, 0, 2.5]), [400, 0, 0])
    field = DenseField.from_world(GRID, GRID.points() * (GROWTH - 1) + SHIFT)
    moving = Volume(gaussian(0).data, placement @ GRID.affine)
    morph = Morph(Transform(chain(field, Affine(placement)), GRID, None), gaussian(1), moving)
    assert gap(morph.at(0.5), gaussian(0.5)) < 0.02


def test_counts_mass_from_the_lowest_value_of_a_ct():
    fixed, moving = (Volume(gaussian(t).data - 1000, GRID) for t in (1, 0))
    halfway = Morph(Transform.from_matrix(MATRIX), fixed, moving).at(0.5)
    assert gap(Volume(halfway.data + 1000), gaussian(0.5)) < 0.02


@pytest.mark.parametrize("t", [-0.1, 1.5, float("nan")])
def test_refuses_a_time_off_the_path(morph, t):
    with pytest.raises(InputError, match="from 0 to 1"):
        morph.at(t)
