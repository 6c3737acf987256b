"""`apply` does what the values need: averaging, gaps, fills, ranges, labels and directions."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage
from scipy.spatial.transform import Rotation

from gpureg import Grid, InputError, Mesh, Transform, Volume
from gpureg.errors import collect_warnings
from gpureg.geometry.affines import about, compose_affine
from gpureg.geometry.headers import LOWER_TRIANGLE, Components, ImageHeader
from gpureg.geometry.intensities import fill_value
from gpureg.quality.measures.folding import folding
from gpureg.transforms.field import DenseField

GRID = Grid((12, 14, 10), compose_affine(2 * np.eye(3), (-11, -13, -9)))
TURN = Rotation.from_euler("xyz", (20, -10, 35), degrees=True).as_matrix()
MIRROR = np.diag([-1.0, 1, 1])


def noise(*shape):
    return np.random.default_rng(0).random(shape, np.float32)


def linear(matrix=None, shift=0.0, fixed=GRID, moving=GRID):
    return Transform.from_matrix(compose_affine(matrix, shift), fixed, moving)


def as_field(transform):
    return Transform(DenseField.from_world(GRID, transform.displacement().data), GRID, GRID)


def uniform(values, components=None, grid=GRID):
    data = np.tile(np.float32(values), (*grid.shape, 1))
    return Volume(data, grid, header=ImageHeader(components=components))


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.tuples(*[st.sampled_from([1, 2, 3, 4, 8, 12])] * 3), st.permutations(range(3)))
def test_shrinking_gives_the_means_of_blocks(factors, axes):
    fine = Volume(np.pad(noise(18, 18, 18), 3), compose_affine(TURN, 40))
    blocks = fine.data.reshape([n for factor in factors for n in (24 // factor, factor)])
    coarse = fine.grid.shrink(factors).reorder(axes)
    found = linear().apply(fine, reference=coarse).data
    assert np.allclose(found, blocks.mean(axis=(1, 3, 5)).transpose(axes), atol=1e-4)


def test_shrinking_sees_a_scale_inside_a_field_and_can_be_turned_off(backend):
    stripes = np.zeros((90, 100, 80), np.float32)
    stripes[::4] = 1
    image = Volume(stripes, compose_affine(2 * np.eye(3), (-88, -99, -79)))
    transform = as_field(linear(4 * np.eye(3)))
    assert np.allclose(transform.apply(image, backend=backend).data[1:-1], 0.25, atol=1e-4)
    assert np.allclose(transform.apply(image, antialias=False).data, 0.0, atol=1e-4)


@pytest.mark.parametrize("interpolation", ["nearest", "linear", "cubic"])
@pytest.mark.parametrize("gap", [np.nan, -np.inf])
def test_a_gap_stays_where_it_was(interpolation, gap):
    data = noise(*GRID.shape)
    data[5, 6, 4] = data[0, :3] = gap
    same = linear().apply(Volume(data, GRID), interpolation=interpolation).data
    assert np.allclose(same, data, atol=1e-4, equal_nan=True)
    shifted = linear(shift=0.7).apply(Volume(data, GRID), interpolation=interpolation).data
    assert np.array_equal(np.isfinite(shifted), np.isfinite(data))


@pytest.mark.parametrize("factor", [2, 8])
def test_a_large_voxel_is_a_gap_if_most_of_it_is(factor):
    data = np.full((16, 16, 16), 3, np.float32)
    data[:8] = data[12, 12, 12] = np.nan
    image = Volume(data, np.eye(4))
    found = linear().apply(image, reference=image.grid.shrink(factor)).data
    assert np.isnan(found[: 8 // factor]).all() and np.allclose(found[8 // factor :], 3)


def test_the_fill_may_be_nan_but_must_fit_the_type():
    image = Volume(np.ones(GRID.shape, np.uint8), GRID)
    found = linear(shift=(8, 0, 0)).apply(image, fill=np.nan).data
    assert np.allclose(found[:8], 1) and np.isnan(found[8:]).all()
    with pytest.raises(InputError, match="does not fit"):
        linear().apply(image, fill=-1, labels=True)


def _with_subject(level, spread, subject):
    data = np.random.default_rng(0).normal(level, spread, (40, 40, 12))
    data[10:, 10:30] += subject - level
    return data


@pytest.mark.parametrize(
    ("data", "low", "high"),
    [
        (_with_subject(40, 15, -980), -1100, -950),  # a crop of CT, with air mostly inside it
        (np.where(noise(40, 40, 12) < 0.05, -2048, _with_subject(40, 15, -980)), -1100, -950),
        (_with_subject(0, 1, 0), 0, 0),
        (_with_subject(0, 480, 0), 0, 0),
        (_with_subject(230, 4, 90)[..., :1], 226, 234),
        (_with_subject(-0.8, 0.02, 1.5), -0.83, -0.77),
        (_with_subject(20, 4, 300), 0, 0),
    ],
)
def test_the_fill_is_what_surrounds_the_subject(data, low, high):
    assert low <= fill_value(data) <= high


def test_each_colour_has_its_own_background():
    slide = np.tile(np.uint8([250, 235, 244]), (30, 30, 1))
    slide[10:20, 10:20] = 120, 40, 150
    picture = Volume(slide, rgb=True)
    found = linear(shift=(12, 0, 0), fixed=picture.grid, moving=picture.grid).apply(picture)
    assert (found.data[-5:] == (250, 235, 244)).all()


def test_cubic_ringing_is_clipped_for_whole_numbers_alone():
    data = np.pad(np.full((6, 8, 4), 4095, np.uint16), 3)
    whole, real = (
        linear(shift=0.9).apply(Volume(values, GRID), interpolation="cubic").data
        for values in (data, data.astype(np.float32))
    )
    assert real.min() < -100 and np.array_equal(whole, real.clip(0, 4095))


def test_a_file_of_labels_is_carried_as_such_and_says_which_it_loses():
    data = np.zeros(GRID.shape, np.int32)
    data[2:8, 2:8, 2:8], data[10, 10, 3] = 7, 16_777_217
    labels = Volume(data, GRID, header=ImageHeader(is_labels=True))
    with collect_warnings() as warnings:
        kept = linear(shift=0.8).apply(labels)
        assert np.array_equal(kept.data, data) and kept.header.is_labels and not warnings
        linear().apply(labels, reference=GRID.shrink((1, 1, 5)))
    assert len(warnings) == 1 and "loses the label 16777217," in warnings[0]


@pytest.mark.parametrize("form", [lambda transform: transform, as_field])
def test_a_mirror_keeps_a_mesh_outward_and_mass_positive(form):
    transform = form(linear(MIRROR))
    mesh = Mesh(np.vstack([(0, 0, 0), 6 * np.eye(3)]), [[0, 2, 1], [0, 1, 3], [0, 3, 2], [1, 2, 3]])
    if transform.matrix is None:  # A field is only solved for its inverse near the identity.
        carried = transform.apply(mesh, inverse=True)
    else:
        carried = transform.apply(mesh)
        assert folding(transform).folded_voxels == 0
    assert np.linalg.det(carried.vertices[carried.faces]).sum() / 6 == pytest.approx(36, abs=1e-3)
    image = Volume(noise(*GRID.shape), GRID)
    assert np.allclose(transform.apply(image, modulate=True).data, image.data[::-1], atol=1e-4)


@pytest.mark.parametrize("form", [lambda transform: transform, as_field])
@pytest.mark.parametrize("matrix", [TURN, TURN @ MIRROR])
def test_vectors_and_tensors_turn(form, matrix):
    transform, lps = form(linear(matrix)), np.diag([-1.0, -1, 1])
    vectors = uniform((1, 2, 3), Components("vector", ((0,), (1,), (2,)), lps))
    expected = lps @ matrix.T @ lps @ (1, 2, 3)
    assert np.allclose(transform.apply(vectors).data[6, 7, 5], expected, atol=1e-4)
    tensor, lower = np.array([[3, 0.4, 0.1], [0.4, 2, 0.2], [0.1, 0.2, 1]]), np.tril_indices(3)
    with_confidence = Components("tensor", ((), *LOWER_TRIANGLE), None)
    found = transform.apply(uniform((0.5, *tensor[lower]), with_confidence)).data[6, 7, 5]
    assert np.allclose(found, (0.5, *(matrix.T @ tensor @ matrix)[lower]), atol=1e-4)


def test_a_fibre_follows_a_shear_and_keeps_its_diffusivities():
    shear = np.array([[1, -0.5, 0], [0, 1, 0], [0, 0, 1]])
    fibre = uniform((1, 0, 3, 0, 0, 0.5), Components("tensor", LOWER_TRIANGLE, None))
    found = linear(shear).apply(fibre).data[6, 7, 5][[[0, 1, 3], [1, 2, 4], [3, 4, 5]]]
    values, axes = np.linalg.eigh(found)
    assert np.allclose(values, (0.5, 1, 3), atol=1e-5)
    assert np.allclose(np.cross(axes[:, 2], (0.5, 1, 0)), 0, atol=1e-5)


def test_fsl_directions_depend_on_the_anatomy_and_not_on_the_storage():
    # FSL's first axis runs to the left whichever way the file stores it.
    transform, flipped = linear(TURN), GRID.reorder((0, 1, 2), (True, False, False))
    expected = MIRROR @ TURN.T @ MIRROR @ (0.6, 0, 0.8)
    for source, target in (GRID, GRID), (flipped, GRID), (GRID, flipped):
        table = transform.turn_gradients([(0, 0, 0), (0.6, 0, 0.8)], source, target)
        assert np.allclose(table, [(0, 0, 0), expected])
        image = uniform((0.6, 0, 0.8), grid=source)
        found = transform.apply(image, reference=target, holds="vectors")
        assert np.allclose(found.data[6, 7, 5], expected, atol=1e-5)
    with pytest.raises(InputError, match="6 frames"):
        transform.apply(image, holds="tensors")


@pytest.mark.parametrize("with_reference", [False, True])
def test_a_full_size_picture_follows_its_small_copy(with_reference):
    large = ndimage.gaussian_filter(np.pad(noise(60, 90), 15), 2)
    small = Grid((30, 40))
    matrix = about(small.centre, Rotation.from_euler("z", 12, degrees=True).as_matrix())
    with collect_warnings() as warnings:
        found = Transform.from_matrix(matrix, small, small).apply(
            large, reference=large if with_reference else None
        )
    expected = ndimage.rotate(large, -12, reshape=False, order=1)
    assert np.allclose(found, expected, atol=1e-3) and "3 times as large" in warnings[0]


def test_an_image_with_a_size_of_its_own_is_not_enlarged():
    image, small = Volume(noise(90, 120), np.eye(4)), Grid((30, 40))
    found = linear(fixed=small, moving=small).apply(image)
    assert np.allclose(found.data, image.data[:30, :40])
