"""Choosing one of the viewer's layers."""

from collections.abc import Callable

from napari.components import ViewerModel
from napari.layers import Layer
from qtpy.QtCore import Signal
from qtpy.QtWidgets import QComboBox, QSizePolicy, QWidget

from napari_gpureg.layers.items import is_volume


class LayerPicker(QComboBox):
    """Lists the layers that `accepts` lets through, after an entry `empty` for no layer.

    `layers.items` has the usual tests: `is_volume`, `is_shape` and `is_points`.
    """

    changed = Signal()

    def __init__(
        self,
        viewer: ViewerModel,
        accepts: Callable[[Layer], bool] = is_volume,
        empty: str = "none",
        parent: QWidget | None = None,
    ) -> None:
        super().__init__(parent)
        self._viewer, self._accepts, self._empty = viewer, accepts, empty
        self._listed: list[Layer | None] = [None]
        self._layer: Layer | None = None
        self.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.setMinimumContentsLength(6)
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Fixed)
        events = viewer.layers.events
        for event in events.inserted, events.removed, events.reordered, events.renamed:
            event.connect(self._refill)
        self._refill()
        self.currentIndexChanged.connect(self._take_choice)

    @property
    def layer(self) -> Layer | None:
        return self._layer

    @layer.setter
    def layer(self, layer: Layer | None) -> None:
        self.setCurrentIndex(self._index_of(layer))

    def _index_of(self, layer: Layer | None) -> int:
        # Compared with ==, since napari hands plugins proxies of its layers.
        return next((i for i, listed in enumerate(self._listed) if listed == layer), 0)

    def _refill(self) -> None:
        layers = [layer for layer in self._viewer.layers if self._accepts(layer)]
        self._listed = [None, *layers]
        self.blockSignals(True)
        self.clear()
        self.addItems([self._empty, *(layer.name for layer in layers)])
        self.setCurrentIndex(self._index_of(self._layer))
        self.blockSignals(False)
        self._take_choice()

    def _take_choice(self) -> None:
        layer = self._listed[self.currentIndex()]
        if layer != self._layer:
            self._layer = layer
            self.changed.emit()
