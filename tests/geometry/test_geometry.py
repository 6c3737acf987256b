import itertools

import nibabel as nib
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from gpureg import Grid, InputError, Volume
from gpureg.geometry.affines import compose_affine, rotation
from gpureg.geometry.intensities import background_value, bounding_box, fill_value

vectors = st.tuples(*[st.floats(-1.5, 1.5)] * 3)
orders = st.tuples(st.permutations(range(3)), st.tuples(*[st.booleans()] * 3))
OBLIQUE = compose_affine(rotation([0.2, 0.1, -0.3]) * [1.0, 2.0, 3.5], [10, -20, 30])


@given(vectors)
def test_rotation_matches_scipy(vector):
    expected = Rotation.from_rotvec(vector).as_matrix()
    np.testing.assert_allclose(rotation(vector), expected, atol=1e-12)


@given(orders)
def test_reordering_leaves_every_value_in_its_place(order):
    grid = Grid((3, 4, 5), OBLIQUE)
    volume = Volume(grid.points() @ [1.0, 10.0, 100.0], grid).reorder(*order)
    np.testing.assert_allclose(volume.data, volume.grid.points() @ [1.0, 10.0, 100.0])
    assert volume.canonical().grid == grid.canonical()
    assert nib.aff2axcodes(volume.canonical().grid.affine) == ("S", "A", "R")


def test_a_single_slice_comes_first_in_canonical_order():
    for shape in set(itertools.permutations((1, 6, 7))):
        assert Grid(shape).canonical().shape[0] == 1


@given(st.tuples(*[st.floats(1, 5)] * 3))
def test_shrinking_keeps_the_centre_and_covers_the_region(factors):
    grid = Grid((13, 20, 7), OBLIQUE)
    coarse = grid.shrink(factors)
    np.testing.assert_allclose(coarse.centre, grid.centre)
    assert (coarse.extent >= grid.extent - 1e-4).all()


def test_a_2d_array_comes_back_as_2d():
    volume = Volume(np.ones((4, 5)), [[2, 0, 7], [0, 3, 8], [0, 0, 1]])
    assert (volume.grid.ndim, np.asarray(volume).shape) == (2, (4, 5))
    np.testing.assert_allclose(volume.grid.to_world([1, 1, 0]), [9, 11, 0])


@pytest.mark.parametrize(
    ("data", "affine", "cause"),
    [
        (np.ones(4), None, "shape"),
        (np.ones((4, 4), complex), None, "real numbers"),
        (np.ones((4, 4)), np.diag([1, 0, 1, 1]), "singular"),
        (np.ones((4, 4)), np.full((4, 4), np.nan), "finite"),
    ],
)
def test_bad_volumes_are_refused(data, affine, cause):
    with pytest.raises(InputError, match=cause):
        Volume(data, affine)


@pytest.mark.parametrize("order", ["C", "F"])
def test_bounding_box(order):
    mask = np.zeros((6, 7, 8), bool, order)
    assert bounding_box(mask) is None
    mask[1, 5, 2] = mask[3, 2, 7] = True
    assert bounding_box(mask) == (slice(1, 4), slice(2, 6), slice(2, 8))


def test_ct_is_filled_with_air_and_not_with_water():
    noisy = np.random.default_rng(0).normal(-1000, 10, (8, 8, 8))
    assert background_value(noisy) is None
    assert fill_value(noisy) == noisy.min()
    assert fill_value(np.pad(noisy, 1, constant_values=-2048)) == -2048
