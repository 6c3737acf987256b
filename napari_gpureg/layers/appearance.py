"""How a layer looks, as plain values that saved work can hold."""

from contextlib import suppress
from typing import Any

import numpy as np
from napari.layers import Layer, Points

_PROPERTIES = (
    "visible", "opacity", "blending", "gamma", "contrast_limits", "contour",
    "face_color", "border_color", "edge_color", "edge_width",
)  # fmt: skip
# Beyond this, a colour for each point or segment would swell the file's JSON.
_MOST_ROWS = 1000


def appearance_of(layer: Layer) -> dict[str, Any]:
    values = {name: getattr(layer, name) for name in _PROPERTIES if hasattr(layer, name)}
    if isinstance(layer, Points):
        values["size"] = layer.size * layer.scale[-1]
    elif hasattr(layer, "gamma"):
        values["colormap"] = layer.colormap.name
    arrays = {name: np.asarray(value) for name, value in values.items()}
    return {
        name: (array[0] if array.ndim and len(array) > _MOST_ROWS else array).tolist()
        for name, array in arrays.items()
        if array.size
    }


def restore_appearance(layer: Layer, saved: object) -> None:
    """From a file: whatever is unknown, or does not suit the layer, is left as it is."""
    for name, value in saved.items() if isinstance(saved, dict) else ():
        if name in (*_PROPERTIES, "size", "colormap") and hasattr(layer, name):
            with suppress(LookupError, TypeError, ValueError):
                value = np.divide(value, layer.scale[-1]) if name == "size" else value
                setattr(layer, name, value)
    if isinstance(layer, Points) and len(layer.data):
        layer.current_size = float(layer.size[-1])
        layer.current_face_color = layer.face_color[-1]
