"""The 3D view: coarse volumes, or the shapes, fixed in green and moving in magenta."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Points, Surface
from napari.utils import Colormap

from gpureg.geometry import Grid, Mesh, Shape
from napari_gpureg.layers.look import FIXED_COLOUR, MOVING_COLOUR
from napari_gpureg.layers.preview_layers import PreviewLayers
from napari_gpureg.layers.space import Space

_WORDS = {"fixed": "fixed", "moving": "warped"}
_COLOURS = {"fixed": FIXED_COLOUR, "moving": MOVING_COLOUR}
_COLOURMAPS = {"fixed": "green", "moving": "magenta"}
_MOST_POINTS = 5000


@dataclass(frozen=True)
class Solid:
    """By side: values from 0 to 1 on `grid`, and shapes in fixed space."""

    space: Space
    grid: Grid
    volumes: dict[str, np.ndarray]
    shapes: dict[str, list[Shape]]


class SolidView:
    def __init__(self, viewer: ViewerModel) -> None:
        self._layers = PreviewLayers(viewer)
        self._shapes: dict[str, Shape] = {}

    def show(self, solid: Solid) -> None:
        names = [f"{_WORDS[side]} in 3D" for side in solid.volumes]
        for order, (name, side) in enumerate(zip(names, solid.volumes, strict=True)):
            self._show_volume(name, solid, side, is_lowest=order == 0)
        shown = {}
        for side, shapes in solid.shapes.items():
            for number, shape in enumerate(shapes, 1):
                shown[name := f"{_WORDS[side]} shape {number}"] = shape
                if self._shapes.get(name) is not shape or self._layers.get(name) is None:
                    self._show_shape(name, shape, solid, _COLOURS[side])
        self._shapes = shown
        self._layers.keep_only([*names, *shown])

    def remove(self) -> None:
        self._layers.keep_only([])
        self._shapes = {}

    def _show_volume(self, name: str, solid: Solid, side: str, is_lowest: bool) -> None:
        values, layer = solid.volumes[side], self._layers.get(name)
        if layer is not None and layer.data.shape == values.shape:
            layer.data[:] = values
            layer.refresh(thumbnail=False, highlight=False, extent=False)
        else:
            layer = self._layers.add(
                name, Image, values, rgb=False, contrast_limits=(0, 1),
                rendering="attenuated_mip", attenuation=0.5, **solid.space.placement(solid.grid),
            )  # fmt: skip
        style = {
            "blending": "translucent_no_depth" if is_lowest else "additive",
            "colormap": _COLOURMAPS[side] if len(solid.volumes) > 1 else "gray",
        }
        if (layer.blending, layer.colormap.name) != tuple(style.values()):
            layer.blending, layer.colormap = style.values()

    def _show_shape(self, name: str, shape: Shape, solid: Solid, colour: str) -> None:
        vertices, layer = solid.space.shown(shape.vertices), self._layers.get(name)
        data: Any
        if isinstance(shape, Mesh):
            kind, data = Surface, (vertices, shape.faces)
            options = {"colormap": Colormap([colour, colour], name=colour), "shading": "flat"}
        else:
            kind, data = Points, vertices[:: len(vertices) // _MOST_POINTS + 1]
            options = {
                "face_color": colour,
                "border_width": 0,
                "size": solid.grid.extent.max() / 150,
            }
        if isinstance(layer, kind):
            layer.data = data
        else:
            self._layers.add(name, kind, data, **options)
