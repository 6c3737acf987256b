"""Which way a mesh's faces are wound."""

from dataclasses import replace

import numpy as np

from gpureg.geometry.shapes import Mesh


def enclosed_volume(mesh: Mesh) -> float:
    """Positive if the normals point outward. An open mesh is closed by a cone to its middle."""
    a, b, c = (mesh.vertices - mesh.vertices.mean(axis=0))[mesh.faces.T]
    return float(np.einsum("ij,ij->", a, np.cross(b, c))) / 6


def consistently_wound(mesh: Mesh) -> Mesh:
    """Each connected piece wound as most of its faces are. A sound mesh is returned as it is."""
    starts, ends = mesh.faces.ravel(), np.roll(mesh.faces, -1, axis=1).ravel()
    directed = np.sort(starts * len(mesh.vertices) + ends)
    if not (directed[1:] == directed[:-1]).any():
        return mesh
    from scipy.sparse import coo_array, csgraph

    keys = np.minimum(starts, ends) * len(mesh.vertices) + np.maximum(starts, ends)
    order = np.argsort(keys, kind="stable")
    _, first, uses = np.unique(keys[order], return_index=True, return_counts=True)
    one, other = order[first[uses == 2]], order[first[uses == 2] + 1]
    # Two nodes a face, as it is and turned over, joined to those that wind the same way.
    count, clash = len(mesh.faces), starts[one] == starts[other]
    sources = np.concatenate([one // 3, one // 3 + count])
    targets = np.concatenate([other // 3 + count * clash, other // 3 + count * ~clash])
    graph = coo_array((np.ones(len(sources)), (sources, targets)), (2 * count, 2 * count))
    _, side = csgraph.connected_components(graph, directed=False)
    votes = np.bincount(side[:count], minlength=side.max() + 1) + 0.5 / (
        1 + np.arange(side.max() + 1)
    )
    turn = votes[side[count:]] > votes[side[:count]]
    if not turn.any():
        return mesh
    return replace(mesh, faces=np.where(turn[:, np.newaxis], mesh.faces[:, ::-1], mesh.faces))
