"""What the next run will be given: the picked layers, the stages and the backend."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from napari.components import ViewerModel
from napari.layers import Labels, Layer, Points
from qtpy.QtCore import QObject, QTimer, Signal

from gpureg.errors import InputError
from gpureg.geometry import Grid
from gpureg.geometry.regions import Region
from gpureg.problem.inputs import Inputs, Pair
from gpureg.run.job import SIDES, Job, Nudge, inputs_of, start_of
from gpureg.run.preset import Preset
from gpureg.run.request import Request, preset_of
from gpureg.transforms.affine import Affine
from gpureg.transforms.base import SpatialMap
from napari_gpureg.layers.choices import Resolver, with_label_maps, with_new_layer
from napari_gpureg.layers.landmarks import warn_of_strays
from napari_gpureg.layers.sample import ROLE
from napari_gpureg.layers.source import source_of
from napari_gpureg.live.tasks import LatestTask

NO_REGIONS: dict[str, Region] = {"region": (), "ignored": (), "rigid": ()}


@dataclass(frozen=True)
class Start:
    """The picked layers as items, and where the moving ones begin."""

    job: Job[Any]
    inputs: Inputs
    map: SpatialMap
    problem: InputError | None = None

    @property
    def grids(self) -> Pair[Grid]:
        return self.inputs.grids


class Setup(QObject):
    """`request` is all but the job, which is read from the layers in `choices` for each run.

    `regions` are those that are drawn for a repair, by their names in that stage.
    """

    chosen = Signal()
    planned = Signal()
    drawn = Signal()
    resolved = Signal()
    """`start` and `problem` are new. `start` is `None` while there is no usable pair."""
    lost = Signal(str)
    """A picked layer, by name, was deleted."""
    moved = Signal(object)
    """A picked layer has been given another place or scale."""
    points_edited = Signal(object)
    """Carries napari's event about the data of a layer of landmarks."""

    def __init__(self, viewer: ViewerModel, parent: QObject) -> None:
        super().__init__(parent)
        self.choices: Job[Layer] = Job()
        self.request = Request()
        self.regions = NO_REGIONS
        self.start: Start | None = None
        self.problem: Exception | None = None
        self._viewer, self._resolver, self._task = viewer, Resolver(), LatestTask(self)
        self._task.done.connect(self._take)
        self._task.failed.connect(lambda error: self._take(None, error))
        viewer.layers.events.inserted.connect(self._on_inserted)
        viewer.layers.events.removed.connect(self._on_removed)
        viewer.dims.events.point.connect(self._follow_frame)
        self._frame: tuple[float, ...] = ()
        self._strays: list[Layer] = []
        self._is_holding = False

    @property
    def preset(self) -> Preset:
        """The stages that were chosen, or else those that the picked layers call for."""
        return preset_of(self.request, self.start.inputs if self.start else None)

    @property
    def backend(self) -> str:
        return str(self.request.backend)

    @property
    def is_busy(self) -> bool:
        return self._task.is_busy

    @property
    def warnings(self) -> list[str]:
        """From reading and checking the picked layers."""
        return self._task.warnings if self.start else []

    def choose(self, choices: Job[Layer] | None = None, **changes: Any) -> None:
        before, self.choices = self.choices, replace(choices or self.choices, **changes)
        if self.choices == before:
            return
        for _, layer in self.choices.things():
            if isinstance(layer, Points):
                layer.events.data.connect(self._on_points)
            elif isinstance(layer, Labels):
                layer.events.paint.connect(self._on_painted)
            for name in "scale", "translate", "rotate", "shear", "affine":
                getattr(layer.events, name).connect(self._on_moved)
        if self.choices.main.fixed != before.main.fixed:
            self.draw(NO_REGIONS)
        self.chosen.emit()
        self._refresh()

    def adopt(self, layer: Layer) -> None:
        """Give a new layer a place, if an obvious one is free."""
        source = source_of(layer)
        if isinstance(layer, Labels) and source and source.path and ROLE not in layer.metadata:
            self._strays.append(layer)
        self.choose(with_label_maps(with_new_layer(self.choices, layer), self._strays))
        for _, picked in self.choices.things():
            if picked in self._strays:
                self._strays.remove(picked)
                picked.visible = False  # Unwarped, it would cover the registration view.

    @contextmanager
    def at_once(self) -> Iterator[None]:
        """The layers are read when the block ends, and not after each change in it."""
        self._is_holding = True
        try:
            yield
        finally:
            self._is_holding = False
            self._refresh()

    def draw(self, regions: dict[str, Region]) -> None:
        self.regions = regions
        self.drawn.emit()

    def reread(self, layer: Layer) -> None:
        self._resolver.stale.add(layer)
        self._refresh()

    def plan(self, preset: Preset | None) -> None:
        """Choose the stages, with their seed; `None` leaves them to the inputs."""
        self._ask_for(preset=preset, seed=None if preset else self.preset.seed)

    def use_seed(self, seed: int) -> None:
        self._ask_for(seed=seed)

    def use_backend(self, name: str) -> None:
        self._ask_for(backend=name)

    def remember(self, items: dict[Layer, Any]) -> None:
        """Say which items new layers were made from, so that runs on those items are known."""
        self._resolver.items |= items

    def job_reader(self, afresh: bool = True) -> Callable[[], Job[Any]]:
        """A function for another thread, which reads the layers that are picked now."""
        choices, point = self.choices, tuple(self._viewer.dims.point)
        return lambda: self._resolver.resolve(choices, point, afresh)

    def close(self) -> None:
        self._task.abandon()
        self._viewer.layers.events.inserted.disconnect(self._on_inserted)
        self._viewer.layers.events.removed.disconnect(self._on_removed)
        self._viewer.dims.events.point.disconnect(self._follow_frame)
        self.choices = Job()

    def _ask_for(self, **changes: Any) -> None:
        self.request = replace(self.request, **changes)
        self.planned.emit()

    def _follow_frame(self) -> None:
        if (frame := tuple(self._viewer.dims.point)[:-3]) != self._frame:
            self._frame = frame
            self._refresh()

    def _on_points(self, event: Any) -> None:
        if event.source in self.choices.landmarks.sides:
            self.points_edited.emit(event)
        self._refresh()

    def _on_painted(self, event: Any) -> None:
        """Later, since napari may tell of a stroke before it has changed the voxels."""
        QTimer.singleShot(0, partial(self.reread, event.source))

    def _on_moved(self, event: Any) -> None:
        """napari's transform tool sets `affine`; on the main pair, `tools.align` takes that."""
        layer = event.source
        if event.type == "affine" and layer in self.choices.main.sides:
            return
        if any(layer == picked for _, picked in self.choices.things()):
            self.moved.emit(layer)
            self.reread(layer)

    def _refresh(self) -> None:
        if self._is_holding:
            return
        if self.choices.is_complete:
            read = self.job_reader(afresh=False)
            self._task.submit(lambda: _start(read()))
        else:
            self._task.abandon()
            self._take(None)

    def _take(self, start: Start | None, problem: Exception | None = None) -> None:
        before = self.preset
        self.start, self.problem = start, start.problem if start else problem
        if self.preset != before:
            self.planned.emit()
        self.resolved.emit()

    def _on_inserted(self, event: Any) -> None:
        self.adopt(event.value)

    def _on_removed(self, event: Any) -> None:
        gone = event.value
        self._strays = [layer for layer in self._strays if layer != gone]
        if any(layer == gone for _, layer in self.choices.things()):
            self.lost.emit(gone.name)
            left = self.choices.converted(lambda layer, *_: None if layer == gone else layer)
            if gone in self.choices.main.sides:  # Its start would misplace the next image.
                left = replace(left, init=None, nudge=Nudge())
            if gone in self.choices.landmarks.sides:
                left = replace(left, landmark_start="", landmark_term=False, landmarks_off=())
            self.choose(left)


def _start(job: Job[Any]) -> Start:
    inputs = inputs_of(replace(job, landmark_term=False))
    headers = Affine(inputs.header_alignment)
    for side, points, grid in zip(SIDES, job.landmarks.sides, inputs.grids.sides, strict=True):
        if points is not None and inputs.images:
            warn_of_strays(points, grid, side)
    try:
        start, problem = start_of(job, inputs), None
    except InputError as error:  # Landmarks that are still being placed must not end the preview.
        start = start_of(replace(job, landmark_start=""), inputs)
        problem = InputError(str(error), "landmarks")
    return Start(job, inputs, start.map if start else headers, problem)
