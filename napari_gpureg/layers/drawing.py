"""New layers for the user to paint a mask or place landmarks in."""

import numpy as np
from napari.components import ViewerModel
from napari.layers import Labels, Layer, Points

from gpureg.geometry import Volume
from napari_gpureg.layers.items import add_item
from napari_gpureg.layers.look import FIXED_COLOUR, MOVING_COLOUR

_COLOURS = {"fixed": FIXED_COLOUR, "moving": MOVING_COLOUR}
_BRUSH_SHARE, _POINT_SHARE = 1 / 10, 1 / 50


def new_mask(viewer: ViewerModel, image: Volume, side: str) -> Labels:
    """An empty mask over an image, with a round brush that paints through the slices."""
    empty = Volume(np.zeros(image.grid.shape, np.uint8), image.grid)
    layer = add_item(viewer, empty, name=f"{side} mask", labels=True, opacity=0.35)
    layer.n_edit_dimensions = layer.ndim
    layer.brush_size = max(round(max(layer.data.shape) * _BRUSH_SHARE), 1)
    layer.mode = "paint"
    return layer


def new_landmarks(viewer: ViewerModel, image: Layer, side: str) -> Points:
    """Points that are numbered as they are placed, since they pair up by their order."""
    ndim = min(image.ndim, 3)
    size = float(np.ptp(image.extent.world, axis=0)[-ndim:].max()) * _POINT_SHARE
    layer = viewer.add_points(
        ndim=ndim,
        name=f"{side} landmarks",
        units=image.units[-ndim:],
        size=size,
        face_color=_COLOURS[side],
        features={"label": np.array([], object)},
        text={"string": "{label}", "color": _COLOURS[side], "anchor": "upper_left", "size": 9},
    )

    def renumber() -> None:
        layer.features = {"label": np.array([str(i + 1) for i in range(len(layer.data))], object)}

    layer.events.data.connect(lambda event: renumber())
    layer.mode = "add"
    return layer
