"""Padding that is no anatomy: round an ultrasound fan or a cone-beam cylinder, or a stripped skull.

A stripped brain's outline is its best feature against another stripped brain, and its worst
against a whole head. So this is a choice, which a preset makes.
"""

from dataclasses import replace

import numpy as np

from gpureg.geometry import Volume
from gpureg.geometry.grid import voxel_measure
from gpureg.problem.inputs import Inputs
from gpureg.problem.prepared import PreparedImage


def without_background(inputs: Inputs, which: str) -> Inputs:
    """The inputs with the background of "fixed", "moving", "both" or the "smaller" masked."""
    if which == "neither" or inputs.images is None:
        return inputs
    images = inputs.scans.sides
    if which == "smaller":
        which = min(images, key=foreground_size).role
    masks = {
        f"{image.role}_mask": _foreground(image)
        for image in images
        if which in (image.role, "both") and image.background is not None
    }
    return replace(inputs, **masks)  # type: ignore[arg-type]


def foreground_size(image: PreparedImage) -> float:
    """Its volume, or in 2D its area, in world units."""
    voxel = voxel_measure(image.grid)
    if image.background is None:
        return voxel * (image.grid.size if image.mask is None else np.count_nonzero(image.mask))
    return voxel * np.count_nonzero(image.volume.data[image.foreground_box] != image.background)


def _foreground(image: PreparedImage) -> Volume:
    """Dark places within the anatomy are part of it."""
    from scipy.ndimage import binary_fill_holes

    inside, box = np.zeros(image.grid.shape, bool), image.foreground_box
    content = image.volume.data[box] != image.background
    inside[box] = binary_fill_holes(content.squeeze()).reshape(content.shape)
    return Volume(inside if image.mask is None else inside & image.mask, image.grid)
