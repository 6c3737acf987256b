"""Which transform is on screen and how; asks for frames, and never lets them queue."""

import time
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from qtpy.QtCore import QObject, QTimer, Signal

from gpureg.backends.threads import thread_limit
from gpureg.geometry import Volume
from gpureg.run.job import Job
from gpureg.transforms.base import SpatialMap
from napari_gpureg.layers.look import Look
from napari_gpureg.layers.shading import Shading
from napari_gpureg.live.frames import CANVAS, Frame, Request, Target, draw
from napari_gpureg.live.pacing import Pacer
from napari_gpureg.live.pointer import Mark, Mouse
from napari_gpureg.live.scene import Scene
from napari_gpureg.live.tasks import LatestTask

_DRAWING_SHARE = 0.045
_SHORTEST_FRAME_MILLISECONDS = 30
_FLICKER_MILLISECONDS = 450
_SLOW_FRAME_SECONDS, _REFINE_MILLISECONDS = 0.02, 150


class Display(QObject):
    """Views say in `targets` which slices they want, and take them from `frame` when `drawn`."""

    drawn = Signal()
    restaged = Signal()
    """`scene` is another, or `None`."""
    restyled = Signal()
    marked = Signal()
    failed = Signal(object)

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self.look, self.pacer = Look(), Pacer(_DRAWING_SHARE)
        self.scene: Scene | None = None
        self.map: SpatialMap | None = None
        self.frame: Frame | None = None
        self.point: tuple[float, ...] = (0.0, 0.0, 0.0)
        self.targets: dict[str, Target] = {}
        self.wants_solid = False
        self.lead_axis = 0
        """That of the plane which is being worked in."""
        self.shadings = Shading(), Shading()
        self.mouse: Mouse | None = None
        """The tool that has the left button in the panes."""
        self.marks: tuple[Mark, ...] = ()
        self._is_running = self._is_paced = self._is_owing = False
        self._flicker_side = "warped"
        self._offsets: Volume | None = None
        self._task, self._due, self._flicker = LatestTask(self), QTimer(self), QTimer(self)
        self._task.done.connect(self._take)
        self._task.failed.connect(self.failed)
        self._due.setSingleShot(True)
        self._due.timeout.connect(self._ask)
        self._flicker.timeout.connect(self._flick)
        self._refining = QTimer(self)
        self._refining.setSingleShot(True)
        self._refining.timeout.connect(lambda: self._ask(is_last=True))
        self._fine_seconds = self._asked_at = 0.0

    @property
    def is_busy(self) -> bool:
        return self._task.is_busy or self._due.isActive() or self._refining.isActive()

    def show(self, job: Job[Any], spatial_map: SpatialMap, *, is_running: bool = False) -> None:
        """While a run is going, frames are rough, and come no faster than it can afford."""
        is_new = self.scene is None or not self.scene.shows(job)
        if not is_new and (spatial_map, is_running) == (self.map, self._is_running):
            return
        was_running, self.map, self._is_running = self._is_running, spatial_map, is_running
        if is_new:
            self.scene = Scene(job, self.scene)
            self.restaged.emit()
        if not (is_running and was_running):
            self.redraw()
        elif not self._due.isActive():
            self._is_paced = True
            self._due.start(_SHORTEST_FRAME_MILLISECONDS)

    def clear(self) -> None:
        self._task.abandon()
        self._due.stop()
        had_scene, self.scene, self.map, self.frame = self.scene is not None, None, None, None
        if had_scene:
            self.restaged.emit()
            self.drawn.emit()

    def restyle(self, look: Look | None = None, **changes: Any) -> None:
        self.look = replace(look or self.look, **changes)
        if self.look.comparison == "flicker":
            self._flicker.start(_FLICKER_MILLISECONDS)
        else:
            self._flicker.stop()
        self.restyled.emit()
        self.redraw()

    def show_offsets(self, offsets: Volume | None) -> None:
        """The verdict's map, for the colouring of that name."""
        if offsets is not self._offsets:
            self._offsets = offsets
            if self.look.colouring == "offsets":
                self.redraw()

    def set_marks(self, marks: Iterable[Mark]) -> None:
        """They lie over the panes, and need no new frame."""
        self.marks = tuple(marks)
        self.marked.emit()

    def redraw(self) -> None:
        """As soon as the events that are waiting have had their say."""
        self._is_paced = False
        self._due.start(0)

    def request(self, **changes: Any) -> Request | None:
        """What is on screen now, to be drawn with `changes`."""
        if self.scene is None or self.map is None:
            return None
        look = self.look
        if look.comparison == "flicker":
            look = replace(look, comparison=self._flicker_side)
        if self.mouse is not None:
            look = replace(look, landmarks=False)
        targets = {name: t for name, t in self.targets.items() if t.axis in self.scene.extent.axes}
        now = Request(
            self.scene,
            self.map,
            look,
            self.point,
            targets,
            self.wants_solid,
            self._is_running,
            self.shadings,
            self.lead_axis,
            self._offsets,
        )
        return replace(now, **changes)

    def _ask(self, is_last: bool = False) -> None:
        """Under the hand, slow frames give way to rough ones, until it has come to rest."""
        if self._is_paced and (self._task.is_busy or self.pacer.is_resting):
            self._due.start(_SHORTEST_FRAME_MILLISECONDS)
            return
        if (request := self.request()) is None:
            return
        before, self._asked_at = self._asked_at, time.monotonic()
        is_soon = self._asked_at - before < _REFINE_MILLISECONDS / 1000
        is_moving = self.mouse is not None or is_soon or self._task.is_busy
        is_slow = self._fine_seconds > _SLOW_FRAME_SECONDS
        self._refining.stop()
        self._is_owing = False
        if is_moving and is_slow and not (is_last or request.rough or request.solid):
            panes = {name: target for name, target in request.targets.items() if name != CANVAS}
            request = replace(request, rough=True, targets=panes or request.targets)
            self._is_owing = True
        self._task.submit(lambda: self._draw(request))

    def _draw(self, request: Request) -> Frame:
        began = time.thread_time()
        with self.pacer.work(), thread_limit(1):
            frame = draw(request)
        if not request.rough:
            self._fine_seconds = time.thread_time() - began
        return frame

    def _take(self, frame: Frame) -> None:
        if self._is_owing and not self._task.is_busy:
            self._refining.start(_REFINE_MILLISECONDS)
        if self.scene is not None and frame.extent is self.scene.extent:
            self.frame = frame
            self.drawn.emit()

    def _flick(self) -> None:
        self._flicker_side = "fixed" if self._flicker_side == "warped" else "warped"
        self.redraw()
