"""The legend of the colours that lie over the slices."""

from typing import Any

from qtpy.QtCore import QRectF
from qtpy.QtGui import QPainter, QPalette
from qtpy.QtWidgets import QWidget

from gpureg.quality.pictures.comparisons import ColourScale
from napari_gpureg.live.annotations import colour_bar_height, paint_colour_bar
from napari_gpureg.live.display import Display

_EM = 11


class ColourBar(QWidget):
    def __init__(self, display: Display) -> None:
        super().__init__()
        self._display = display
        self.scale: ColourScale | None = None
        self.setFixedHeight(round(colour_bar_height(_EM)))
        self.hide()
        display.drawn.connect(self._follow)

    def paintEvent(self, event: Any) -> None:
        if self.scale is not None:
            painter, colour = QPainter(self), self.palette().color(QPalette.ColorRole.WindowText)
            paint_colour_bar(painter, QRectF(self.rect()), self.scale, _EM, colour)
            painter.end()

    def _follow(self) -> None:
        if (scale := self._display.frame.scale if self._display.frame else None) != self.scale:
            self.scale = scale
            self.setVisible(scale is not None)
            self.update()
