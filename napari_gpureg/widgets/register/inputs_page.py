"""The Inputs tab."""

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
from napari_gpureg.layers.source import source_of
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
    "landmarks": "Points that match, row by row. They give a start, and the error.",
    "channels": "Further images or probability maps to match.",
    "shapes": "Surfaces, curves or points. They steer currents; with no weight they only follow.",
}


class InputsPage(QWidget):
    drawing_on = Signal(str)
    """The user is about to paint on the image of this side."""
    placing = Signal()
    """The user wants to place landmarks."""

    def __init__(self, viewer: ViewerModel, setup: Setup) -> None:
        super().__init__()
        self._viewer, self._setup = viewer, setup
        self.opener, self.message = Opener(viewer, self), Message()
        sources = Sources(viewer, self.opener, self._placing_on)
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
        self.paint = self._paint_buttons()
        self.place = controls.button("Place and edit…", "Click pairs of points", self.placing.emit)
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
                *[self.place, self.term] * (field == "landmarks"),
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

    def _paint_buttons(self) -> dict[str, QPushButton]:
        buttons = {}
        for side, slot in self.editors["masks"].slots.items():
            buttons[side] = controls.button("Paint", "Paint the mask", partial(self._paint, side))
            slot.row.addWidget(buttons[side])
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
        self.place.setEnabled(self._setup.start is not None)
        self.swap.setEnabled(choices.main != EMPTY or choices.is_complete)
        self._welcome.setVisible(not choices.is_complete)

    def _settle_in(self, layer: Layer) -> None:
        """Dropped shapes pair up in order. What the registration view draws anyway is hidden."""
        choices = self._setup.choices
        is_loose = is_shape(layer) and not is_points(layer) and layer not in choices.main.sides
        if is_loose and sample.ROLE not in layer.metadata:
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

    def _placing_on(self, side: str) -> tuple[Grid, bool] | None:
        source = source_of(layer) if (layer := getattr(self._setup.choices.main, side)) else None
        image = self._image(side) or (source.item if source else None)
        is_picture = source is None or not source.is_oriented
        return (image.grid, is_picture) if isinstance(image, Volume) else None

    def _paint(self, side: str) -> None:
        picker = self.editors["masks"].slots[side].picker
        if (image := self._image(side)) is None:
            return
        if picker.layer is None or not hasattr(picker.layer, "paint"):
            picker.layer = drawing.new_mask(self._viewer, image, side)
        self._viewer.layers.selection.active = picker.layer
        picker.layer.visible, picker.layer.mode = True, "paint"
        self.drawing_on.emit(side)
