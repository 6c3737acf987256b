"""Resampling through B-splines and with cubic interpolation, against SciPy and SimpleITK."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from benchmarks.suites.resampling import make_case, normalised_error
from gpureg import Grid, Volume
from gpureg.geometry.affines import compose_affine, rotation
from gpureg.transforms.affine import Affine
from gpureg.transforms.resample import resample


@given(st.tuples(*[st.integers(1, 20)] * 3), st.sampled_from("CF"), st.integers(0, 1000))
def test_cubic_interpolation_is_scipys(shape, order, seed):
    rng = np.random.default_rng(seed)
    data = np.asarray(rng.integers(-500, 500, shape), np.int16, order=order)
    grid = Grid((9, 8, 7), compose_affine(np.diag(np.array(shape) / 6.1), rng.uniform(-1, 0, 3)))
    indices = np.moveaxis(grid.points(), -1, 0)
    expected = ndimage.map_coordinates(data, indices, float, order=3, mode="mirror")
    expected[~Grid(shape).contains(grid.points())] = -7
    assert np.allclose(
        resample(Volume(data), Affine(), grid, "cubic", -7).data, expected, atol=0.02
    )


def test_it_passes_through_the_voxels(backend):
    affine = compose_affine(rotation([0.1, 0.2, 0.3]) * [1, 2, 3])
    volume = Volume(np.random.default_rng(0).random((9, 12, 35, 2)), affine)
    found = resample(volume, Affine(), volume.grid, "cubic", backend=backend)
    assert np.allclose(found.data, volume.data, atol=1e-4)


def test_a_gap_stays_small():
    data = np.ones((20, 20, 20), np.float32)
    data[10, 10, 10] = np.nan
    found = resample(
        Volume(data), Affine(compose_affine(offset=0.25)), Grid(data.shape), "cubic"
    ).data
    assert np.argwhere(np.isnan(found)).tolist() == [[10, 10, 10]]
    assert np.allclose(found[np.isfinite(found)], 1, atol=1e-4)


@pytest.mark.parametrize("interpolation", ["linear", "cubic"])
@pytest.mark.parametrize("affine_first", [False, True])
def test_a_chain_agrees_with_simpleitk(interpolation, affine_first):
    ours, theirs = make_case(40, interpolation, affine_first)
    assert normalised_error(ours(), theirs()) < 1e-4
