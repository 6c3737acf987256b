"""Transforms hold far from the origin and in any unit."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

from gpureg.errors import InputError
from gpureg.geometry import Grid, Volume
from gpureg.geometry.affines import about, compose_affine, rotation
from gpureg.io.transforms.native import read_native, save_transform
from gpureg.quality.measures.folding import folding
from gpureg.quality.measures.gauges import DICE, Gauges
from gpureg.quality.pictures.panels import Painter, Subject
from gpureg.quality.pictures.sections import grid_lines
from gpureg.quality.pictures.slices import plane_grid, plane_positions
from gpureg.transforms.affine import Affine
from gpureg.transforms.bspline import BSpline
from gpureg.transforms.bspline_lattice import lattice_over
from gpureg.transforms.chain import chain, pieces_of, recentred
from gpureg.transforms.field import DenseField
from gpureg.transforms.landmark_spline import LandmarkSpline
from gpureg.transforms.landmarks import landmark_start
from gpureg.transforms.morph import Morph
from gpureg.transforms.transform import Transform

KINDS = "affine", "field", "bspline", "landmarks", "field+affine", "composed"
quick = settings(max_examples=6, deadline=None, derandomize=True)
seeds = st.integers(0, 2**16)


class World:
    """One seeded scene, in a unit of `scale`, with its three spaces `distance` voxels away."""

    def __init__(self, seed, scale=1.0, distance=0.0, flat=False, together=False):
        self.seed, self.scale = seed, scale
        rng = np.random.default_rng(seed)
        self.origins = scale * distance * rng.uniform(0.5, 1, (3, 3)) * rng.choice([-1, 1], (3, 3))
        if together:
            self.origins[1:] = self.origins[0]
        self.turnable = np.array([not flat, not flat, True])
        self.shape = (14, 12, 1 if flat else 10)
        self.axes = rotation(rng.normal(0, 0.3, 3) * self.turnable) * (1.0, 1.2, 1.5)

    def placed(self, points, space):
        return self.scale * points + self.origins[space]

    def unplaced(self, points, space):
        return (points - self.origins[space]) / self.scale

    def grid(self, space):
        return Grid(self.shape, compose_affine(self.scale * self.axes, self.origins[space]))

    def points(self, count=40):
        inside = np.random.default_rng(self.seed).random((count, 3)) * (np.array(self.shape) - 1)
        return inside @ self.axes.T

    def smooth(self, shape):
        noise = np.random.default_rng(self.seed).normal(size=(3, *shape))
        noise = ndimage.gaussian_filter(noise, (0, 2, 2, 2))
        noise[2] *= self.shape[2] > 1
        return (noise / np.abs(noise).max()).astype(np.float32)

    def affine(self, source, target):
        turn = rotation(np.random.default_rng(self.seed).normal(0, 0.1, 3) * self.turnable)
        near = about(self.points().mean(0), turn * (1.05, 0.97, 1))
        offset = self.placed(near[:3, 3], target) - near[:3, :3] @ self.origins[source]
        return Affine(compose_affine(near[:3, :3], offset))

    def field(self, space):
        return DenseField(self.grid(space), self.smooth(self.shape))

    def map(self, kind):
        if kind == "affine":
            return self.affine(0, 1)
        if kind == "field":
            return self.field(0)
        if kind == "bspline":
            lattice = lattice_over(self.grid(0), np.full(3, 4.1 * self.scale))
            return BSpline(lattice, self.scale * self.smooth(lattice.shape))
        if kind == "landmarks":
            sources = self.points(9)
            targets = sources + 0.3 * np.sin(sources[:, [1, 0, 1]] / 3) * (1, 1, self.shape[2] > 1)
            normals = None if self.shape[2] > 1 else np.array([[0.0, 0, 1]] * 2)
            return LandmarkSpline.through(self.placed(sources, 0), self.placed(targets, 1), normals)
        if kind == "field+affine":
            return chain(self.field(0), self.affine(0, 1))
        return chain(self.field(0), self.affine(0, 2), self.field(2), self.affine(2, 1))


def arrays_of(spatial_map):
    for value in vars(spatial_map).values():
        if hasattr(value, "to_record"):
            yield from arrays_of(value)
        elif isinstance(value, np.ndarray) and value.shape != (4, 4):
            yield value


@pytest.mark.parametrize("inverse", [False, True])
@pytest.mark.parametrize("kind", KINDS)
@quick
@given(seed=seeds)
def test_recentring_shifts_both_ends_and_can_be_undone(kind, inverse, seed):
    world = World(seed)
    whole = world.map(kind).inverse() if inverse else world.map(kind)
    source, target = np.random.default_rng(seed).normal(0, 1e7, (2, 3))
    shifted, points = recentred(whole, source, target), world.points()
    expected = whole.map_points(points) - target
    np.testing.assert_allclose(shifted.map_points(points - source), expected, rtol=0, atol=2e-3)
    assert len(pieces_of(shifted)) == len(pieces_of(whole)) + (kind in ("field", "bspline"))

    restored = recentred(shifted, -source, -target)
    for piece, original in zip(pieces_of(restored), pieces_of(whole), strict=True):
        assert type(piece) is type(original)
        assert all(a is b for a, b in zip(arrays_of(piece), arrays_of(original), strict=True))
        np.testing.assert_allclose(piece.map_points(points), original.map_points(points), atol=2e-3)


def measured(world, kind):
    """Everything that is computed from a map, in the units and about the origins of the scene."""
    far_end = int(kind not in ("field", "bspline"))
    fixed, moving = world.grid(0), world.grid(far_end)
    transform = Transform(world.map(kind), fixed, moving)
    image = Volume(world.smooth(world.shape)[0], moving)
    points = world.points()
    gap = world.origins[far_end] - world.origins[0]
    return {
        "forward": world.unplaced(transform.map_points(world.placed(points, 0)), far_end),
        "back": world.unplaced(transform.apply(world.placed(points, far_end)), 0),
        "displacement": (transform.displacement().data - gap) / world.scale,
        "jacobian": transform.jacobian().data,
        "inverse jacobian": transform.inverse().jacobian().data,
        "least jacobian": folding(transform, Volume(image.data, fixed)).min_jacobian,
        "linear": transform.apply(image, fill=0).data,
        "cubic": transform.apply(image, fill=0, interpolation="cubic").data,
        "nearest": transform.apply(image, fill=0, interpolation="nearest").data,
        "inverse": transform.apply(Volume(image.data, fixed), fill=0, inverse=True).data,
    }


def assert_alike(found, expected):
    """To the thousandth of a voxel at which the inverse of a field stops, with some room."""
    for name, values in expected.items():
        np.testing.assert_allclose(found[name], values, rtol=0, atol=2e-3, err_msg=name)


scales = st.sampled_from([1e-3, 1.0, 1e3])


@pytest.mark.parametrize("kind", KINDS)
@quick
@given(seed=seeds, scale=scales, flat=st.booleans(), together=st.booleans())
def test_place_and_unit_change_nothing(kind, seed, scale, flat, together):
    far = World(seed, scale, 1e7, flat, together)
    assert_alike(measured(far, kind), measured(World(seed, flat=flat), kind))


@pytest.mark.parametrize("kind", KINDS)
def test_a_far_transform_is_saved_whole(kind, tmp_path):
    world = World(1, 1e-3, 1e7)
    transform = Transform(world.map(kind), world.grid(0), world.grid(1))
    save_transform(transform, tmp_path / "far.gpureg")
    loaded, points = read_native(tmp_path / "far.gpureg"), world.placed(world.points(), 0)
    np.testing.assert_array_equal(loaded.map_points(points), transform.map_points(points))
    np.testing.assert_array_equal(loaded.fixed_grid.affine, transform.fixed_grid.affine)


def test_a_far_image_is_resampled_as_scipy_does():
    world = World(2, 1e-3, 1e7)
    fixed, moving, affine = world.grid(0), world.grid(1), world.affine(0, 1)
    values = world.smooth(world.shape)[0]
    matrix = moving.inverse_affine @ affine.matrix @ fixed.affine
    expected = ndimage.affine_transform(values, matrix, order=1, cval=np.nan)
    found = Transform(affine, fixed, moving).apply(Volume(values, moving)).data
    inside = np.isfinite(expected)
    assert inside.mean() > 0.5
    np.testing.assert_allclose(found[inside], expected[inside], atol=1e-5)


@pytest.mark.parametrize("kind", ["rigid", "similarity", "affine", "spline"])
@quick
@given(seed=seeds, scale=scales, flat=st.booleans())
def test_fits_to_landmarks_hold_anywhere(kind, seed, scale, flat):
    def fitted(world):
        sources = world.points(9)
        targets = sources + 0.2 * np.sin(sources[:, [1, 0, 1]] / 3) * (1, 1, not flat)
        transform = landmark_start(world.placed(sources, 0), world.placed(targets, 1), kind)
        return {"probes": world.unplaced(transform.map_points(world.placed(world.points(), 0)), 1)}

    assert_alike(fitted(World(seed, scale, 1e7, flat)), fitted(World(seed, flat=flat)))


def shown(world):
    fixed, moving = (Volume(2 + world.smooth(world.shape)[n], world.grid(n)) for n in (0, 1))
    labels = tuple(image.with_data(np.uint8(image.data > 2)) for image in (fixed, moving))
    transform = Transform(world.map("field+affine"), fixed.grid, moving.grid)
    painter = Painter(Subject(transform, (fixed, moving), labels))
    plane = plane_grid(fixed.grid, "axial", 0.7 * world.scale)
    panel = painter.comparison(plane, transform.map, "blend", contours=True)
    return {
        "morph": Morph(transform, fixed, moving).at(0.4).data,
        "dice": Gauges(labels, {}).read(transform.map)[DICE],
        "picture": panel.picture,
        "outlines": np.concatenate([stroke.points for stroke in panel.strokes]),
        "growth": painter.growth(plane),
    }


@quick
@given(seed=seeds, scale=scales, flat=st.booleans())
def test_previews_hold_anywhere(seed, scale, flat):
    assert_alike(shown(World(seed, scale, 1e7, flat)), shown(World(seed, flat=flat)))


def test_grid_lines_lie_at_round_positions_of_the_moving_space():
    world = World(3, 1e-3, 1e7)
    plane, affine, spacing = plane_grid(world.grid(0), "axial", 5e-4), world.affine(0, 1), 2e-3
    positions, origin = plane_positions(plane, affine)
    lines = grid_lines(positions, plane, spacing, origin)
    on_lines = plane.to_world(np.pad(lines[np.isfinite(lines[:, 0])], ((0, 0), (1, 0))))
    counts = affine.map_points(on_lines)[:, :2] / spacing
    assert np.abs(counts - counts.round()).min(axis=1).max() < 1e-3


def test_a_grid_too_large_for_kernels_is_refused_only_by_them(tmp_path):
    huge, small = Grid((2048, 2048, 2048)), Volume(np.ones((4, 4, 4)))
    save_transform(Transform(Affine(), huge, huge), tmp_path / "huge.gpureg")
    transform = read_native(tmp_path / "huge.gpureg")
    vast = Volume(np.broadcast_to(np.uint8(1), huge.shape), huge)
    assert transform.apply(vast.crop((slice(0, 4),) * 3), reference=small).data.all()
    for call in (
        transform.jacobian,
        transform.displacement,
        lambda: transform.apply(small),
        lambda: transform.apply(vast, reference=small),
        lambda: Morph(transform, small, vast),
        lambda: lattice_over(small.grid, np.full(3, 1e-3)),
    ):
        with pytest.raises(InputError, match="past the limit of 2,147,483,647"):
            call()
