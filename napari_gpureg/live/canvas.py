"""Keeps napari's own canvas and the display in step."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image
from qtpy.QtCore import QObject, Qt, QTimer, Signal

from gpureg.geometry.affines import apply_affine
from napari_gpureg.layers import shading
from napari_gpureg.layers.letters import show_letters
from napari_gpureg.layers.planes import Box, Extent, shown_axes
from napari_gpureg.layers.slice_view import SliceView
from napari_gpureg.layers.solid_view import SolidView
from napari_gpureg.layers.stacking import under_and_over
from napari_gpureg.live.camera_link import CameraLink
from napari_gpureg.live.display import Display
from napari_gpureg.live.frames import CANVAS, Picture, Target, as_array
from napari_gpureg.live.setup import Setup
from napari_gpureg.live.viewport import Viewport

_MOST_PIXELS, _PIXEL_STEP, _WHOLE_UP_TO = 2048, 32, 1.5
_THREE_QUARTER_VIEW = {"view_direction": (0.45, 0.6, -0.65), "up_direction": (-1, 0, 0)}


class Canvas(QObject):
    """The crosshair is where napari's sliders stand, so the panes and the canvas cannot part."""

    turned = Signal()
    """The canvas shows another plane, or has gone between 2D and 3D."""

    def __init__(self, viewer: ViewerModel, display: Display, setup: Setup) -> None:
        super().__init__(display)
        self.slices, self._solids = SliceView(viewer), SolidView(viewer)
        self._viewer, self._display, self._setup = viewer, display, setup
        self.viewport = Viewport(self)
        self.camera = CameraLink(viewer, self.viewport, display)
        self._framed: Extent | None = None
        self._covered_for: tuple[object, ...] = ()
        self._needs_centring = self._is_holding = False
        self.is_seen = True
        self._shaded: list[Image] = []
        dims, camera = viewer.dims.events, viewer.scene.camera.events
        self._connections = [
            (dims.point, self._follow_sliders),
            (dims.order, self._turn),
            (dims.ndisplay, self._turn),
            (camera.orientation, self._show_letters),
        ]
        for event, action in self._connections:
            # First, so that napari never renders the slice's layer as a volume.
            event.connect(action, position="first")
        display.restaged.connect(self._restage)
        # Queued, since napari may be in the middle of removing layers itself.
        display.restaged.connect(self._tidy, Qt.ConnectionType.QueuedConnection)
        display.drawn.connect(self._show)
        self.camera.moved.connect(self._aim)
        setup.chosen.connect(self._watch_shading)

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
            if axis is None and self._extent is not None:
                self._frame_solid(self._extent)
        self.camera.lead()

    def show_picture(self, extent: Extent, picture: Picture) -> None:
        with self._holding_crosshair(), self.camera.held():
            self._solids.remove()
            self.slices.show(extent, picture.axis, picture.box, as_array(picture.image))
            self._cover()

    def move_crosshair(self, point: np.ndarray, reveal: bool = True) -> None:
        """To the voxel nearest a point of napari's world; `reveal` pans it into view."""
        dims, extent = self._viewer.dims, self._extent
        if extent is not None:
            count, spacing = min(extent.space.ndim, dims.ndim), extent.grid.spacing
            point = np.array((0.0, *point)[-3:])
            steps = np.round((np.clip(point, extent.first, extent.last) - extent.first) / spacing)
            dims.point = (*dims.point[:-count], *(extent.first + steps * spacing)[-count:].tolist())
            if reveal:
                self.viewport.reveal(np.array(self._display.point), list(range(3))[-count:])

    def go_to(self, point: np.ndarray) -> None:
        """Put the crosshair on a RAS point of fixed space."""
        if self._extent is not None:
            self.move_crosshair(apply_affine(self._extent.space.from_ras, point))

    def fit(self) -> None:
        """Frame the fixed image's foreground, since the moving one may be far away."""
        if (scene := self._display.scene) is not None:
            self.viewport.frame(scene.extent, *scene.foreground())
            if self._display.wants_solid:
                self._frame_solid(scene.extent)

    def set_seen(self, is_seen: bool) -> None:
        """Nothing is drawn for a canvas that the panes have put away."""
        self.is_seen = is_seen
        self._aim()

    def target(self, width: float | None = None) -> Target | None:
        """The slice for a canvas this many pixels wide: all of it, unless much is out of view."""
        extent, axis, (rows, columns) = self._extent, self.axis, self._viewer.canvas.size
        if extent is None or axis is None:
            return None
        whole, side = extent.box(axis), max(rows, columns, 1)
        box: Box | None = self.viewport.box(axis, side, side)
        if whole.size.max() * self.viewport.zoom <= _WHOLE_UP_TO * side:
            box = None
        pixels = (
            (box or whole).size.max() * self.viewport.zoom * (width or columns) / max(columns, 1)
        )
        return Target(axis, min(_PIXEL_STEP * (int(pixels) // _PIXEL_STEP + 1), _MOST_PIXELS), box)

    def close(self) -> None:
        for event, action in self._connections:
            event.disconnect(action)
        self.camera.close()
        self._watch_shading()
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
            self._needs_centring = True
            self.fit()
            self.move_crosshair(self.viewport.centre, reveal=False)
            self.camera.settle()
            if self._has_shapes_alone and extent.space.ndim == 3:
                # Later, since napari may be in the middle of adding the layer.
                QTimer.singleShot(0, self._open_solid)
        self._aim()
        self._show_letters()

    @property
    def _has_shapes_alone(self) -> bool:
        return (scene := self._display.scene) is not None and scene.volumes is None

    def _open_solid(self) -> None:
        if self._has_shapes_alone:
            self.show_plane(None)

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
        display, extent = self._display, self._extent
        if extent is None:
            return
        if not self._is_holding:
            given = tuple(self._viewer.dims.point)[-extent.space.ndim :]
            display.point = (*extent.first[: 3 - len(given)].tolist(), *given)
        is_solid = self._viewer.dims.ndisplay == 3 and extent.space.ndim == 3
        display.wants_solid = is_solid and self.is_seen
        display.targets.pop(CANVAS, None)
        if self.is_seen and (target := self.target()) is not None:
            display.targets[CANVAS] = target
        display.redraw()

    def _show_letters(self) -> None:
        show_letters(self._viewer, self._extent)

    def _show(self) -> None:
        if (frame := self._display.frame) is None:
            return
        if frame.solid is not None and self._display.wants_solid:
            with self._holding_crosshair():
                self.slices.remove()
                things = self._setup.choices.things() if frame.solid.distances else ()
                sources = [layer for field, layer in things if field in ("main", "shapes")]
                self._solids.show(frame.solid, sources)
        elif (picture := frame.pictures.get(CANVAS)) is not None and picture.axis == self.axis:
            self.show_picture(frame.extent, picture)
        if self._needs_centring:
            # Only now are napari's sliders sure to reach that far.
            self._needs_centring = False
            self.move_crosshair(self.viewport.centre, reveal=False)
            self.camera.lead()

    def _cover(self) -> None:
        """Whenever something new is on show, hide the layers that would pass for it."""
        display, layers, choices = self._display, self._viewer.layers, self._setup.choices
        is_unwarped = display.look.comparison == "moving"
        showing = display.scene, display.map, is_unwarped, self.slices.layer
        if showing == self._covered_for:
            return
        self._covered_for = showing
        self.slices.cover(*under_and_over(layers, choices, is_unwarped))

    def _watch_shading(self) -> None:
        for layer in self._shaded:
            for name in shading.EVENTS:
                getattr(layer.events, name).disconnect(self._shade)
        pair = self._setup.choices.main
        self._shaded = [layer for layer in (pair.fixed, pair.moving) if isinstance(layer, Image)]
        for layer in self._shaded:
            for name in shading.EVENTS:
                getattr(layer.events, name).connect(self._shade)
        self._shade()

    def _shade(self) -> None:
        pair = self._setup.choices.main
        self._display.shadings = shading.Shading.of(pair.fixed), shading.Shading.of(pair.moving)
        self._display.redraw()

    def _frame_solid(self, extent: Extent) -> None:
        camera = self._viewer.scene.camera
        ends, size = np.array([extent.first, extent.last]), float(extent.grid.extent.max())
        scene = self._display.scene
        if scene is not None and scene.volumes is None and (fixed := scene.shapes("fixed", False)):
            # The grid is round both sides, and the moving one may be far away.
            points = extent.space.shown(np.concatenate([shape.vertices for shape in fixed]))
            ends = np.array([points.min(axis=0), points.max(axis=0)])
            size = float(np.linalg.norm(ends[1] - ends[0]))
        camera.center = tuple(ends.mean(axis=0).tolist())
        camera.zoom = 0.88 * min(self._viewer.canvas.size) / size
        camera.set_view_direction(**_THREE_QUARTER_VIEW)
