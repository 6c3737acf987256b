"""Directions turn with the anatomy: vectors, tensors, gradient tables and a mesh's normals."""

import numpy as np

from gpureg.errors import InputError
from gpureg.geometry import Grid, Volume
from gpureg.geometry.headers import UPPER_TRIANGLE, Components
from gpureg.transforms.base import SpatialMap
from gpureg.transforms.measures import derivatives, usual_derivative
from gpureg.transforms.slabs import slabs

_SLAB_VOXELS = 1 << 16
_MIRROR_PROBES = 64
_HELD = {
    "vectors": Components("vector", ((0,), (1,), (2,)), None),
    "tensors": Components("tensor", UPPER_TRIANGLE, None),
    "scalars": None,
}


def fsl_axes(grid: Grid) -> np.ndarray:
    """The RAS directions of FSL's axes, which are the voxels' made left-handed, as columns."""
    cosines = grid.affine[:3, :3] / grid.spacing
    return cosines * (-1, 1, 1) if np.linalg.det(cosines) > 0 else cosines


def stated_components(holds: str, volume: Volume) -> Components | None:
    if holds not in _HELD:
        raise InputError(f"an image cannot hold {holds!r}: choose {', '.join(_HELD)}", "holds")
    components = _HELD[holds]
    if components is not None and len(components.entries) != volume.frame_count:
        counts = f"{len(components.entries)} frames, and {volume.name or 'the image'} has"
        raise InputError(f"{holds} take {counts} {volume.frame_count}", "holds")
    return components


def usual_turn(spatial_map: SpatialMap, grid: Grid) -> np.ndarray:
    """The rotation, or mirror, from the map's far end to `grid`, without any stretch."""
    left, _, right = np.linalg.svd(usual_derivative(spatial_map, grid))
    return (left @ right).T


def mirrors(spatial_map: SpatialMap, points: np.ndarray) -> bool:
    """Whether the map swaps left and right at most of the points."""
    points = points[:: len(points) // _MIRROR_PROBES + 1]
    if len(points) < 2 or not (size := np.ptp(points, axis=0).max()):
        return False
    return bool(np.median(np.linalg.det(derivatives(spatial_map, points, size / 100))) < 0)


def turn(
    volume: Volume,
    spatial_map: SpatialMap,
    components: Components,
    axes: tuple[np.ndarray, np.ndarray],
) -> None:
    """Turn in place what was pulled through the map. `axes` are the components' before and after.

    A vector follows the tissue and keeps its length. A tensor keeps its eigenvalues, while its
    first axis and the plane of its first two follow the tissue (Alexander and others, 2001).
    """
    grid, frames = volume.grid, [n for n, entry in enumerate(components.entries) if entry]
    indices = tuple(np.transpose([components.entries[frame] for frame in frames]))
    for box in slabs(grid, _SLAB_VOXELS):
        part = volume.data[box]
        values = part[..., frames].astype(float)
        used = values.any(axis=-1) & np.isfinite(values).all(axis=-1)
        pulls = derivatives(spatial_map, grid.crop(box).points()[used], grid.voxel_size / 2)
        pushes = np.linalg.inv(axes[1]) @ _adjugate_inverse(pulls) @ axes[0]
        whole = np.zeros((len(pushes), *(3,) * len(indices)))
        # The second of these wins where both halves of a tensor are stored.
        whole[:, *indices[::-1]] = whole[:, *indices] = values[used]
        turned = (_vectors if components.kind == "vector" else _tensors)(whole, pushes)
        values[used] = turned[:, *indices]
        part[..., frames] = values


def _adjugate_inverse(matrices: np.ndarray) -> np.ndarray:
    """Each inverse times a positive number, which exists even where the map collapses."""
    adjugates = np.cross(matrices.mT[:, [1, 2, 0]], matrices.mT[:, [2, 0, 1]])
    return adjugates * np.where(np.linalg.det(matrices) < 0, -1, 1)[:, None, None]


def _vectors(vectors: np.ndarray, pushes: np.ndarray) -> np.ndarray:
    pushed = np.einsum("nij,nj->ni", pushes, vectors)
    before, after = (np.linalg.norm(each, axis=1, keepdims=True) for each in (vectors, pushed))
    return np.divide(pushed * before, after, out=vectors.copy(), where=after > 0)


def _tensors(tensors: np.ndarray, pushes: np.ndarray) -> np.ndarray:
    axes = np.linalg.eigh(tensors + tensors.mT)[1][..., ::-1]
    pushed, stretches = np.linalg.qr(pushes @ axes)
    signs = np.where(np.diagonal(stretches, axis1=1, axis2=2) < 0, -1, 1)
    turns = pushed * signs[:, None] @ axes.mT
    return turns @ tensors @ turns.mT
