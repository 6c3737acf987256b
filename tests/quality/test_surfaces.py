"""Distances between shapes, and the verdict on them."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial import ConvexHull

from gpureg import Curves, Mesh, Transform
from gpureg.geometry.affines import compose_affine, rotation
from gpureg.geometry.cells import rim_of
from gpureg.geometry.nearest import Projector
from gpureg.problem.inputs import Inputs, Pair
from gpureg.quality.measures.shape_verdict import shape_verdict
from gpureg.quality.measures.surfaces import flipped_triangles
from gpureg.run.auto.shapes import choices_for_shapes
from gpureg.transforms.field import DenseField
from phantoms import centred_grid
from shape_phantoms import cut, potato, sphere


def verdict(fixed, moving, matrix=None):
    transform = Transform.from_matrix(np.eye(4) if matrix is None else matrix)
    return shape_verdict(Inputs(shapes=(Pair(fixed, moving),)), transform)


@settings(max_examples=10)
@given(seed=st.integers(0, 2**16))
def test_points_are_projected_on_to_faces_edges_and_corners(seed):
    corners = np.array(list(np.ndindex(2, 2, 2))) * 2.0 - 1
    points = np.random.default_rng(seed).uniform(-1.5, 1.5, (200, 3))
    points = points[np.abs(points).max(axis=1) > 1]
    found = Projector(Mesh(corners, ConvexHull(corners).simplices)).project(points)
    np.testing.assert_allclose(found, points.clip(-1, 1), atol=1e-9)
    found = Projector(Curves([(-1, 0, 0), (1, 0, 0)], [2])).project(points)
    np.testing.assert_allclose(found, points.clip(-1, 1) * (1, 0, 0), atol=1e-9)


def test_a_mesh_of_loose_triangles_has_the_rim_of_the_welded_one():
    for mesh in sphere(200), cut(sphere(200), 0.6):
        loose = mesh.vertices[mesh.faces].reshape(-1, 3), np.arange(mesh.faces.size).reshape(-1, 3)
        sides = len(np.unique(np.sort(mesh.faces[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)), axis=0))
        assert len(rim_of(*loose)[1]) == 2 * sides - 3 * len(mesh.faces)


def test_the_figures_of_two_spheres():
    """One is shifted by d, so the distances are spread evenly from 0 to d."""
    found = verdict(sphere(4000, 20), sphere(4000, 20), compose_affine(offset=(0.6, 0, 0)))
    assert found.level == "good"
    expected = [0.3, 0.57, 0.6, 1, 1, 0]
    assert list(found.figures.values()) == pytest.approx(expected, abs=0.015)


def test_distances_leave_out_what_has_no_partner():
    """A sphere's area is spread evenly along an axis."""
    found = verdict(sphere(4000, 20), cut(sphere(4000, 20), 0.7))
    assert found.level == "good" and "have a partner" in str(found)
    assert found.figures["matched_share_of_fixed"] == pytest.approx(0.7, abs=0.03)
    assert found.figures["matched_share_of_moving"] == 1
    assert found.figures["95th_percentile_distance_mm"] < 1e-6


def test_a_wrong_pose_and_a_wild_stretch_are_not_good():
    assert verdict(potato(), potato(), compose_affine(rotation((1.5, 0, 0)))).level == "failed"
    long = potato().moved_to(potato().vertices * (2.5, 1, 1))
    found = verdict(potato(), long, np.diag([2.5, 1, 1, 1]))
    assert found.level == "doubtful" and "stretched 2.5 times" in str(found)


def test_the_triangles_in_a_fold_are_counted():
    grid, mesh = centred_grid((61, 61, 61), 1.0), sphere(6000, 20)
    shifts = np.zeros((*grid.shape, 3))
    shifts[..., 0] = -2 * grid.points()[..., 0].clip(-4, 4)  # x runs backwards from -4 to 4
    fold = Transform(DenseField.from_world(grid, shifts), None, None)
    share = flipped_triangles(mesh, fold.map_points(mesh.vertices), fold) / len(mesh.faces)
    assert share == pytest.approx(8 / 40, abs=0.02)


def test_few_vertices_get_no_affine_stage():
    for count, first in (10, "similarity"), (500, "affine"):
        preset, reasons = choices_for_shapes(Inputs(shapes=(Pair(potato(count), potato()),)))
        assert [stage.method for stage in preset.stages] == [first, "currents"]
        assert first in reasons[-1]
