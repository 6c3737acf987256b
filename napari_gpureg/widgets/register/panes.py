"""Axial, coronal and sagittal panes, linked by a crosshair."""

from typing import Any

import numpy as np
from qtpy.QtCore import QRectF, QSize, Qt, Signal
from qtpy.QtGui import QColor, QPainter
from qtpy.QtWidgets import QWidget

from napari_gpureg.layers.planes import PLANE_NAMES, shown_axes
from napari_gpureg.live import annotations
from napari_gpureg.live.canvas import Canvas
from napari_gpureg.live.display import Display
from napari_gpureg.live.frames import Target
from napari_gpureg.widgets.common import controls

_EM = 11
_WHEEL_NOTCH = 120


class Pane(QWidget):
    hovered = Signal(str, object)
    """The pane's name, and the point under the mouse in napari's world."""

    def __init__(self, axis: int, display: Display, canvas: Canvas) -> None:
        super().__init__()
        self.axis, self.name = axis, PLANE_NAMES[axis]
        self._display, self._canvas, self._wheel = display, canvas, 0
        self.setMouseTracking(True)
        self.setMinimumSize(90, 90)
        self.setCursor(Qt.CursorShape.CrossCursor)
        self.setStatusTip("Click to move the crosshair, scroll for slices, double-click to enlarge")
        display.restaged.connect(self._ask)
        display.drawn.connect(self.update)

    def sizeHint(self) -> QSize:
        return QSize(200, 190)

    def place(self) -> QRectF | None:
        """Where the slice lies in the pane."""
        scene = self._display.scene
        if scene is None or self.axis not in scene.extent.axes:
            return None
        return annotations.fitted(QRectF(self.rect()), scene.extent, self.axis, _EM)

    def paintEvent(self, event: Any) -> None:
        painter, frame = QPainter(self), self._display.frame
        painter.fillRect(self.rect(), QColor("black"))
        if frame is not None and (picture := frame.pictures.get(self.name)) is not None:
            area = QRectF(self.rect())
            annotations.paint_pane(painter, area, frame.extent, picture, _EM, frame.point)
        painter.end()

    def resizeEvent(self, event: Any) -> None:
        self._ask()

    def showEvent(self, event: Any) -> None:
        self._ask()

    def hideEvent(self, event: Any) -> None:
        self._display.targets.pop(self.name, None)

    def mousePressEvent(self, event: Any) -> None:
        self.mouseMoveEvent(event)

    def mouseMoveEvent(self, event: Any) -> None:
        place, scene = self.place(), self._display.scene
        if place is None or scene is None:
            return
        point, axes, mouse = np.array(self._display.point), shown_axes(self.axis), event.pos()
        shares = (
            (mouse.y() - place.top()) / place.height(),
            (mouse.x() - place.left()) / place.width(),
        )
        point[axes] = scene.extent.corner[axes] + scene.extent.grid.extent[axes] * shares
        self.hovered.emit(self.name, point)
        if event.buttons() & Qt.MouseButton.LeftButton:
            self._canvas.move_crosshair(point)

    def mouseDoubleClickEvent(self, event: Any) -> None:
        self._canvas.show_plane(self.axis)

    def wheelEvent(self, event: Any) -> None:
        self._wheel += event.angleDelta().y()
        notches = int(self._wheel / _WHEEL_NOTCH)
        self._wheel -= notches * _WHEEL_NOTCH
        if notches and (scene := self._display.scene) is not None:
            point = np.array(self._display.point)
            point[self.axis] -= notches * scene.extent.grid.spacing[self.axis]
            self._canvas.move_crosshair(point)

    def _ask(self) -> None:
        if self.isVisible() and (place := self.place()) is not None:
            pixels = max(place.width(), place.height()) * self.devicePixelRatioF()
            self._display.targets[self.name] = Target(self.axis, max(round(pixels), 2))
            self._display.redraw()


class Panes(QWidget):
    def __init__(self, display: Display, canvas: Canvas) -> None:
        super().__init__()
        self.panes = [Pane(axis, display, canvas) for axis in range(3)]
        self.setLayout(controls.row(*self.panes))
