"""The picture of the visible slice, as a layer on napari's canvas."""

from collections.abc import Collection, Iterable

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Layer

from napari_gpureg.layers.planes import Box, Extent, shown_axes
from napari_gpureg.layers.preview_layers import PreviewLayers

NAME = "registration view"


class SliceView:
    """Every slice of the layer is one buffer, which holds the slice that is on screen.

    So scrolling never computes on the GUI thread, and a new frame is one copy and one refresh.
    """

    def __init__(self, viewer: ViewerModel) -> None:
        self._layers = PreviewLayers(viewer)
        self._buffer = np.empty(0, np.uint8)
        self._placement: dict[str, tuple[float, ...]] = {}

    @property
    def layer(self) -> Image | None:
        return self._layers.get(NAME)

    def show(self, extent: Extent, axis: int, box: Box, pixels: np.ndarray) -> None:
        """`pixels` is RGBA, and covers `box` on the plane that cuts `axis`."""
        placement, layer = _placement(extent, axis, box, pixels.shape[:2]), self.layer
        if layer is not None and (placement, pixels.shape) == (self._placement, self._buffer.shape):
            self._buffer[:] = pixels
            layer.refresh(thumbnail=False, highlight=False, extent=False)
            return
        self._buffer, self._placement = pixels.copy(), placement
        data = self._buffer
        if extent.space.ndim == 3:
            shape = np.insert(data.shape, axis, extent.grid.shape[axis])
            data = np.broadcast_to(np.expand_dims(data, axis), shape.tolist())
        if layer is not None and layer.ndim == extent.space.ndim:
            layer.data, layer.scale, layer.translate = data, *placement.values()
            return
        self._layers.add(
            NAME, Image, data, rgb=True,
            projection_mode="none", interpolation2d="linear", blending="translucent_no_depth",
            **placement,
        )  # fmt: skip

    def cover(self, covered: Collection[Layer], kept: Iterable[Layer]) -> None:
        self._layers.place_between(NAME, covered, kept)

    def remove(self) -> None:
        self._layers.remove([NAME])


def _placement(
    extent: Extent, axis: int, box: Box, shape: tuple[int, ...]
) -> dict[str, tuple[float, ...]]:
    axes, scale = shown_axes(axis), extent.grid.spacing
    corner = extent.corner
    scale[axes], corner[axes] = box.size / shape, box.corner
    translate = corner + scale / 2
    ndim = extent.space.ndim
    return {"scale": tuple(scale[-ndim:].tolist()), "translate": tuple(translate[-ndim:].tolist())}
