"""What a slice shows as lines: meshes, curves, labels, a deformed grid, arrows and a lattice.

`plane` is a grid shaped (1, rows, columns). Each function gives (N, 2) rows and columns on it, as
one polyline that NaN breaks into parts.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gpureg.geometry import Curves, Grid, Mesh
from gpureg.geometry.cells import clustered, sizes
from gpureg.transforms.base import SpatialMap
from gpureg.transforms.resample import WORLD_ORIGIN

_CONTOUR_SAMPLES = 32, 80
_MOST_GRID_LINES = 200
_HEAD_SHARE, _HEAD_ANGLE = 0.35, 2.7


def mesh_section(mesh: Mesh, plane: Grid) -> np.ndarray:
    points = plane.to_voxels(mesh.vertices)
    above = (points[:, 0] > 0)[mesh.faces]
    crossing = above != np.roll(above, -1, axis=1)
    # A triangle that the plane cuts has exactly two such edges.
    faces, corners = np.nonzero(crossing)
    first, second = (points[mesh.faces[faces, (corners + turn) % 3]] for turn in (0, 1))
    cuts = first + (second - first) * (first[:, :1] / (first[:, :1] - second[:, :1]))
    return _broken(cuts[:, 1:].reshape(-1, 2, 2))


def curves_section(curves: Curves, plane: Grid) -> np.ndarray:
    """The pieces that come within a slice's thickness of the plane."""
    ends = plane.to_voxels(curves.vertices)[curves.segments]
    return _broken(ends[(ends[..., 0].min(axis=1) <= 1) & (ends[..., 0].max(axis=1) >= -1), :, 1:])


def points_near(vertices: np.ndarray, plane: Grid, slices: float = 2) -> np.ndarray:
    points = plane.to_voxels(vertices)
    return points[np.abs(points[:, 0]) <= slices, 1:]


def label_outlines(labels: np.ndarray) -> np.ndarray:
    """The borders between the pixels of a 2D label map."""
    below = _runs(labels[1:] != labels[:-1]) + np.array([0.5, -0.5])
    beside = _runs((labels[:, 1:] != labels[:, :-1]).T) + np.array([0.5, -0.5])
    return _broken(np.concatenate([below, beside[..., ::-1]]))


def grid_lines(
    positions: np.ndarray,
    plane: Grid,
    spacing: float,
    origin: ArrayLike = WORLD_ORIGIN,
    is_straight: bool = False,
) -> np.ndarray:
    """A square grid on the moving image, as it arrives.

    `positions` is (3, rows, columns), counted from `origin`. The corners suffice for a grid
    that `is_straight`.
    """
    from contourpy import contour_generator

    fewest, most = (2, 2) if is_straight else _CONTOUR_SAMPLES
    rows, columns = (
        np.linspace(0, n - 1, min(n, np.clip(n // 4, fewest, most))).round().astype(int)
        for n in plane.shape[1:]
    )
    lines = [np.empty((0, 2))]
    for direction in (plane.affine[:3, :3] / plane.spacing).T[1:]:
        counts = np.tensordot(direction / spacing, positions[:, rows[:, None], columns], 1)
        counts += np.dot(direction / spacing, origin) % 1
        levels = np.arange(np.ceil(counts.min()), counts.max())[:_MOST_GRID_LINES]
        contours: Any = contour_generator(columns, rows, counts, line_type="ChunkCombinedNan")
        for ((line,),) in contours.multi_lines(levels):
            lines += [] if line is None else [line[:, ::-1], np.full((1, 2), np.nan)]
    return np.concatenate(lines)


def arrows(shifts: np.ndarray, plane: Grid, spacing: float) -> np.ndarray:
    """From where the moving image was to where it arrives; `shifts` is (3, rows, columns) in mm."""
    step = max(round(spacing / plane.spacing[1]), 1)
    rows, columns = np.mgrid[step // 2 : plane.shape[1] : step, step // 2 : plane.shape[2] : step]
    down, right = np.tensordot(plane.inverse_affine[1:3, :3], shifts[:, rows, columns], 1)
    tips, travel = (rows + 1j * columns).ravel(), -(down + 1j * right).ravel()
    head = travel * np.minimum(_HEAD_SHARE, _HEAD_SHARE * step / np.maximum(np.abs(travel), 1e-9))
    left, other = (tips + head * np.exp(1j * angle) for angle in (_HEAD_ANGLE, -_HEAD_ANGLE))
    strokes = np.stack([tips - travel, tips, left, tips, other], axis=1)
    return _broken(np.stack([strokes.real, strokes.imag], axis=-1))


def lattice_lines(lattice: Grid, spline: SpatialMap, plane: Grid) -> np.ndarray:
    """The sheet of control points nearest to the plane, where the spline takes them."""
    axis = int(np.abs(plane.normal @ lattice.affine[:3, :3] / lattice.spacing).argmax())
    index = int(np.clip(round(lattice.to_voxels(plane.centre)[axis]), 0, lattice.shape[axis] - 1))
    box = [slice(0, n) for n in lattice.shape]
    box[axis] = slice(index, index + 1)
    nodes = lattice.crop(tuple(box)).points().squeeze(axis)
    moved = plane.to_voxels(spline.map_points(nodes.reshape(-1, 3))).reshape(nodes.shape)[..., 1:]
    return np.concatenate([_broken(moved), _broken(moved.transpose(1, 0, 2))])


def reduced(mesh: Mesh, faces: int) -> Mesh:
    """A stand-in with about so many faces, made by merging the vertices in each cell of a grid."""
    if len(mesh.faces) <= faces:
        return mesh
    side = np.sqrt(2.5 * sizes(mesh.vertices, mesh.faces).sum() / faces)
    return Mesh(*clustered(mesh.vertices, mesh.faces, side), name=mesh.name)


def _runs(marked: np.ndarray) -> np.ndarray:
    """Each unbroken run along a row, as (runs, 2, 2): the row and column of its start and end."""
    changes = np.flatnonzero(np.diff(marked, axis=1, prepend=False, append=False))
    return np.stack(np.divmod(changes, marked.shape[1] + 1), axis=-1).reshape(-1, 2, 2)


def _broken(lines: np.ndarray) -> np.ndarray:
    """(lines, points, 2) as one polyline."""
    gaps = np.full((len(lines), 1, 2), np.nan)
    return np.concatenate([lines, gaps], axis=1).reshape(-1, 2)
