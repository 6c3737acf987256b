"""The 3D view: coarse volumes, or the shapes, fixed in green and moving in magenta.

Shapes that have no image are shown otherwise: the moving ones in the colours of their distance
from the fixed, and a fixed mesh as a pale veil.
"""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Layer, Points, Surface
from napari.utils import Colormap

from gpureg.geometry import Grid, Mesh, Shape
from napari_gpureg.layers.distance_colours import COLOURMAP, Distances
from napari_gpureg.layers.look import FIXED_COLOUR, MOVING_COLOUR
from napari_gpureg.layers.preview_layers import PreviewLayers
from napari_gpureg.layers.space import Space

_WORDS = {"fixed": "fixed", "moving": "warped"}
_COLOURS = {"fixed": FIXED_COLOUR, "moving": MOVING_COLOUR}
_COLOURMAPS = {"fixed": "green", "moving": "magenta"}
_MOST_POINTS = 5000
_VEIL_COLOUR, _VEIL_OPACITY = "#d8dce4", 0.16


@dataclass(frozen=True)
class Solid:
    """By side: values from 0 to 1 on `grid`, and shapes in fixed space."""

    space: Space
    grid: Grid
    volumes: dict[str, np.ndarray]
    shapes: dict[str, list[Shape]]
    distances: Distances | None = None


class SolidView:
    def __init__(self, viewer: ViewerModel) -> None:
        self._layers = PreviewLayers(viewer)
        self._shapes: dict[str, Shape] = {}
        self._hidden: list[Layer] = []
        self._is_coloured = False

    def show(self, solid: Solid, sources: Collection[Layer] = ()) -> None:
        """`sources` are the user's own layers, which are hidden while this stands for them."""
        if self._is_coloured != (solid.distances is not None):
            self.remove()
        self._is_coloured = solid.distances is not None
        self._hide(sources)
        names = [f"{_WORDS[side]} in 3D" for side in solid.volumes]
        for order, (name, side) in enumerate(zip(names, solid.volumes, strict=True)):
            self._show_volume(name, solid, side, is_lowest=order == 0)
        shown = {}
        # The veil is drawn last, or it would hide what is behind it.
        for side, shapes in sorted(solid.shapes.items(), reverse=self._is_coloured):
            for number, shape in enumerate(shapes, 1):
                shown[name := f"{_WORDS[side]} shape {number}"] = shape
                if self._shapes.get(name) is not shape or self._layers.get(name) is None:
                    self._show_shape(name, shape, solid, side, number - 1)
        self._shapes = shown
        self._layers.keep_only([*names, *shown])

    def remove(self) -> None:
        self._layers.keep_only([])
        self._shapes = {}
        self._hide(())

    def _hide(self, sources: Collection[Layer]) -> None:
        """Each only once, so that the user can show it again."""
        for layer in [layer for layer in self._hidden if layer not in sources]:
            self._hidden.remove(layer)
            layer.visible = True
        for layer in sources:
            if layer.visible and layer not in self._hidden:
                self._hidden.append(layer)
                layer.visible = False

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

    def _show_shape(self, name: str, shape: Shape, solid: Solid, side: str, index: int) -> None:
        vertices, layer = solid.space.shown(shape.vertices), self._layers.get(name)
        distances, colour = (
            solid.distances,
            _COLOURS[side] if solid.distances is None else _VEIL_COLOUR,
        )
        values = distances.by_shape[index] if distances and side == "moving" else None
        limits = 0.0, distances.longest if distances else 1.0
        data: Any
        options: dict[str, Any]
        if isinstance(shape, Mesh):
            kind, data = Surface, (vertices, shape.faces)
            options = {"colormap": Colormap([colour, colour], name=colour), "shading": "flat"}
            if values is not None:
                data, options["colormap"] = (*data, values), COLOURMAP
                options["contrast_limits"] = limits
            elif distances:
                options |= {"opacity": _VEIL_OPACITY, "shading": "none"}
        else:
            some = slice(None, None, len(vertices) // _MOST_POINTS + 1)
            kind, data = Points, vertices[some]
            options = {
                "face_color": colour if values is None else COLOURMAP.map(values[some] / limits[1]),
                "border_width": 0,
                "size": solid.grid.extent.max() / 150,
            }
        if not isinstance(layer, kind):
            self._layers.add(name, kind, data, **options)
            return
        layer.data = data
        for key in options.keys() & (
            {"contrast_limits", "face_color"} if values is not None else ()
        ):
            setattr(layer, key, options[key])
