"""The layers that the plugin adds to show a run. They are the only layers that it changes."""

from collections.abc import Iterable
from typing import Any

from napari.components import ViewerModel
from napari.layers import Layer

from napari_gpureg.layers.items import PREVIEW


class PreviewLayers:
    def __init__(self, viewer: ViewerModel) -> None:
        self._viewer = viewer
        self._layers: dict[str, Layer] = {}

    def get(self, name: str) -> Any:
        """The layer, unless the user has deleted it."""
        layer = self._layers.get(name)
        return layer if layer is not None and layer in self._viewer.layers else None

    def add(self, name: str, kind: type[Layer], data: Any, **options: Any) -> Any:
        """Takes the place of a layer of that name, and leaves the user's selection as it is."""
        self.remove([name])
        layers = self._viewer.layers
        layer = self._layers[name] = kind(data, name=name, metadata={PREVIEW: True}, **options)
        selected = list(layers.selection)
        layers.append(layer)
        if selected:
            layers.selection.clear()
            layers.selection.update(selected)
        return layer

    def place_above(self, name: str, covered: Iterable[Layer]) -> None:
        """Masks and landmarks that were added later stay on top."""
        layers, layer = self._viewer.layers, self.get(name)
        indices = [layers.index(other) for other in covered if other in layers]
        if layer is not None and indices and layers.index(layer) != max(indices) + 1:
            selected = list(layers.selection)
            layers.move(layers.index(layer), max(indices) + 1)
            layers.selection.clear()
            layers.selection.update(selected)

    def remove(self, names: Iterable[str]) -> None:
        for name in list(names):
            if (layer := self.get(name)) is not None:
                self._viewer.layers.remove(layer)
            self._layers.pop(name, None)

    def keep_only(self, names: Iterable[str]) -> None:
        self.remove(self._layers.keys() - set(names))
