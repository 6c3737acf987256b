"""Run, Pause, Step and Stop; the progress; and the timeline."""

from bisect import bisect_left

from qtpy.QtCore import Qt, QTimer
from qtpy.QtWidgets import QLabel, QProgressBar, QSlider, QWidget
from superqt import QElidingLabel

from gpureg.run.progress import Progress
from napari_gpureg.live.compiling import is_compiling
from napari_gpureg.live.curves import place_of
from napari_gpureg.live.session import Phase, Session
from napari_gpureg.live.timeline import BUDGET_BYTES
from napari_gpureg.widgets.common import controls

_TICK_MILLISECONDS = 200
_RUN_STYLE = (
    "QPushButton:enabled { background: #2470c2; color: white; }"
    "QPushButton:enabled:hover { background: #3583d6; } QPushButton { font-weight: bold; }"
)
COMPILING = "Compiling kernels, once after installing…"


class RunBar(QWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session, self._outcome = session, ""
        self.run = controls.button("Run", "Register, or go on", session.run)
        self.run.setStyleSheet(_RUN_STYLE)
        self.pause = controls.button("Pause", "Wait after this iteration", session.pause)
        self.step = controls.button("Step", "Do one iteration", lambda: session.run(one_step=True))
        self.stop = controls.button("Stop", "End here, and keep the result so far", session.stop)
        controls.shortcut(self.run, "Ctrl+Return")
        controls.shortcut(self.pause, "Ctrl+.")
        for each in self.run, self.pause, self.step, self.stop:
            each.setMinimumHeight(26)
        self.status, self.progress = QElidingLabel(), QProgressBar()
        self.status.setTextFormat(Qt.TextFormat.PlainText)
        self.progress.setRange(0, 1000)
        self.progress.setTextVisible(False)
        self.progress.setStyleSheet(
            "QProgressBar { border: none; background: rgba(133, 139, 149, 60); padding: 0;"
            " min-height: 4px; max-height: 4px; } QProgressBar::chunk { background: #3583d6; }"
        )
        self.timeline = controls.without_wheel(QSlider(Qt.Orientation.Horizontal))
        self.timeline.valueChanged.connect(self._scrub)
        controls.tip(
            self.timeline,
            "Drag back to an earlier iteration, change a parameter, and carry on from there. "
            f"Up to {BUDGET_BYTES // 2**20} MB of moments are kept.",
        )
        buttons = controls.row(self.run, self.pause, self.step, self.stop)
        timeline = controls.row(QLabel("Timeline"), self.timeline, stretch=1)
        controls.column(timeline, self.status, self.progress, buttons, parent=self)
        # The compiler sends no signal, so the status is looked at now and then.
        self._ticker = QTimer(self)
        self._ticker.timeout.connect(self._show_status)
        self._ticker.start(_TICK_MILLISECONDS)
        for signal in session.changed, session.progressed, session.setup.chosen:
            signal.connect(self._show)
        session.setup.chosen.connect(lambda: self.show_outcome(""))
        session.began.connect(lambda: self.show_outcome(""))
        self._show()

    def show_outcome(self, words: str) -> None:
        self._outcome = words
        self._show()

    def _show(self) -> None:
        session, phase, live = self._session, self._session.phase, self._session.live
        is_rewound = session.rewound is not None
        may_go = is_rewound or phase is Phase.PAUSED
        may_go |= phase is Phase.IDLE and session.setup.choices.is_complete
        self.run.setText("Carry on" if is_rewound else "Resume" if phase is Phase.PAUSED else "Run")
        self.run.setEnabled(may_go)
        self.step.setEnabled(may_go)
        self.pause.setEnabled(phase is Phase.RUNNING)
        self.stop.setEnabled(session.is_active)
        has_moments = live is not None and bool(live.timeline.moments)
        self.timeline.setEnabled(has_moments and not session.is_starting)
        with controls.silent(self.timeline):
            self.timeline.setRange(0, max(len(live.history), 1) if live else 1)
            if not self.timeline.isSliderDown():
                self.timeline.setValue(session.rewound.index if session.rewound else 2**30)
        latest = self._latest()
        done = latest.fraction_done if latest and session.is_active else float(bool(self._outcome))
        # Otherwise the bar repaints the whole window at once, and not along with the rest.
        self.progress.setUpdatesEnabled(False)
        self.progress.setValue(round(1000 * done))
        self.progress.setUpdatesEnabled(True)
        self._show_status()

    def _show_status(self) -> None:
        if (words := COMPILING if is_compiling() else self._words()) != self.status.text():
            self.status.setText(words)

    def _words(self) -> str:
        session, latest = self._session, self._latest()
        if session.rewound is not None and session.live is not None:
            return f"Back at {place_of(session.live.history[session.rewound.index])}"
        if session.phase is Phase.IDLE:
            ready = "Ready" if session.setup.choices.is_complete else "Pick fixed and moving"
            return self._outcome or ready
        if session.phase is Phase.PREPARING or latest is None:
            live = None if session.is_starting else session.live
            return "Looking at the pair…" if live and live.request.is_automatic else "Preparing…"
        if session.phase is Phase.RUNNING:
            return f"{place_of(latest)}; {latest.seconds_left:.0f} s left"
        return f"{session.phase.value.capitalize()} at {place_of(latest)}"

    def _latest(self) -> Progress | None:
        live = self._session.live
        is_current = live is not None and self._session.phase is not Phase.PREPARING
        return live.history[-1] if live and is_current and live.history else None

    def _scrub(self, index: int) -> None:
        """The slider counts iterations, and goes to the kept moment in the direction of travel."""
        session = self._session
        moments = session.live.timeline.moments if session.live else ()
        if not moments or index == self.timeline.maximum():
            session.rewind(None)
            return
        after = min(bisect_left(moments, index, key=lambda m: m.index), len(moments) - 1)
        nearby = moments[max(after - 1, 0) : after + 1]
        if not self.timeline.isSliderDown() and session.rewound and index != session.rewound.index:
            nearby = tuple(m for m in nearby if m is not session.rewound) or nearby
        session.rewind(min(nearby, key=lambda moment: abs(moment.index - index)))
