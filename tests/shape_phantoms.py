"""Made-up surfaces and curves, built with NumPy and SciPy alone."""

import numpy as np
from scipy.spatial import ConvexHull, KDTree

from gpureg import Curves, Mesh


def sphere(count=1500, radius=1.0):
    """Evenly spread vertices, and faces wound outward."""
    z, angles = 1 - (2 * np.arange(count) + 1) / count, np.arange(count) * np.pi * (3 - 5**0.5)
    ring = np.sqrt(1 - z * z)
    vertices = np.column_stack([ring * np.cos(angles), ring * np.sin(angles), z])
    faces = ConvexHull(vertices).simplices
    inward = np.linalg.det(vertices[faces]) < 0
    return Mesh(radius * vertices, np.where(inward[:, None], faces[:, ::-1], faces))


def potato(count=1500, radius=24.0):
    """A closed surface with no symmetry."""
    ball = sphere(count)
    x, y, z = ball.vertices.T
    bumps = 1 + 0.18 * np.sin(3 * x + 1) * np.cos(2 * y) + 0.12 * np.sin(4 * z + 2 * y)
    return ball.moved_to(ball.vertices * bumps[:, None] * radius * (0.85, 1.1, 0.65))


def bundle(count=30, seed=0):
    """Arches side by side."""
    t, offsets = np.linspace(0, 2.4, 30), np.random.default_rng(seed).normal(0, 1.5, (count, 1, 3))
    arch = np.column_stack([20 * np.cos(t), 26 * np.sin(t) - 12, 5 * t * t - 10])
    return Curves((arch + offsets).reshape(-1, 3), np.full(count, len(t)))


def gap(points, dense):
    """The mean distance from each point to the nearest of `dense`."""
    return KDTree(dense).query(points)[0].mean()


def cut(mesh, share, axis=1):
    """The faces whose corners are all among the highest `share` of the vertices along an axis."""
    heights = mesh.vertices[:, axis]
    is_kept = (heights > np.quantile(heights, 1 - share))[mesh.faces].all(axis=1)
    used, faces = np.unique(mesh.faces[is_kept], return_inverse=True)
    return Mesh(mesh.vertices[used], faces.reshape(-1, 3))
