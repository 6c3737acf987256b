"""Ticking several of the viewer's images."""

from napari.components import ViewerModel
from napari.layers import Image, Layer
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QListWidget, QListWidgetItem

from napari_gpureg.layers.items import is_volume

_VISIBLE_ROWS = 4


class MapList(QListWidget):
    """Every image layer, oldest first, each with a tick box."""

    def __init__(self, viewer: ViewerModel) -> None:
        super().__init__()
        self._viewer = viewer
        self._listed: list[Layer] = []
        self.setFixedHeight(_VISIBLE_ROWS * (self.fontMetrics().height() + 6))
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setSelectionMode(QListWidget.SelectionMode.NoSelection)
        events = viewer.layers.events
        for event in events.inserted, events.removed, events.reordered, events.renamed:
            event.connect(self._refill)
        self._refill()

    @property
    def ticked(self) -> list[Layer]:
        rows = zip(self._listed, self._rows(), strict=True)
        return [layer for layer, row in rows if row.checkState() == Qt.CheckState.Checked]

    @ticked.setter
    def ticked(self, layers: list[Layer]) -> None:
        for layer, row in zip(self._listed, self._rows(), strict=True):
            row.setCheckState(Qt.CheckState.Checked if layer in layers else Qt.CheckState.Unchecked)

    def _rows(self) -> list[QListWidgetItem]:
        return [row for index in range(self.count()) if (row := self.item(index)) is not None]

    def _refill(self) -> None:
        ticked, layers = self.ticked, self._viewer.layers
        self._listed = [layer for layer in layers if isinstance(layer, Image) and is_volume(layer)]
        self.clear()
        self.addItems([layer.name for layer in self._listed])
        self.ticked = ticked
