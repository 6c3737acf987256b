"""Any number of weighted pairs: probability maps, or shapes."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from napari.layers import Layer
from qtpy.QtCore import Signal
from qtpy.QtWidgets import QLabel, QWidget

from gpureg.run.job import Couple
from napari_gpureg.widgets.common import controls
from napari_gpureg.widgets.common.message import Message
from napari_gpureg.widgets.common.number import NumberSlider
from napari_gpureg.widgets.register.pair_picker import CoupleEditor, Sources

_MOST_WEIGHT = 100.0


class WeightedCouple(QWidget):
    def __init__(self, editor: CoupleEditor, remove: Callable[[], object]) -> None:
        super().__init__()
        self.editor, self.weight = editor, NumberSlider(0, _MOST_WEIGHT, 1)
        controls.tip(self.weight, "How much this pair counts against the others")
        reset = controls.sign_button("↺", "Reset to 1", lambda: self.weight.box.setValue(1))
        self.remove = controls.sign_button("−", "Remove this pair", remove)
        weight = controls.row(QLabel("Weight"), self.weight, reset, self.remove, stretch=1)
        controls.column(editor, weight, parent=self).setContentsMargins(0, 0, 0, 8)

    @property
    def couple(self) -> Couple[Layer]:
        return replace(self.editor.couple, weight=self.weight.box.value())


class CoupleList(QWidget):
    edited = Signal(tuple)

    def __init__(self, sources: Sources, accepts: Callable[[Layer], bool], noun: str) -> None:
        super().__init__()
        self._sources, self._accepts = sources, accepts
        self.entries: list[WeightedCouple] = []
        self.message = Message()
        self.add = controls.button(
            f"Add a pair of {noun}", "", lambda: self.edited.emit((*self._couples(), Couple()))
        )
        self._layout = controls.column(self.message, self.add, parent=self)

    def show_couples(self, couples: Sequence[Couple[Layer]]) -> None:
        while len(self.entries) > len(couples):
            gone = self.entries.pop()
            gone.editor.blockSignals(True)
            gone.hide()
            gone.deleteLater()
        while len(self.entries) < len(couples):
            self._add_entry(len(self.entries))
        for entry, couple in zip(self.entries, couples, strict=True):
            entry.editor.show_couple(couple)
            entry.weight.show_value(couple.weight)

    def _add_entry(self, index: int) -> None:
        editor = CoupleEditor(self._sources, self._accepts, labels=False, hidden=True)
        entry = WeightedCouple(editor, lambda: self._remove(index))
        editor.edited.connect(self._report)
        entry.weight.edited.connect(self._report)
        self._layout.insertWidget(index, entry)
        self.entries.append(entry)

    def _couples(self) -> list[Couple[Layer]]:
        return [entry.couple for entry in self.entries]

    def _report(self) -> None:
        self.edited.emit(tuple(self._couples()))

    def _remove(self, index: int) -> None:
        self.edited.emit(tuple(c for i, c in enumerate(self._couples()) if i != index))
