"""What the next run will be given: the picked layers, the stages and the backend."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from napari.components import ViewerModel
from napari.layers import Layer, Points
from qtpy.QtCore import QObject, Signal

from gpureg.errors import InputError
from gpureg.geometry import Grid
from gpureg.problem.inputs import Pair
from gpureg.run.job import Couple, Job, inputs_of, start_of
from gpureg.run.preset import Preset
from gpureg.transforms.affine import Affine
from gpureg.transforms.base import SpatialMap
from napari_gpureg.layers.choices import Resolver, with_new_layer
from napari_gpureg.layers.items import is_shape
from napari_gpureg.live.tasks import LatestTask


@dataclass(frozen=True)
class Start:
    """The picked layers as items, and where the moving ones begin."""

    job: Job[Any]
    grids: Pair[Grid]
    map: SpatialMap
    problem: InputError | None = None


class Setup(QObject):
    chosen = Signal()
    planned = Signal()
    resolved = Signal()
    """`start` and `problem` are new. `start` is `None` while there is no usable pair."""
    lost = Signal(str)
    """A picked layer, by name, was deleted."""

    def __init__(self, viewer: ViewerModel, parent: QObject) -> None:
        super().__init__(parent)
        self.choices: Job[Layer] = Job()
        self.preset = Preset.of()
        self.backend = "auto"
        self.start: Start | None = None
        self.problem: Exception | None = None
        self._viewer, self._resolver, self._task = viewer, Resolver(), LatestTask(self)
        self._task.done.connect(self._take)
        self._task.failed.connect(lambda error: self._take(None, error))
        viewer.layers.events.inserted.connect(self._on_inserted)
        viewer.layers.events.removed.connect(self._on_removed)
        viewer.dims.events.point.connect(self._follow_frame)
        self._frame: tuple[float, ...] = ()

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
                layer.events.data.connect(self._refresh)
        if _needs_currents(self.choices) and self.preset == Preset.of():
            self.plan(Preset.of("affine,currents" if self.choices.channels else "currents"))
        self.chosen.emit()
        self._refresh()

    def adopt(self, layer: Layer) -> None:
        """Give a new layer a place, if an obvious one is free."""
        self.choose(with_new_layer(self.choices, layer))

    def plan(self, preset: Preset) -> None:
        self.preset = preset
        self.planned.emit()

    def use_backend(self, name: str) -> None:
        self.backend = name
        self.planned.emit()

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

    def _follow_frame(self) -> None:
        if (frame := tuple(self._viewer.dims.point)[:-3]) != self._frame:
            self._frame = frame
            self._refresh()

    def _refresh(self) -> None:
        if self.choices.is_complete:
            read = self.job_reader(afresh=False)
            self._task.submit(lambda: _start(read()))
        else:
            self._task.abandon()
            self._take(None)

    def _take(self, start: Start | None, problem: Exception | None = None) -> None:
        self.start, self.problem = start, start.problem if start else problem
        self.resolved.emit()

    def _on_inserted(self, event: Any) -> None:
        self.adopt(event.value)

    def _on_removed(self, event: Any) -> None:
        gone = event.value
        if any(layer == gone for _, layer in self.choices.things()):
            self.lost.emit(gone.name)
            self.choose(self.choices.converted(lambda layer, *_: None if layer == gone else layer))


def _start(job: Job[Any]) -> Start:
    inputs = inputs_of(replace(job, landmark_term=False))
    headers = Affine(inputs.header_alignment)
    try:
        start = start_of(job, inputs)
    except InputError as error:  # Landmarks that are still being placed must not end the preview.
        return Start(job, inputs.grids, headers, InputError(str(error), "landmarks"))
    return Start(job, inputs.grids, start.map if start else headers)


def _is_shape_pair(couple: Couple[Layer]) -> bool:
    return couple.both is not None and all(is_shape(layer) for layer in couple.both)


def _needs_currents(choices: Job[Layer]) -> bool:
    return _is_shape_pair(choices.main) or (choices.main == Couple() and choices.is_complete)
