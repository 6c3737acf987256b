"""The verdict on the run on show, with its map and a way to its worst places."""

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QLabel, QWidget
from superqt import QElidingLabel

from gpureg.quality.measures.verdict import Verdict
from napari_gpureg.live.canvas import Canvas
from napari_gpureg.live.presenter import Presenter
from napari_gpureg.widgets.common import controls

# Mid tones, which hold on dark and on light.
VERDICT_COLOURS = {"good": "#2fa866", "doubtful": "#d9901a", "failed": "#e5484d"}
NEXT_WORST_KEY = "F8"
_MAP = "offsets"


class VerdictLine(QWidget):
    def __init__(self, presenter: Presenter, canvas: Canvas) -> None:
        super().__init__()
        self._presenter, self._canvas, self._display = presenter, canvas, presenter.display
        self._verdict: Verdict | None = None
        self._visits = 0
        self.level, self.words = QLabel(), QElidingLabel()
        self.words.setTextFormat(Qt.TextFormat.PlainText)
        self.map = controls.button("Map", "Colour the places that lie off their best match")
        self.map.setCheckable(True)
        self.map.clicked.connect(lambda on: self._display.restyle(colouring=_MAP if on else ""))
        self.next = controls.button("Next worst", "Go to the next worst place", self._go_on)
        controls.shortcut(self.next, NEXT_WORST_KEY)
        self.setLayout(controls.row(self.level, self.words, self.map, self.next, stretch=1))
        presenter.progressed.connect(self._show)
        self._display.restyled.connect(self._show_map)
        self.hide()

    def _show(self) -> None:
        if (verdict := self._presenter.verdict) is self._verdict:
            return
        self._verdict, self._visits = verdict, 0
        self.setVisible(verdict is not None)
        if verdict is not None:
            self.level.setText(verdict.level.capitalize())
            self.level.setStyleSheet(f"color: {VERDICT_COLOURS[verdict.level]}; font-weight: bold;")
            self.words.setText(f"{verdict.support:.0%} in place" if verdict.offsets else "")
            for label in self.level, self.words:
                controls.tip(label, str(verdict).capitalize())
            self.map.setEnabled(verdict.offsets is not None)
            self.next.setEnabled(verdict.offsets is not None and bool(verdict.offsets.data.any()))

    def _show_map(self) -> None:
        self.map.setChecked(self._display.look.colouring == _MAP)

    def _go_on(self) -> None:
        if self._verdict is not None and len(places := self._verdict.worst_places()):
            index, self._visits = self._visits % len(places), self._visits + 1
            self._canvas.go_to(places[index])
            self._display.restyle(colouring=_MAP)
            self.words.setText(f"worst {index + 1} of {len(places)}")
