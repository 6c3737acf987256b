"""Opening files as layers without holding up the window."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from napari.components import ViewerModel
from napari.layers import Layer
from qtpy.QtCore import QMimeData, QObject, Signal
from qtpy.QtWidgets import QWidget

from gpureg.geometry import Grid
from gpureg.io.images.dicom import SeveralSeries
from napari_gpureg.layers.files import read_layer
from napari_gpureg.layers.layer_data import LayerData
from napari_gpureg.layers.sample import ROLE
from napari_gpureg.live.tasks import BackgroundTask
from napari_gpureg.widgets.common import dialogs
from napari_gpureg.widgets.common.message import Message


@dataclass(frozen=True)
class Request:
    """With `take`, the new layer goes to it; without, the dock finds it a place."""

    path: Path
    message: Message
    take: Callable[[Layer], object] | None = None
    labels: bool | None = None
    visible: bool = True
    grid: Grid | None = None
    series: str | None = None
    adapt: Callable[[LayerData], LayerData] = lambda opened: opened


class Opener(QObject):
    """Files are read one by one, so that they arrive in the order in which they were given."""

    opened = Signal(object)

    def __init__(self, viewer: ViewerModel, parent: QWidget) -> None:
        super().__init__(parent)
        self._viewer, self._window = viewer, parent
        self._queue: deque[tuple[Callable[[], list[LayerData]], Request]] = deque()

    @property
    def is_busy(self) -> bool:
        return bool(self._queue)

    def open(self, request: Request) -> None:
        options: dict[str, Any] = {"labels": request.labels, "grid": request.grid}
        read = partial(read_layer, request.path, series=request.series, **options)
        self.make(lambda: [request.adapt(read())], request)

    def make(self, function: Callable[[], list[LayerData]], request: Request) -> None:
        """Add the layers that `function` makes on another thread."""
        self._queue.append((function, request))
        if len(self._queue) == 1:
            self._start()

    def _start(self) -> None:
        function, request = self._queue[0]
        request.message.show_note(f"Opening {request.path.name}…")
        task = BackgroundTask(function, self)
        task.done.connect(lambda layers: self._add(layers, request, task.warnings))
        task.failed.connect(lambda error: self._refuse(error, request))
        task.finished.connect(self._go_on)
        task.start()

    def _go_on(self) -> None:
        self._queue.popleft()
        if self._queue:
            self._start()

    def _add(self, layers: list[LayerData], request: Request, warnings: list[str]) -> None:
        first = len(self._viewer.layers)
        for data, options, kind in layers:
            if request.take is not None:
                options["metadata"][ROLE], options["visible"] = None, request.visible
            layer = self._viewer.add_layer(Layer.create(data, options, kind))
            if request.take is not None:
                request.take(layer)
            self.opened.emit(layer)
        if len(layers) > 1:
            self._viewer.layers.selection.active = self._viewer.layers[first]
        if request.message.kind != "error":
            request.message.show_warning("\n".join(warnings))

    def _refuse(self, error: Exception, request: Request) -> None:
        if not isinstance(error, SeveralSeries):
            request.message.show_error(error)
            return
        request.message.clear()
        if (series := ask_series(self._window, error)) is not None:
            self.open(replace(request, series=series))


def ask_series(parent: QWidget | None, several: SeveralSeries) -> str | None:
    question = "This folder holds several series. Which one do you want?"
    index = dialogs.one_of(parent, "Choose a series", question, [str(s) for s in several.series])
    return None if index is None else several.series[index].key


def dropped_paths(dropped: QMimeData) -> list[Path]:
    return [Path(url.toLocalFile()) for url in dropped.urls() if url.isLocalFile()]
