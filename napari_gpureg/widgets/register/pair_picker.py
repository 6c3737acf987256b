"""A fixed and a moving layer: picked, opened from a file, or dropped."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from napari.components import ViewerModel
from napari.layers import Layer
from qtpy.QtCore import Signal
from qtpy.QtWidgets import QLabel, QMenu, QWidget

from gpureg.geometry import Grid
from gpureg.io.items import READABLE_SUFFIXES
from gpureg.problem.inputs import Pair
from gpureg.run.job import SIDES
from napari_gpureg.layers.landmarks import landmarks_of
from napari_gpureg.widgets.common import controls, dialogs
from napari_gpureg.widgets.common.layer_picker import LayerPicker
from napari_gpureg.widgets.common.message import Message
from napari_gpureg.widgets.common.opener import Opener, Request, dropped_paths

_KINDS = f"Images, meshes and points ({' '.join(f'*{end}' for end in READABLE_SUFFIXES)})"


@dataclass(frozen=True)
class Sources:
    """Where layers come from. `image_of` gives a side's image, on which points are placed."""

    viewer: ViewerModel
    opener: Opener
    image_of: Callable[[str], tuple[Grid, bool] | None]
    """Its grid, and whether it is a picture."""


class Slot(QWidget):
    """One layer. `hidden` opens files unseen, where the registration view shows them anyway."""

    def __init__(
        self,
        sources: Sources,
        side: str,
        accepts: Callable[[Layer], bool],
        labels: bool | None = None,
        hidden: bool = False,
    ) -> None:
        super().__init__()
        self._sources, self._side, self._accepts = sources, side, accepts
        self._labels, self._hidden = labels, hidden
        self.picker = controls.without_wheel(LayerPicker(sources.viewer, accepts))
        controls.tip(self.picker, "Pick a layer, or drop a file here")
        self.message, label, menu = Message(), QLabel(side.capitalize()), QMenu(self)
        label.setStyleSheet("min-width: 3.6em;")
        menu.addAction("File…", lambda: self.open(dialogs.file_to_open(self, "Open", _KINDS)))
        menu.addAction("DICOM folder…", lambda: self.open(dialogs.folder(self, "Open DICOM")))
        browse = controls.menu_button("Open", "Open a file or a DICOM folder", menu)
        self.row = controls.row(label, self.picker, browse, stretch=1)
        controls.column(self.row, self.message, parent=self)
        self.setAcceptDrops(True)

    def open(self, path: Path | None) -> None:
        if path is not None:
            request = Request(path, self.message, self._take, self._labels, not self._hidden)
            if (image := self._sources.image_of(self._side)) is not None:
                grid, is_picture = image
                adapt = partial(landmarks_of, image=grid, is_picture=is_picture, side=self._side)
                request = replace(request, grid=grid, adapt=adapt)
            self._sources.opener.open(request)

    def dragEnterEvent(self, event: Any) -> None:
        event.setAccepted(len(dropped_paths(event.mimeData())) == 1)

    def dropEvent(self, event: Any) -> None:
        self.open(dropped_paths(event.mimeData())[0])

    def _take(self, layer: Layer) -> None:
        if self._accepts(layer):
            self.picker.layer = layer
        else:
            self.message.show_error(
                f"{layer.name} is open, but it is the wrong kind for this place"
            )


class PairEditor(QWidget):
    edited = Signal()

    def __init__(self, sources: Sources, accepts: Callable[[Layer], bool], **options: Any) -> None:
        super().__init__()
        self.slots = {side: Slot(sources, side, accepts, **options) for side in SIDES}
        controls.column(*self.slots.values(), parent=self)
        for slot in self.slots.values():
            slot.picker.changed.connect(slot.message.clear)
            slot.picker.changed.connect(self.edited)

    @property
    def pair(self) -> Pair[Layer | None]:
        return Pair(*(slot.picker.layer for slot in self.slots.values()))

    def show_pair(self, pair: Pair[Layer | None]) -> None:
        with controls.silent(self):
            for side, slot in self.slots.items():
                slot.picker.layer = getattr(pair, side)
