"""The Inputs tab."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from napari.components import ViewerModel
from napari.layers import Layer
from qtpy.QtCore import Signal
from qtpy.QtWidgets import QCheckBox, QPushButton, QWidget

from gpureg.geometry import Grid, Volume
from gpureg.run.job import EMPTY, SIDES, Nudge
from napari_gpureg.layers import drawing, sample
from napari_gpureg.layers.items import is_points, is_shape, is_volume
from napari_gpureg.live.setup import Setup
from napari_gpureg.widgets.common import controls
from napari_gpureg.widgets.common.message import Message
from napari_gpureg.widgets.common.opener import Opener, Request
from napari_gpureg.widgets.register.pair_list import PairList
from napari_gpureg.widgets.register.pair_picker import PairEditor, Sources
from napari_gpureg.widgets.register.start_editor import StartEditor

_HINTS = {
    "masks": "Only what lies inside a mask is matched.",
    "labels": "They follow the run and give Dice. They do not steer it.",
    "landmarks": "Place them in the same order on both. They give the error in mm.",
    "channels": "Further images or probability maps to match.",
    "shapes": "Surfaces, curves or points. They steer currents; with no weight they only follow.",
}


class InputsPage(QWidget):
    drawing_on = Signal(str)
    """The user is about to paint or place points on the image of this side."""

    def __init__(self, viewer: ViewerModel, setup: Setup) -> None:
        super().__init__()
        self._viewer, self._setup = viewer, setup
        self.opener, self.message = Opener(viewer, self), Message()
        sources = Sources(viewer, self.opener, self._grid_of)
        self.editors = {
            "main": PairEditor(sources, lambda x: is_volume(x) or is_shape(x), labels=False),
            "masks": PairEditor(sources, is_volume, labels=True),
            "labels": PairEditor(sources, is_volume, labels=True, hidden=True),
            "landmarks": PairEditor(sources, is_points),
        }
        self.lists = {
            "channels": PairList(sources, is_volume, "maps"),
            "shapes": PairList(sources, is_shape, "shapes"),
        }
        self.start = StartEditor(setup)
        self.term = QCheckBox("Also pull them together during the run")
        controls.tip(self.term, "A term in flow, ffd and asgd; see their landmark weight")
        self.swap = controls.button("⇅ Swap", "Swap fixed and moving", self._swap)
        self.sample = controls.button("Open the sample", "A simulated pair", self.open_sample)
        self.paint = self._draw_buttons("masks", "Paint", "Paint the mask", self._paint)
        self.place = self._draw_buttons("landmarks", "Place", "Click to place points", self._place)
        self._sections = self._lay_out()
        for field, editor in self.editors.items():
            editor.edited.connect(partial(self._take_pair, field))
        for field, pairs in self.lists.items():
            pairs.edited.connect(partial(self._take_pairs, field))
        self.term.toggled.connect(lambda on: setup.choose(landmark_term=on))
        self.opener.opened.connect(self._settle_in)
        setup.chosen.connect(self._show)
        setup.resolved.connect(self._show)
        self._show()

    def open_sample(self) -> None:
        self.opener.make(sample.brain_pair, Request(Path("the simulated sample"), self.message))

    def open(self, path: Path) -> None:
        self.opener.open(Request(path, self.message))

    def message_for(self, field: str) -> Message | None:
        field = "landmarks" if field == "init" else field
        side, _, part = field.partition("_")
        if side in SIDES and part in ("", "mask"):
            return self.editors["masks" if part else "main"].slots[side].message
        if field in self.editors:
            return self.editors[field].slots["moving"].message
        return self.lists[field].message if field in self.lists else None

    def _lay_out(self) -> dict[str, controls.Section]:
        parts: dict[str, Any] = self.editors | self.lists
        sections = {
            field: controls.Section(
                field.capitalize(),
                controls.hint(words),
                parts[field],
                *[self.term] * (field == "landmarks"),
            )
            for field, words in _HINTS.items()
        }
        sections["start"] = controls.Section("Start and nudge", self.start)
        self._welcome = controls.hint(
            "Pick two layers, or drop files here. The moving one is brought onto the fixed one."
        )
        controls.column(
            self._welcome,
            self.editors["main"],
            controls.row(self.sample, self.swap),
            self.message,
            *sections.values(),
            parent=self,
        )
        return sections

    def _draw_buttons(
        self, field: str, text: str, help: str, action: Callable[[str], None]
    ) -> dict[str, QPushButton]:
        buttons = {side: controls.button(text, help, partial(action, side)) for side in SIDES}
        for side, made in buttons.items():
            self.editors[field].slots[side].row.addWidget(made)
        return buttons

    def _show(self) -> None:
        choices = self._setup.choices
        for field, editor in self.editors.items():
            editor.show_pair(getattr(choices, field))
        for field, pairs in self.lists.items():
            pairs.show_pairs(getattr(choices, field))
        with controls.silent(self.term):
            self.term.setChecked(choices.landmark_term)
        in_use = {field for field, _ in choices.things()}
        if choices.landmark_start or choices.init or choices.nudge != Nudge():
            in_use.add("start")
        for field, section in self._sections.items():
            section.set_in_use(field in in_use)
        for side in SIDES:
            self.paint[side].setEnabled(self._image(side) is not None)
            self.place[side].setEnabled(self._image(side) is not None)
        self.swap.setEnabled(choices.main != EMPTY or choices.is_complete)
        self._welcome.setVisible(not choices.is_complete)

    def _settle_in(self, layer: Layer) -> None:
        """Dropped shapes pair up in order. What the registration view draws anyway is hidden."""
        choices = self._setup.choices
        if is_shape(layer) and not is_points(layer) and sample.ROLE not in layer.metadata:
            is_awaited = any(pair.moving is None and pair.fixed for pair in choices.shapes)
            self._setup.choose(choices.placed(layer, "shapes", "moving" if is_awaited else "fixed"))
            controls.reveal(self.lists["shapes"])
            layer.visible = not self._setup.choices.is_complete
        elif choices.main.both and layer == choices.main.moving:
            layer.visible = False

    def _take_pair(self, field: str) -> None:
        pair: dict[str, Any] = {field: self.editors[field].pair}
        self._setup.choose(**pair)

    def _take_pairs(self, field: str, pairs: Any) -> None:
        self._setup.choose(**{field: pairs})

    def _swap(self) -> None:
        self._setup.choose(self._setup.choices.swapped())

    def _image(self, side: str) -> Volume | None:
        item = getattr(self._setup.start.job.main, side) if self._setup.start else None
        return item if isinstance(item, Volume) else None

    def _grid_of(self, side: str) -> Grid | None:
        return None if (image := self._image(side)) is None else image.grid

    def _paint(self, side: str) -> None:
        if (image := self._image(side)) is not None:
            self._draw("masks", side, "paint", lambda: drawing.new_mask(self._viewer, image, side))

    def _place(self, side: str) -> None:
        image = getattr(self._setup.choices.main, side)
        self._draw(
            "landmarks", side, "add", lambda: drawing.new_landmarks(self._viewer, image, side)
        )

    def _draw(self, field: str, side: str, mode: str, new: Callable[[], Layer]) -> None:
        picker = self.editors[field].slots[side].picker
        if picker.layer is None or not hasattr(picker.layer, mode):
            picker.layer = new()
        self._viewer.layers.selection.active = picker.layer
        picker.layer.mode = mode
        self.drawing_on.emit(side)
