"""The boundary of a class."""

import numpy as np

from gpureg.anatomy.maps import as_probability, smoothed
from gpureg.errors import InputError
from gpureg.geometry import Curves, Mesh, Volume
from gpureg.geometry.intensities import bounding_box, grow_box
from gpureg.geometry.winding import enclosed_volume


def surface_of(probability: Volume, level: float = 0.5, sigma: float = 0.0) -> Mesh | Curves:
    """The closed surface where a map crosses a level, by marching cubes.

    Parameters
    ----------
    probability : Volume
        A probability map, or a mask.
    level : float, optional
        Between 0 and 1. A higher one encloses less.
    sigma : float, optional
        The smoothing beforehand, in voxels.

    Returns
    -------
    Mesh or Curves
        A mesh with its normals outward, or the outlines of a 2D map.
    """
    from skimage import measure

    if not 0 < level < 1:
        raise InputError(f"the level must be between 0 and 1, not {level}", "level")
    volume, name = smoothed(as_probability(probability), sigma).canonical(), probability.name
    if (box := bounding_box(volume.data > level)) is None:
        raise InputError(
            f"{name or 'the map'} never rises above {level:.0%}, so it has no surface: "
            "lower the level, or if it is a label map give the ids to enclose"
        )
    volume = volume.crop(grow_box(box, 1, volume.grid.shape))
    # A rim of zeros closes the surface where it meets the edge of the image.
    data = np.pad(volume.data, 1)
    # A value exactly on the level would put several vertices in one place.
    data[np.abs(data - level) < 1e-4] = level - 1e-4
    if probability.grid.ndim == 2:
        lines = measure.find_contours(data[1], level)
        indices = np.pad(np.concatenate(lines) - 1, ((0, 0), (1, 0)))
        return Curves(volume.grid.to_world(indices), np.array(list(map(len, lines))), name=name)
    indices, faces, _, _ = measure.marching_cubes(data, level)
    mesh = Mesh(volume.grid.to_world(indices - 1), faces, name=name)
    return mesh if enclosed_volume(mesh) > 0 else mesh.flipped()
