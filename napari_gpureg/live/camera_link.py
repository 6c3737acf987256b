"""Keeps napari's camera and the panes' viewport looking at the same place."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from napari.components import ViewerModel
from qtpy.QtCore import QObject, QTimer, Signal

from napari_gpureg.live.display import Display
from napari_gpureg.live.viewport import Viewport


class CameraLink(QObject):
    """It holds while the canvas shows a plane; in 3D the camera is free."""

    moved = Signal()

    def __init__(self, viewer: ViewerModel, viewport: Viewport, display: Display) -> None:
        super().__init__(viewport)
        self._viewer, self._viewport, self._display = viewer, viewport, display
        self._camera, self._is_held = viewer.scene.camera, False
        self._led: list[int] | None = None
        self._settling = QTimer(self)
        self._settling.setSingleShot(True)
        self._settling.timeout.connect(self.lead)
        self._connections = [
            (self._camera.events.zoom, self._follow),
            (self._camera.events.center, self._follow),
            (viewer.canvas.events.size, self.settle),
            (viewer.dims.events.order, self.settle),
            (viewer.dims.events.ndisplay, self.settle),
        ]
        for event, action in self._connections:
            event.connect(action, position="first")
        viewport.changed.connect(self.lead)

    @contextmanager
    def held(self) -> Iterator[None]:
        """Meanwhile neither follows the other."""
        before, self._is_held = self._is_held, True
        try:
            yield
        finally:
            self._is_held = before

    def settle(self) -> None:
        """napari moves its camera when the canvas is resized or turned; undo that afterwards."""
        self._settling.start(0)

    def lead(self) -> None:
        """Point the camera where the panes look."""
        self._led = axes = self._axes
        if axes is not None and not self._is_held:
            with self.held():
                self._camera.center = (0.0, *self._viewport.centre[axes].tolist())
                self._camera.zoom = self._viewport.zoom
        self.moved.emit()

    def close(self) -> None:
        self._settling.stop()
        for event, action in self._connections:
            event.disconnect(action)

    @property
    def _axes(self) -> list[int] | None:
        """Those that run down and across the canvas, if it shows a plane of the scene."""
        dims = self._viewer.dims
        axes = [axis - (dims.ndim - 3) for axis in dims.displayed]
        return axes if self._display.scene and len(axes) == 2 and min(axes) >= 0 else None

    def _follow(self) -> None:
        axes, viewport = self._axes, self._viewport
        # On a turn napari resets its camera before anyone else hears of it.
        if axes is None or axes != self._led or self._is_held or self._settling.isActive():
            return
        centre = viewport.centre.copy()
        centre[axes] = self._camera.center[-2:]
        pixels_moved = np.abs(centre - viewport.centre).max() * viewport.zoom
        if pixels_moved > 0.5 or abs(self._camera.zoom / viewport.zoom - 1) > 0.01:
            with self.held():
                viewport.look_at(centre, self._camera.zoom)
