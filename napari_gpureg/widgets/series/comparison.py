"""A series and its aligned twin in the viewer: going to a frame, and showing both side by side."""

from collections.abc import Mapping
from typing import Any, cast

from napari.components import ViewerModel
from napari.layers import Image, Layer

from gpureg.series.motion import FrameMotion
from napari_gpureg.widgets.series.film import Film


class Comparison:
    """Adds the layer `after`, which shares its contrast with `before`."""

    def __init__(
        self, viewer: ViewerModel, layer: Image, film: Film, frames: Mapping[int, FrameMotion]
    ) -> None:
        self._viewer, self.film = viewer, film
        if film.replacement is not None:
            place, colours = viewer.layers.index(layer), layer.colormap.model_dump()
            viewer.layers.remove(layer)
            layer = cast(Image, Layer.create(*film.replacement))
            layer.colormap = colours
            viewer.layers.insert(place, layer)
        self.before, self.after = layer, film.aligned(layer, frames)
        viewer.add_layer(self.after)
        for each in self.before, self.after:
            each.events.contrast_limits.connect(self._share_contrast)
        self._hidden: list[Layer] = []
        self._grid: dict[str, object] | None = None

    @property
    def is_open(self) -> bool:
        return all(layer in self._viewer.layers for layer in (self.before, self.after))

    @property
    def time(self) -> int:
        return self.film.time_at(self._index)

    def go_to(self, time: int) -> None:
        place = [self.film.index_of(time, self._index)] + [0] * (self.before.ndim - 1)
        self._viewer.dims.set_point(-self.before.ndim, self.before.data_to_world(place)[0])

    def set_side_by_side(self, is_on: bool) -> None:
        """napari's grid has a cell for each layer that is visible, so the others are hidden."""
        grid, pair = self._viewer.canvas.grid, (self.before, self.after)
        if is_on == (self._grid is not None):
            return
        if is_on:
            self._hidden = [it for it in self._viewer.layers if it.visible and it not in pair]
            self._grid = grid.model_dump()
        for layer in self._hidden:
            layer.visible = not is_on
        for layer in pair:
            layer.visible = layer.visible or is_on
            layer.name_overlay.visible = is_on
        grid.update({"shape": (1, 2), "stride": 1, "enabled": True} if is_on else self._grid)
        self._grid = self._grid if is_on else None
        if len(self._viewer.layers):
            self._viewer.fit_to_view()

    @property
    def _index(self) -> int:
        point = self._viewer.dims.point[-self.before.ndim :]
        if len(point) < self.before.ndim:
            return 0
        return min(max(round(self.before.world_to_data(point)[0]), 0), self.film.shape[0] - 1)

    def _share_contrast(self, event: Any) -> None:
        limits = event.source.contrast_limits
        for layer in self.before, self.after:
            if layer.contrast_limits != limits:
                layer.contrast_limits = limits
