"""Transforms hold far from the origin and in any unit."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

from gpureg.geometry import Grid
from gpureg.geometry.affines import about, compose_affine, rotation
from gpureg.transforms.affine import Affine
from gpureg.transforms.bspline import BSpline
from gpureg.transforms.bspline_lattice import lattice_over
from gpureg.transforms.chain import chain, pieces_of, recentred
from gpureg.transforms.field import DenseField
from gpureg.transforms.landmark_spline import LandmarkSpline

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
