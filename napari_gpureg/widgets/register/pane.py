"""One slice under the mouse: it moves the crosshair, pans, zooms, or hands the mouse to a tool."""

from typing import Any

import numpy as np
from qtpy.QtCore import QPointF, QRectF, Qt, Signal
from qtpy.QtGui import QColor, QPainter
from qtpy.QtWidgets import QSizePolicy, QWidget

from gpureg.geometry.affines import apply_affine
from napari_gpureg.layers.planes import PLANE_NAMES, Box, Extent, shown_axes
from napari_gpureg.live import annotations
from napari_gpureg.live.canvas import Canvas
from napari_gpureg.live.display import Display
from napari_gpureg.live.frames import Target
from napari_gpureg.live.pointer import Mouse, Pointer, paint_marks

_EM = 12
_WHEEL_NOTCH = 120
_ZOOM_A_NOTCH, _ZOOM_A_PIXEL = 1.25, 1.01
_BUTTON, _KEY = Qt.MouseButton, Qt.KeyboardModifier
_HELP = (
    "Click: crosshair. Wheel: slices. Ctrl+wheel or right drag: zoom. "
    "Shift+drag or middle drag: pan. Double-click: fill the window."
)


class Pane(QWidget):
    """With a `side` it shows that image alone; without, the comparison."""

    hovered = Signal(str, object)
    """The pane's name, and the point under the mouse in napari's world."""
    enlarged = Signal(object)

    def __init__(self, axis: int, side: str, display: Display, canvas: Canvas) -> None:
        super().__init__()
        self.axis, self.side, self.name = axis, side, f"{PLANE_NAMES[axis]} {side}".strip()
        self._display, self._canvas, self._viewport = display, canvas, canvas.viewport
        self._wheel, self._gesture, self._last, self._anchor = 0, "", QPointF(), np.zeros(3)
        self._crosshair = display.point
        self._tool: Mouse | None = None
        self.setMouseTracking(True)
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
        self.setAttribute(Qt.WidgetAttribute.WA_OpaquePaintEvent)
        self.setContextMenuPolicy(Qt.ContextMenuPolicy.PreventContextMenu)
        self.setFocusPolicy(Qt.FocusPolicy.ClickFocus)
        self.setCursor(Qt.CursorShape.CrossCursor)
        self.setStatusTip(_HELP)
        self._viewport.changed.connect(self._ask)
        display.drawn.connect(self.update)
        display.marked.connect(self.update)

    @property
    def title(self) -> str:
        return annotations.title_of(self._extent, self.axis, self.side) or "Comparison"

    @property
    def box(self) -> Box:
        return self._viewport.box(self.axis, self.height(), self.width())

    def pixel_of(self, point: np.ndarray) -> QPointF:
        """Where a RAS point of fixed space lies in the pane."""
        return QPointF(*self._pixels(np.asarray(point, float)[np.newaxis])[0].tolist())

    def paintEvent(self, event: Any) -> None:
        painter, display, area = QPainter(self), self._display, QRectF(self.rect())
        painter.fillRect(area, QColor("black"))
        if (frame := display.frame) and (picture := frame.pictures.get(self.name)):
            annotations.paint_pane(
                painter, area, self.box, frame.extent, picture, _EM, self.title, display.point
            )
            paint_marks(painter, display.marks, self._pixels, self._depths, self.side)
        painter.end()

    def enterEvent(self, event: Any) -> None:
        self._display.lead_axis = self.axis

    def resizeEvent(self, event: Any) -> None:
        self._ask()

    def showEvent(self, event: Any) -> None:
        self._ask()

    def hideEvent(self, event: Any) -> None:
        self._display.targets.pop(self.name, None)

    def mousePressEvent(self, event: Any) -> None:
        if self._display.scene is None or self._gesture:
            return
        mouse, button = self._display.mouse, event.button()
        self._last = QPointF(event.pos())
        self._anchor, self._crosshair = self._world(self._last), self._display.point
        if button == _BUTTON.LeftButton and mouse and mouse.press(self._pointer(event)):
            self._gesture, self._tool = "tool", mouse
        elif button == _BUTTON.RightButton:
            self._gesture = "zoom"
        elif button == _BUTTON.MiddleButton or event.modifiers() & _KEY.ShiftModifier:
            self._gesture = "pan"
        else:
            self._gesture = "crosshair"
            self._canvas.move_crosshair(self._anchor, reveal=False)

    def mouseMoveEvent(self, event: Any) -> None:
        if self._display.scene is None:
            return
        place, viewport = QPointF(event.pos()), self._viewport
        point, rise, self._last = self._world(place), self._last.y() - place.y(), place
        if self._tool is not None:
            self._tool.drag(self._pointer(event))
        elif self._gesture == "crosshair":
            self._canvas.move_crosshair(point, reveal=False)
        elif self._gesture == "pan":
            viewport.look_at(viewport.centre + self._anchor - point)
        elif self._gesture == "zoom":
            viewport.zoom_about(self._anchor, _ZOOM_A_PIXEL**rise)
        elif self._display.mouse is not None:
            self._display.mouse.hover(self._pointer(event))
        self.hovered.emit(self.name, point)

    def mouseReleaseEvent(self, event: Any) -> None:
        if event.buttons() == _BUTTON.NoButton:
            tool, self._tool, self._gesture = self._tool, None, ""
            if tool is not None and self._display.scene is not None:
                tool.release(self._pointer(event))

    def mouseDoubleClickEvent(self, event: Any) -> None:
        if self._display.mouse is None and event.button() == _BUTTON.LeftButton:
            # Its first click was not meant for the crosshair.
            self._canvas.move_crosshair(np.array(self._crosshair), reveal=False)
            self.enlarged.emit(self)
        else:
            self.mousePressEvent(event)

    def wheelEvent(self, event: Any) -> None:
        if self._display.scene is None:
            return
        turn = event.angleDelta().y()
        if self._extent.space.ndim == 2 or event.modifiers() & _KEY.ControlModifier:
            factor = _ZOOM_A_NOTCH ** (turn / _WHEEL_NOTCH)
            self._viewport.zoom_about(self._world(event.position()), factor)
            return
        notches = int((self._wheel + turn) / _WHEEL_NOTCH)
        self._wheel += turn - notches * _WHEEL_NOTCH
        if notches:
            point = np.array(self._display.point)
            point[self.axis] -= notches * self._extent.grid.spacing[self.axis]
            self._canvas.move_crosshair(point, reveal=False)

    @property
    def _extent(self) -> Extent:
        assert self._display.scene is not None
        return self._display.scene.extent

    def _world(self, place: QPointF) -> np.ndarray:
        point, offset = np.array(self._display.point), np.array([place.y(), place.x()])
        point[shown_axes(self.axis)] = self.box.corner + offset / self._viewport.zoom
        return point

    def _pixels(self, points: np.ndarray) -> np.ndarray:
        world = apply_affine(self._extent.space.from_ras, points)[:, shown_axes(self.axis)]
        return ((world - self.box.corner) * self._viewport.zoom)[:, ::-1]

    def _depths(self, points: np.ndarray) -> np.ndarray:
        depths = apply_affine(self._extent.space.from_ras, points)[:, self.axis]
        return (depths - self._display.point[self.axis]) / self._extent.grid.spacing[self.axis]

    def _pointer(self, event: Any) -> Pointer:
        to_ras, keys = self._extent.space.to_ras, event.modifiers()
        return Pointer(
            apply_affine(to_ras, self._world(QPointF(event.pos()))),
            to_ras[:3, self.axis],
            1 / self._viewport.zoom,
            self.side or "fixed",
            shift=bool(keys & _KEY.ShiftModifier),
            control=bool(keys & _KEY.ControlModifier),
        )

    def _ask(self) -> None:
        if self.isVisible():
            pixels = max(round(max(self.width(), self.height()) * self.devicePixelRatioF()), 2)
            self._display.targets[self.name] = Target(self.axis, pixels, self.box, self.side)
            self._display.redraw()
            self.update()
