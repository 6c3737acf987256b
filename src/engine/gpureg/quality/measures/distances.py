"""How far apart matching surfaces and points are, in millimetres."""

import math

import numpy as np

from gpureg.errors import InputError
from gpureg.geometry import Grid, Points
from gpureg.geometry.pairing import paired
from gpureg.transforms.transform import Transform


def surface_distances(
    fixed: np.ndarray, carried: np.ndarray, grid: Grid, percentile: float = 95
) -> dict[int, float]:
    """For each label of `fixed`, how far its surface is from that in `carried`; NaN if it is gone.

    A surface is the label's voxels that have a face on its outside. The percentile of the
    distances from one surface to the other is taken each way, and the larger counts.
    """
    others = label_surfaces(carried, grid)
    return {
        label: max(
            _reach(points, others[label], percentile), _reach(others[label], points, percentile)
        )
        if label in others
        else math.nan
        for label, points in label_surfaces(fixed, grid).items()
    }


def landmark_errors(transform: Transform, fixed: Points, moving: Points) -> np.ndarray:
    """How far each fixed landmark lands from its moving partner. See `paired` for which that is."""
    fixed, moving = paired(fixed, moving)
    if not len(fixed.vertices):
        raise InputError("landmarks come in pairs, but there are none", "landmarks")
    return np.linalg.norm(transform.map_points(fixed.vertices) - moving.vertices, axis=1)


def label_surfaces(labels: np.ndarray, grid: Grid) -> dict[int, np.ndarray]:
    """The world points of each label's surface."""
    is_outer = np.zeros_like(labels, bool)
    for axis in np.flatnonzero(grid.extended):
        values, marks = np.moveaxis(labels, axis, 0), np.moveaxis(is_outer, axis, 0)
        changes = values[1:] != values[:-1]
        marks[1:] |= changes
        marks[:-1] |= changes
        marks[[0, -1]] = True
    voxels = np.argwhere(is_outer & (labels != 0))
    voxels = voxels[np.argsort(labels[*voxels.T], kind="stable")]
    ids, starts = np.unique(labels[*voxels.T], return_index=True)
    return dict(zip(map(int, ids), np.split(grid.to_world(voxels), starts)[1:], strict=True))


def _reach(points: np.ndarray, others: np.ndarray, percentile: float) -> float:
    from scipy.spatial import KDTree

    distances, _ = KDTree(others, balanced_tree=False, compact_nodes=False).query(points)
    return float(np.percentile(distances, percentile))
