"""How well two shapes meet after a transform, and what that did to the triangles."""

from dataclasses import dataclass

import numpy as np

from gpureg.geometry import Mesh, Points, Shape
from gpureg.geometry.clouds import FEWEST_FOR_PLANES, Cloud, lengths
from gpureg.geometry.nearest import Projector
from gpureg.geometry.partners import find_partners
from gpureg.transforms.transform import Transform

_NEAR = 0.05  # of the smaller shape's radius
_PROBES = 5000
# Relative to its distance from the origin, float32 cannot tell the sides of a thinner triangle.
_THINNEST = 1e-5


@dataclass(frozen=True, eq=False)
class SurfaceFit:
    """Lengths are millimetres in fixed space.

    `distances` run from points spread over what has a partner, on both sides, to the other shape.
    `matched` is the share of each side that has one, and `close` the share of `distances` that
    are small for the shapes' size and sampling. `bending` is how far the transform is from an
    affine one, over the radius, and `stretch` that one's longest axis over its shortest.
    """

    distances: np.ndarray
    matched: tuple[float, float]
    close: float
    bending: float
    stretch: float
    flipped: int
    triangles: int


def surface_fit(fixed: Shape, moving: Shape, transform: Transform) -> SurfaceFit:
    back, rng = transform.inverse(), np.random.default_rng(0)
    carried = moving.moved_to(back.map_points(moving.vertices))
    partners, by_side = find_partners(fixed, carried), []
    for own, other in zip(partners, (carried, fixed), strict=True):
        points = own.points[own.is_matched] if own.share else own.points
        by_side.append(Projector(other).distances(points[:_PROBES]))
    clouds = [Cloud.of(shape, 4 * _PROBES, rng) for shape in (fixed, carried)]
    radius = min(cloud.radius for cloud in clouds)
    near = max(
        _NEAR * radius, *(_looseness(c, s) for c, s in zip(clouds, (fixed, carried), strict=True))
    )
    distances, points = np.concatenate(by_side), clouds[0].body[:_PROBES]
    linear, bending = _affine_part(points, transform.map_points(points))
    scales = np.linalg.svd(linear, compute_uv=False)
    return SurfaceFit(
        distances,
        (partners[0].share, partners[1].share),
        float(np.mean(distances < near)),
        bending / (clouds[0].radius or 1),
        float(scales[0] / max(scales[-1], 1e-30)),
        flipped_triangles(moving, carried.vertices, back) if isinstance(moving, Mesh) else 0,
        len(moving.faces) if isinstance(moving, Mesh) else 0,
    )


def flipped_triangles(mesh: Mesh, carried: np.ndarray, carry: Transform) -> int:
    """How many have turned over: a point just in front of one has arrived behind it.

    A mirror turns them all, and counts for none.
    """
    if carry.matrix is not None:
        return 0
    corner, normal, longest = _triangles(mesh.vertices, mesh.faces)
    is_sound = lengths(normal) > _THINNEST * np.abs(mesh.vertices).max() * longest
    corner, normal, faces = corner[is_sound], normal[is_sound], mesh.faces[is_sound]
    in_front = carry.map_points(corner + normal / np.sqrt(lengths(normal))[:, None])
    corner, normal, _ = _triangles(carried, faces)
    behind = int((np.einsum("ij,ij->i", in_front - corner, normal) < 0).sum())
    return min(behind, len(faces) - behind)


def _triangles(vertices: np.ndarray, faces: np.ndarray) -> tuple[np.ndarray, ...]:
    """The first corner of each, its normal by twice its area, and the longer side from there."""
    corner = vertices[faces[:, 0]]
    one, other = vertices[faces[:, 1]] - corner, vertices[faces[:, 2]] - corner
    return corner, np.cross(one, other), np.maximum(lengths(one), lengths(other))


def _looseness(cloud: Cloud, shape: Shape) -> float:
    """How far a point may be from the nearest of a point set, and yet lie on what that samples."""
    is_sampled = isinstance(shape, Points) and len(cloud) >= FEWEST_FOR_PLANES
    return cloud.spacing if is_sampled else 0.0


def _affine_part(points: np.ndarray, images: np.ndarray) -> tuple[np.ndarray, float]:
    """The best linear map along the axes that the points span, and the misfit in their units."""
    points, images = points - points.mean(axis=0), images - images.mean(axis=0)
    _, spreads, axes = np.linalg.svd(points, full_matrices=False)
    if not (is_spanned := spreads > 0.02 * spreads[0]).any():
        return np.eye(1), 0.0
    points = points @ axes[is_spanned].T
    linear = np.linalg.lstsq(points, images)[0]
    scale = np.linalg.norm(images) / np.linalg.norm(points) or 1
    return linear, float(np.sqrt(np.mean(lengths(points @ linear - images) ** 2)) / scale)
