"""The layers that the plugin adds to show a run. They are the only layers that it changes."""

from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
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
        # napari warns of millimetres beside plain pixels, and we count a pixel as a millimetre.
        if not layers or any(other.units[-1].is_compatible_with("mm") for other in layers):
            layer.units = ("mm",) * layer.ndim
        with self._keeping_selection():
            layers.append(layer)
        return layer

    def place_between(self, name: str, covered: Collection[Layer], kept: Iterable[Layer]) -> None:
        """Above all of `covered` and under all of `kept`. Other layers keep their side of it."""
        layers, layer = self._viewer.layers, self.get(name)
        if layer is None:
            return
        for other in [each for each in layers if each in covered]:
            if layers.index(other) > layers.index(layer):
                with self._keeping_selection():
                    layers.move(layers.index(other), layers.index(layer))
        for other in kept:
            if other in layers and layers.index(other) < layers.index(layer):
                with self._keeping_selection():
                    layers.move(layers.index(other), len(layers))

    def remove(self, names: Iterable[str]) -> None:
        for name in list(names):
            if (layer := self.get(name)) is not None:
                self._viewer.layers.remove(layer)
            self._layers.pop(name, None)

    def keep_only(self, names: Iterable[str]) -> None:
        self.remove(self._layers.keys() - set(names))

    @contextmanager
    def _keeping_selection(self) -> Iterator[None]:
        selection = self._viewer.layers.selection
        selected = set(selection)
        yield
        if selected and selected != set(selection):
            selection.clear()
            selection.update(selected)
