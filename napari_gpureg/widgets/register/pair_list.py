"""Any number of weighted pairs: probability maps, or shapes."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from napari.layers import Layer
from qtpy.QtCore import Signal
from qtpy.QtWidgets import QLabel, QWidget

from gpureg.problem.inputs import Pair
from gpureg.run.job import EMPTY
from napari_gpureg.widgets.common import controls
from napari_gpureg.widgets.common.message import Message
from napari_gpureg.widgets.common.number import NumberSlider
from napari_gpureg.widgets.register.pair_picker import PairEditor, Sources

_MOST_WEIGHT = 100.0


class WeightedPair(QWidget):
    def __init__(self, editor: PairEditor, remove: Callable[[], object]) -> None:
        super().__init__()
        self.editor, self.weight = editor, NumberSlider(0, _MOST_WEIGHT, 1)
        controls.tip(self.weight, "How much this pair counts against the others")
        reset = controls.sign_button("↺", "Reset to 1", lambda: self.weight.box.setValue(1))
        self.remove = controls.sign_button("−", "Remove this pair", remove)
        weight = controls.row(QLabel("Weight"), self.weight, reset, self.remove, stretch=1)
        controls.column(editor, weight, parent=self).setContentsMargins(0, 0, 0, 8)

    @property
    def pair(self) -> Pair[Layer | None]:
        return replace(self.editor.pair, weight=self.weight.box.value())


class PairList(QWidget):
    edited = Signal(tuple)

    def __init__(self, sources: Sources, accepts: Callable[[Layer], bool], noun: str) -> None:
        super().__init__()
        self._sources, self._accepts = sources, accepts
        self.entries: list[WeightedPair] = []
        self.message = Message()
        self.add = controls.button(
            f"Add a pair of {noun}", "", lambda: self.edited.emit((*self._pairs(), EMPTY))
        )
        self._layout = controls.column(self.message, self.add, parent=self)

    def show_pairs(self, pairs: Sequence[Pair[Layer | None]]) -> None:
        while len(self.entries) > len(pairs):
            gone = self.entries.pop()
            gone.editor.blockSignals(True)
            gone.hide()
            gone.deleteLater()
        while len(self.entries) < len(pairs):
            self._add_entry(len(self.entries))
        for entry, pair in zip(self.entries, pairs, strict=True):
            entry.editor.show_pair(pair)
            entry.weight.show_value(pair.weight)

    def _add_entry(self, index: int) -> None:
        editor = PairEditor(self._sources, self._accepts, labels=False, hidden=True)
        entry = WeightedPair(editor, lambda: self._remove(index))
        editor.edited.connect(self._report)
        entry.weight.edited.connect(self._report)
        self._layout.insertWidget(index, entry)
        self.entries.append(entry)

    def _pairs(self) -> list[Pair[Layer | None]]:
        return [entry.pair for entry in self.entries]

    def _report(self) -> None:
        self.edited.emit(tuple(self._pairs()))

    def _remove(self, index: int) -> None:
        self.edited.emit(tuple(c for i, c in enumerate(self._pairs()) if i != index))
