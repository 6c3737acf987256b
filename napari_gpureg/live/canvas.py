"""Keeps napari's own canvas and the display in step."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image
from qtpy.QtCore import QObject, Qt, Signal

from napari_gpureg.layers.letters import show_letters
from napari_gpureg.layers.planes import Extent, shown_axes
from napari_gpureg.layers.slice_view import SliceView
from napari_gpureg.layers.solid_view import SolidView
from napari_gpureg.live.display import Display
from napari_gpureg.live.frames import Picture, Target, as_array
from napari_gpureg.live.setup import Setup

CANVAS = "canvas"
_FEWEST_PIXELS, _MOST_PIXELS = 640, 2048
_THREE_QUARTER_VIEW = {"view_direction": (0.45, 0.6, -0.65), "up_direction": (-1, 0, 0)}


class Canvas(QObject):
    """The crosshair is where napari's sliders stand, so the panes and the canvas cannot part."""

    turned = Signal()
    """The canvas shows another plane, or has gone between 2D and 3D."""

    def __init__(self, viewer: ViewerModel, display: Display, setup: Setup) -> None:
        super().__init__(display)
        self.slices, self._solids = SliceView(viewer), SolidView(viewer)
        self._viewer, self._display, self._setup = viewer, display, setup
        self._framed: Extent | None = None
        self._needs_framing = self._needs_covering = self._is_holding = False
        dims = viewer.dims.events
        self._connections = [
            (dims.point, self._follow_sliders),
            (dims.order, self._turn),
            (dims.ndisplay, self._turn),
            (viewer.scene.camera.events.orientation, self._show_letters),
        ]
        for event, action in self._connections:
            # First, so that napari never renders the slice's layer as a volume.
            event.connect(action, position="first")
        display.restaged.connect(self._restage)
        # Queued, since napari may be in the middle of removing layers itself.
        display.restaged.connect(self._tidy, Qt.ConnectionType.QueuedConnection)
        display.drawn.connect(self._show)

    @property
    def axis(self) -> int | None:
        """The axis that the canvas cuts; `None` in 3D, or when it shows time."""
        dims = self._viewer.dims
        hidden = set(range(3)) - {axis - (dims.ndim - 3) for axis in dims.displayed}
        return hidden.pop() if dims.ndisplay == 2 and len(hidden) == 1 else None

    def show_plane(self, axis: int | None) -> None:
        """`None` is the 3D view."""
        dims, leading = self._viewer.dims, self._viewer.dims.ndim - 3
        if leading < 0:
            return
        cut = axis or 0
        with self._holding_crosshair():
            dims.order = (*range(leading), *(leading + each for each in (cut, *shown_axes(cut))))
            dims.ndisplay = 3 if axis is None else 2
            if self._extent is not None:
                self._frame(self._extent)
            if axis is None:
                self._viewer.scene.camera.set_view_direction(**_THREE_QUARTER_VIEW)

    def show_picture(self, extent: Extent, picture: Picture) -> None:
        with self._holding_crosshair():
            self._solids.remove()
            is_new = self.slices.layer is None
            self.slices.show(extent, picture.axis, as_array(picture.image))
            if self._needs_covering or is_new:
                self._cover()

    def move_crosshair(self, point: np.ndarray) -> None:
        dims, extent = self._viewer.dims, self._extent
        if extent is not None:
            count, spacing = min(extent.space.ndim, dims.ndim), extent.grid.spacing
            steps = np.round((np.clip(point, extent.first, extent.last) - extent.first) / spacing)
            dims.point = (*dims.point[:-count], *(extent.first + steps * spacing)[-count:].tolist())

    def close(self) -> None:
        for event, action in self._connections:
            event.disconnect(action)
        self._tidy()

    @property
    def _extent(self) -> Extent | None:
        return self._display.scene.extent if self._display.scene else None

    @contextmanager
    def _holding_crosshair(self) -> Iterator[None]:
        """napari moves its sliders when a layer changes its size, and on going into 3D."""
        dims = self._viewer.dims
        point, self._is_holding = dims.point, True
        try:
            yield
            if len(point) == dims.ndim and point != dims.point:
                dims.point = point
        finally:
            self._is_holding = False

    def _follow_sliders(self) -> None:
        if not self._is_holding:
            self._aim()

    def _restage(self) -> None:
        extent, before = self._extent, self._framed
        self._framed = extent
        if extent is not None and (before is None or before.grid != extent.grid):
            self._needs_framing = True
            self.move_crosshair((extent.first + extent.last) / 2)
        self._needs_covering = True
        self._aim()
        self._show_letters()

    def _tidy(self) -> None:
        if self._extent is None:
            self.slices.remove()
            self._solids.remove()

    def _turn(self) -> None:
        if self._viewer.dims.ndisplay == 3 and self.slices.layer is not None:
            self.slices.layer.visible = False
        self._aim()
        self._show_letters()
        self.turned.emit()

    def _aim(self) -> None:
        display, extent, axis = self._display, self._extent, self.axis
        if extent is None:
            return
        if not self._is_holding:
            given = tuple(self._viewer.dims.point)[-extent.space.ndim :]
            display.point = (*extent.first[: 3 - len(given)].tolist(), *given)
        display.wants_solid = self._viewer.dims.ndisplay == 3 and extent.space.ndim == 3
        display.targets.pop(CANVAS, None)
        if axis is not None:
            pixels = min(max(extent.native_pixels(axis), _FEWEST_PIXELS), _MOST_PIXELS)
            display.targets[CANVAS] = Target(axis, pixels)
        display.redraw()

    def _show_letters(self) -> None:
        show_letters(self._viewer, self._extent)

    def _show(self) -> None:
        if (frame := self._display.frame) is None:
            return
        if frame.solid is not None and self._display.wants_solid:
            with self._holding_crosshair():
                self.slices.remove()
                self._solids.show(frame.solid)
        elif (picture := frame.pictures.get(CANVAS)) is not None and picture.axis == self.axis:
            self.show_picture(frame.extent, picture)
        if self._needs_framing:
            self._needs_framing = False
            self.move_crosshair((frame.extent.first + frame.extent.last) / 2)
            self._frame(frame.extent)

    def _cover(self) -> None:
        self._needs_covering = False
        choices = self._setup.choices
        main = [layer for field, layer in choices.things() if field == "main"]
        images = [layer for _, layer in choices.things() if isinstance(layer, Image)]
        self.slices.cover([*main, *images])

    def _frame(self, extent: Extent) -> None:
        """On the fixed image alone, since the moving one may be far away."""
        dims, camera = self._viewer.dims, self._viewer.scene.camera
        axes = [axis - (dims.ndim - 3) for axis in dims.displayed]
        if min(axes) >= 0:
            size = extent.grid.extent[axes] if len(axes) == 2 else extent.grid.extent.max()
            camera.center = (0.0, *((extent.first + extent.last) / 2)[axes].tolist())[-3:]
            camera.zoom = 0.88 * float(np.min(np.divide(self._viewer.canvas.size, size)))
