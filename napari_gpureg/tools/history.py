"""Undo and redo, for all that is done by hand."""

from dataclasses import dataclass, field
from typing import Any

from qtpy.QtCore import QObject, Qt, QTimer, Signal
from qtpy.QtGui import QGuiApplication

from gpureg.geometry.regions import Region
from napari_gpureg.live.finished import FinishedRun
from napari_gpureg.live.mending import Mender
from napari_gpureg.live.presenter import Presenter
from napari_gpureg.tools.pairs import Pairs, Table

_START = ("init", "nudge", "landmark_start")
_MOST_STEPS = 200
_RETRY_MILLISECONDS = 50


@dataclass(frozen=True)
class _State:
    """`made` is the last run that was made by hand. Looking at another run is no step."""

    start: dict[str, Any]
    table: Table
    regions: dict[str, Region]
    made: FinishedRun | None
    shown: FinishedRun | None = field(compare=False)


class History(QObject):
    """It watches the state, so no edit can forget to be undoable. A whole drag is one step.

    A run whose pin or repair is undone stays in the list.
    """

    changed = Signal()

    def __init__(self, presenter: Presenter, pairs: Pairs, mender: Mender) -> None:
        super().__init__(presenter)
        self._presenter, self._pairs, self._mender = presenter, pairs, mender
        self._session, self._setup = presenter.session, presenter.session.setup
        self.is_in_gesture = False
        self._states, self._index, self._inputs = [self._now()], 0, self._picked()
        self._timer = QTimer(self)
        self._timer.setSingleShot(True)
        self._timer.timeout.connect(self._note_when_still)
        for signal in self._setup.resolved, pairs.changed, self._setup.drawn, presenter.changed:
            signal.connect(lambda: self._timer.start(0))
        self._session.changed.connect(self.changed)

    @property
    def can_undo(self) -> bool:
        return self._index > 0 and not self._session.is_active

    @property
    def can_redo(self) -> bool:
        return self._index < len(self._states) - 1 and not self._session.is_active

    def undo(self) -> None:
        self.note()
        if self.can_undo:
            self._go(-1)

    def redo(self) -> None:
        self.note()
        if self.can_redo:
            self._go(1)

    def note(self) -> None:
        """Make a step of whatever has changed. Other images or layers of points begin anew."""
        if self._session.is_active or self.is_in_gesture:
            return
        now, picked = self._now(), self._picked()
        if any(
            old is not None and old != new for old, new in zip(self._inputs, picked, strict=True)
        ):
            self._states, self._index = [now], 0
        elif now == self._states[self._index]:
            self._states[self._index] = now
        else:
            self._states = [*self._states[: self._index + 1], now][-_MOST_STEPS:]
            self._index = len(self._states) - 1
        self._inputs = picked
        self.changed.emit()

    def _note_when_still(self) -> None:
        if self._setup.is_busy or QGuiApplication.mouseButtons() != Qt.MouseButton.NoButton:
            self._timer.start(_RETRY_MILLISECONDS)
        else:
            self.note()

    def _picked(self) -> tuple[Any, ...]:
        return (*self._setup.choices.main.sides, *self._setup.choices.landmarks.sides)

    def _now(self) -> _State:
        start, mender = {name: getattr(self._setup.choices, name) for name in _START}, self._mender
        return _State(
            start, self._pairs.table, self._setup.regions, mender.made, self._presenter.run
        )

    def _go(self, steps: int) -> None:
        self._index += steps
        state = self._states[self._index]
        self._mender.made = state.made
        self._setup.draw(state.regions)
        self._pairs.restore(state.table, **state.start)
        self._presenter.show_run(state.shown if state.shown in self._session.runs.runs else None)
        self.changed.emit()
