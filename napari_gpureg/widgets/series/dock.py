"""The Series dock: taking the motion out of a film, and watching it go."""

import threading
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, cast

from napari.components import ViewerModel
from napari.layers import Image
from napari.settings import get_settings
from qtpy.QtCore import QEvent, QSize, QTimer
from qtpy.QtWidgets import QApplication, QCheckBox, QProgressBar, QWidget

from gpureg.errors import GpuregError, InputError
from gpureg.series.correction import register_series
from gpureg.series.motion import FrameMotion
from gpureg.series.result import SeriesResult, in_words
from napari_gpureg.live.tasks import BackgroundTask
from napari_gpureg.widgets.common import controls, dialogs
from napari_gpureg.widgets.common.message import Message, PlainLabel
from napari_gpureg.widgets.common.saver import Saver
from napari_gpureg.widgets.common.table import Table
from napari_gpureg.widgets.series.comparison import Comparison
from napari_gpureg.widgets.series.film import Film
from napari_gpureg.widgets.series.form import SeriesForm
from napari_gpureg.widgets.series.motion_plot import FLAG_COLOURS, MotionPlot

_REFRESH_MS = 150
_BAR_STEPS = 1000
_MOST_WARNINGS = 4


class SeriesDock(QWidget):
    def __init__(self, napari_viewer: ViewerModel) -> None:
        super().__init__()
        self._viewer, self._work = napari_viewer, _Work()
        self.result: SeriesResult | None = None
        self.comparison: Comparison | None = None
        self._drawn: dict[int, FrameMotion] = {}
        self._flagged: list[int] = []
        self.form, self.plot, self.flags = SeriesForm(napari_viewer), MotionPlot(), Table(1, 5)
        self.message, self.status, self.bar = Message(), PlainLabel(), QProgressBar()
        self.readout, self._saver = controls.hint(), Saver(napari_viewer, self.message)
        self.bar.setRange(0, _BAR_STEPS)
        self.run_button = controls.button("Run", "Align every frame to the reference", self.run)
        self.stop_button = controls.button("Stop", "Keep the frames that are done", self.stop)
        self.save_button = controls.button(
            "Save…", "Write the aligned series, its motion and its transforms", self._ask_and_save
        )
        self.play_button = controls.button("Play", "At napari's playback speed")
        self.play_button.setCheckable(True)
        self.side_by_side = QCheckBox("Side by side")
        self.side_by_side.setChecked(True)
        controls.tip(self.side_by_side, "Before on the left, after on the right, and nothing else")
        self._refreshing, self._playing = QTimer(self), QTimer(self)

        self._findings, page = QWidget(), QWidget()
        watching = controls.row(self.play_button, self.side_by_side, stretch=0)
        controls.column(watching, self.plot, self.readout, self.flags, parent=self._findings)
        controls.column(self.form, self._findings, parent=page).setSpacing(8)
        buttons = controls.row(self.run_button, self.stop_button, self.save_button)
        parts = controls.scrolled(page), self.message, self.status, self.bar, buttons
        controls.column(*parts, parent=self).setContentsMargins(*controls.DOCK_MARGINS)
        self.setStyleSheet(controls.DOCK_STYLE)
        self.setMinimumWidth(290)
        self._connect()
        self._findings.hide()
        self._set_running(False)

    @property
    def is_running(self) -> bool:
        return self._refreshing.isActive()

    @property
    def is_busy(self) -> bool:
        return self.is_running or self._saver.is_busy

    def run(self) -> None:
        self.message.clear()
        try:
            self._begin()
        except GpuregError as error:
            self.message.show_error(error)

    def stop(self) -> None:
        self._work.stop.set()
        self.stop_button.setEnabled(False)

    def save(self, folder: Path) -> None:
        if self.result is not None:
            # The series that is open may be an earlier result in this very folder.
            replaced = [path.name for path in folder.glob("aligned.*")]
            self._saver.save(
                folder, partial(self.result.save, folder), inside=["motion.csv", *replaced]
            )

    def event(self, event: Any) -> bool:
        # This is all that napari does to a widget whose dock is closed.
        if event.type() == QEvent.Type.ParentChange and self.parent() is None:
            self.stop()
            self._let_go()
        return super().event(event)

    def sizeHint(self) -> QSize:
        return QSize(340, 700)

    def _connect(self) -> None:
        self._refreshing.timeout.connect(self._show_progress)
        self._playing.timeout.connect(self._step)
        self.play_button.toggled.connect(self._play)
        self.side_by_side.toggled.connect(self._arrange)
        self.plot.picked.connect(self._go_to)
        self.flags.cellClicked.connect(lambda row, _: self._go_to(self._flagged[row]))
        self._viewer.dims.events.point.connect(self._show_time)
        self._viewer.layers.events.removed.connect(self._check_layers)
        self.destroyed.connect(self._work.stop.set)
        if (application := QApplication.instance()) is not None:
            application.aboutToQuit.connect(self.stop)

    def _begin(self) -> None:
        if (layer := cast("Image | None", self.form.picker.layer)) is None:
            raise InputError("choose a series first: an image layer with three axes or more")
        film, options = Film(layer, self.form.axes.currentData()), self.form.options()
        earlier = self.comparison
        self._let_go()
        if earlier is not None and earlier.before == layer and earlier.after in self._viewer.layers:
            self._viewer.layers.remove(earlier.after)
        work, self.result, self._drawn = self._work, None, {}
        work.begin()
        with controls.silent(self.form.picker):
            self.comparison = Comparison(self._viewer, layer, film, work.frames)
            self.form.picker.layer = self.comparison.before
        if options["reference"] == "shown":
            options["reference"] = self.comparison.time
        self.plot.begin(film.volume.time_count, film.volume.unit)
        self._show_frames({})
        self._arrange()
        self._findings.show()
        correct = partial(register_series, film.volume, **options)
        task = BackgroundTask(partial(work.run, correct, film), self)
        task.done.connect(lambda result: self._finish(result, task.warnings))
        task.failed.connect(self._fail)
        self._set_running(True)
        task.start()

    def _finish(self, result: SeriesResult, warnings: list[str]) -> None:
        self.result = result
        frames = self._work.frames.copy()
        self._set_running(False)
        self._show_frames(frames, result.displacements if frames else None)
        words = str(result)
        if result.stopped:
            words = f"Stopped. The frames that were skipped stay as they were. {words}"
        warnings = [text for text in warnings if text != in_words(result.flagged or result.frames)]
        show = self.message.show_warning if warnings or self._flagged else self.message.show_note
        show("\n".join([f"{words}.", *warnings[:_MOST_WARNINGS]]))

    def _fail(self, error: Exception) -> None:
        self._set_running(False)
        self.message.show_error(error)
        if self.comparison is not None and not self._work.frames:
            self._viewer.layers.remove(self.comparison.after)
            self._findings.hide()

    def _set_running(self, is_running: bool) -> None:
        self._refreshing.start(_REFRESH_MS) if is_running else self._refreshing.stop()
        for widget in self.form, self.run_button:
            widget.setEnabled(not is_running)
        self.stop_button.setEnabled(is_running)
        self.save_button.setEnabled(self.result is not None)
        for part in self.bar, self.status:
            part.setVisible(is_running)
        if is_running:
            self._show_progress()

    def _show_progress(self) -> None:
        fraction, text = self._work.latest
        self.bar.setValue(round(fraction * _BAR_STEPS))
        self.status.setText("Stopping" if self._work.stop.is_set() else text[:1].upper() + text[1:])
        frames = self._work.frames.copy()
        if any(self._drawn.get(index) is not frame for index, frame in frames.items()):
            self._show_frames(frames)

    def _show_frames(self, frames: dict[int, FrameMotion], displacements: Any = None) -> None:
        before, self._drawn = self._drawn, frames
        self.plot.show_frames(frames, self._work.parameters, displacements)
        self._flagged = sorted(i for i, frame in frames.items() if frame.verdict in FLAG_COLOURS)
        rows = [(str(i), f"  {frames[i].verdict}: {frames[i].reason}") for i in self._flagged]
        self.flags.show_rows(("Frame", "Why it is flagged"), rows)
        self.flags.setVisible(bool(rows))
        if (shown := self.comparison) and before.get(shown.time) is not frames.get(shown.time):
            shown.after.refresh()
        self._show_time()

    def _show_time(self) -> None:
        if self.comparison is None:
            return
        self.plot.show_time(time := self.comparison.time)
        words = "not aligned"
        if (frame := self._drawn.get(time)) is not None:
            words = f"{frame.verdict}; {frame.reason or f'correlation {frame.correlation:.2f}'}"
        self.readout.setText(f"Frame {time}: {words}")

    def _go_to(self, time: int) -> None:
        self.play_button.setChecked(False)
        if self.comparison is not None:
            self.comparison.go_to(time)

    def _play(self, is_on: bool) -> None:
        self.play_button.setText("Pause" if is_on else "Play")
        speed = abs(get_settings().application.playback_fps) or 1
        self._playing.start(round(1000 / speed)) if is_on else self._playing.stop()

    def _step(self) -> None:
        if self.comparison is not None:
            self.comparison.go_to((self.comparison.time + 1) % self.plot.count)

    def _arrange(self) -> None:
        for widget in self.play_button, self.side_by_side:
            widget.setEnabled(self.comparison is not None)
        if self.comparison is not None:
            self.comparison.set_side_by_side(self.side_by_side.isChecked())

    def _check_layers(self) -> None:
        """The run goes on without its layers, and can still be saved."""
        if self.comparison is not None and not self.comparison.is_open:
            self._let_go()

    def _let_go(self) -> None:
        shown, self.comparison = self.comparison, None
        self.play_button.setChecked(False)
        if shown is not None:
            shown.set_side_by_side(False)
        self._arrange()

    def _ask_and_save(self) -> None:
        if (folder := dialogs.folder(self, "A folder for the aligned series")) is not None:
            self.save(folder)


class _Work:
    """What the dock and its thread share. It holds no widget, so it may outlive the dock."""

    def __init__(self) -> None:
        self.stop = threading.Event()
        self.begin()

    def begin(self) -> None:
        """With new dictionaries, since an earlier layer may still show the old ones."""
        self.stop.clear()
        self._is_warm = False
        self.latest = 0.0, "starting (the first run compiles its kernels)"
        self.frames: dict[int, FrameMotion] = {}
        self.parameters: dict[int, dict[str, float]] = {}

    def run(self, correct: Callable[..., SeriesResult], film: Film) -> SeriesResult:
        def take(frame: FrameMotion) -> None:
            if not self._is_warm and frame.verdict != "failed":
                self._is_warm = True  # so that no kernel is compiled on the GUI thread
                film.shown(film.index_of(frame.index, 0), frame)
            self.parameters[frame.index] = frame.parameters
            self.frames[frame.index] = frame

        result = correct(on_frame=take, on_progress=self._note, stop=self.stop)
        self.frames.update({index: result.frames[index] for index in self.frames})
        _ = result.displacements  # worked out here, off the GUI thread
        return result

    def _note(self, fraction: float, text: str) -> None:
        self.latest = fraction, text
