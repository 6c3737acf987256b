"""New layers for the user to paint a mask in."""

import numpy as np
from napari.components import ViewerModel
from napari.layers import Labels

from gpureg.geometry import Volume
from napari_gpureg.layers.items import add_item

_BRUSH_SHARE = 1 / 10


def new_mask(viewer: ViewerModel, image: Volume, side: str) -> Labels:
    """An empty mask over an image, with a round brush that paints through the slices."""
    empty = Volume(np.zeros(image.grid.shape, np.uint8), image.grid)
    layer = add_item(viewer, empty, name=f"{side} mask", labels=True, opacity=0.35)
    layer.n_edit_dimensions = layer.ndim
    layer.brush_size = max(round(max(layer.data.shape) * _BRUSH_SHARE), 1)
    layer.mode = "paint"
    return layer
