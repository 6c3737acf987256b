"""A shape against an image."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

import gpureg
from gpureg import Curves, InputError, Points, Volume
from gpureg.geometry.affines import apply_affine, compose_affine, rotation
from phantoms import centred_grid, wave
from shape_phantoms import gap, potato

GRID = centred_grid((56, 64, 48), 1.3)
MESH = potato(2000)
FAR = compose_affine(rotation((2.0, 1.0, -1.2)), (300, -200, 150))
NEAR = compose_affine(rotation((0.08, -0.05, 0.1)), (3, -2.5, 2))


def depth(points):
    """About how many mm inside `potato` a point is."""
    scaled = points / (24 * np.array([0.85, 1.1, 0.65]))
    radius = np.linalg.norm(scaled, axis=-1)
    x, y, z = np.moveaxis(scaled / np.maximum(radius, 1e-9)[..., None], -1, 0)
    bumps = 1 + 0.18 * np.sin(3 * x + 1) * np.cos(2 * y) + 0.12 * np.sin(4 * z + 2 * y)
    return 20 * (bumps - radius)


def grey(sign=1):
    """Noisy and unevenly lit, with another edge inside."""
    points, rng = GRID.points(), np.random.default_rng(0)
    values = np.tanh(depth(points)) + 0.4 * np.tanh(depth(points) - 9) + points[..., 0] / 40
    return Volume((sign * 100 * values + rng.normal(0, 12, GRID.shape)).astype("f4"), GRID)


def placed(matrix, shape=MESH):
    return shape.moved_to(apply_affine(matrix, shape.vertices))


def error(result, shape, is_image_fixed=True):
    arrived = result.apply(shape, inverse=not is_image_fixed).vertices
    return np.linalg.norm(arrived - MESH.vertices, axis=1).mean()


@pytest.mark.parametrize("is_image_fixed", [True, False])
def test_a_mesh_meets_a_mask_from_any_pose(is_image_fixed):
    pair = Volume(depth(GRID.points()) > 0, GRID), placed(FAR)
    result = gpureg.register(*pair[:: 1 if is_image_fixed else -1], stages="rigid")
    assert error(result, pair[1], is_image_fixed) < 0.15
    assert getattr(result.transform, "fixed_grid" if is_image_fixed else "moving_grid") == GRID


def test_the_label_that_is_like_the_shape_is_taken():
    inside = depth(GRID.points())
    labels = np.select([inside > 0, (inside > -5) & (GRID.points()[..., 0] > 0)], [17, 3])
    shape = placed(FAR, Points(MESH.vertices))
    result = gpureg.register(Volume(labels, GRID, name="seg.nii"), shape, stages="rigid")
    assert result.inputs.shapes[0].fixed.name == "the outline of label 17 of seg.nii"
    assert error(result, shape) < 0.2


@pytest.mark.parametrize("sign", [1, -1], ids=["bright", "dark"])
def test_a_mesh_meets_the_edges_of_a_grey_image(sign):
    result = gpureg.register(grey(sign), placed(NEAR), stages="rigid")
    assert error(result, placed(NEAR)) < 0.2
    assert result.warnings == []


def test_an_image_of_noise_is_warned_of():
    noise = Volume(np.random.default_rng(0).normal(size=GRID.shape), GRID)
    assert "no clear edge" in gpureg.register(noise, MESH, stages="rigid").warnings[0]


def test_edges_are_sought_from_the_start_that_was_given_and_deform_the_mesh(tmp_path):
    bent = placed(FAR @ NEAR, MESH.moved_to(wave(MESH.vertices, 1.5)))
    with pytest.raises(InputError, match="no edge near"):
        gpureg.register(grey(), bent, stages="rigid")
    options = {"stages": "affine,currents", "settings": {"currents.iterations": "10x15x0"}}
    result = gpureg.register(grey(), bent, init=gpureg.Transform.from_matrix(FAR), **options)
    result.save(tmp_path)
    assert (
        gap(gpureg.read(tmp_path / "warped_shape1.surf.gii").vertices, potato(30_000).vertices)
        < 0.35
    )


def test_an_outline_meets_the_edges_of_a_picture():
    plane = centred_grid((90, 80), 1.0)
    corners = np.array([[-20, -15, 0], [20, -15, 0], [20, 15, 0], [-20, 15, 0], [-20, -15, 0]])
    inside = (np.abs(plane.points()[..., :2]) < (20, 15)).all(axis=-1)
    picture = Volume(gaussian_filter(inside.astype("f4"), 1), plane)
    outline = placed(compose_affine(rotation((0, 0, 0.1)), (3, -2, 0)), Curves(corners, [5]))
    result = gpureg.register(picture, outline, stages="rigid")
    np.testing.assert_allclose(result.apply(outline).vertices, corners, atol=0.15)


def test_refusals_name_their_cause():
    with pytest.raises(InputError, match=r"none\.nii is empty"):
        gpureg.register(Volume(np.zeros(GRID.shape), GRID, name="none.nii"), MESH)
    with pytest.raises(InputError, match=r"a\.csv is points.*only be matched with a mesh"):
        gpureg.register(grey(), Points(MESH.vertices, name="a.csv"))
