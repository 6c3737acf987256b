"""The Cohort dock: studies of many scans, with progress and cancel."""

import threading
from functools import partial
from pathlib import Path
from typing import Any

from napari.components import ViewerModel
from napari.layers import Image, Layer
from qtpy.QtCore import QEvent, QSize, QTimer, QUrl
from qtpy.QtGui import QDesktopServices
from qtpy.QtWidgets import QApplication, QProgressBar, QWidget

from gpureg.cohort import Cancelled
from gpureg.cohort.classification.morphometry import DEFAULT_SMOOTHING
from gpureg.cohort.templates.building import DEFAULT_ROUNDS
from gpureg.errors import GpuregError, InputError
from gpureg.run.preset_files import builtin_presets
from napari_gpureg.layers.items import is_input, item_of
from napari_gpureg.live.tasks import BackgroundTask
from napari_gpureg.widgets.cohort import fields as fields
from napari_gpureg.widgets.cohort.tasks import TASKS, Findings
from napari_gpureg.widgets.common import controls
from napari_gpureg.widgets.common.layer_picker import LayerPicker
from napari_gpureg.widgets.common.message import Message, PlainLabel
from napari_gpureg.widgets.common.table import Table

_REFRESH_MS, _BAR_STEPS, _MOST_WARNINGS = 100, 1000, 4


class CohortDock(QWidget):
    """`fields` are named after the arguments of `gpureg.cohort`'s functions."""

    def __init__(self, napari_viewer: ViewerModel) -> None:
        super().__init__()
        self.viewer, self._work = napari_viewer, _Work()
        self._findings: Findings | None = None
        titles = {name: task.title for name, task in TASKS.items()}
        self.task = controls.choice(titles, "What to do", lambda name: self._show_task())
        self._summary = controls.hint()
        self._own, self._shared = _task_fields(napari_viewer), _shared_fields()
        self.fields = self._own | self._shared
        self._inputs = QWidget()
        controls.column(
            self.task, self._summary, fields.form_of(self._own),
            controls.Section("Registration and workers", fields.form_of(self._shared)),
            parent=self._inputs,
        )  # fmt: skip

        self.run_button = controls.button("Run", "Finished registrations are not redone", self.run)
        self.cancel_button = controls.button("Cancel", "Run again later to resume", self.cancel)
        self.bar, self.status = QProgressBar(), PlainLabel()
        self.bar.setRange(0, _BAR_STEPS)
        self.message, self.warnings, self.table = Message(), Message(), Table(0, 8)
        self.open_page = controls.button("", "Open it outside napari", partial(self._open, "page"))
        self.open_folder = controls.button("Open the folder", "", partial(self._open, "folder"))
        self._timer = QTimer(self)
        self._timer.timeout.connect(self._show_progress)

        page = QWidget()
        opening = controls.row(self.open_page, self.open_folder)
        controls.column(self._inputs, self.message, self.warnings, self.table, opening, parent=page)
        buttons = controls.row(self.run_button, self.cancel_button)
        parts = controls.scrolled(page), self.status, self.bar, buttons
        controls.column(*parts, parent=self).setContentsMargins(*controls.DOCK_MARGINS)
        self.destroyed.connect(self._work.cancel.set)
        if (application := QApplication.instance()) is not None:
            application.aboutToQuit.connect(self.cancel)
        self._show_task()
        self._set_running(False)

    @property
    def is_running(self) -> bool:
        return self._timer.isActive()

    def run(self) -> None:
        self._clear()
        try:
            arguments = self._arguments()
        except GpuregError as error:
            self._show_error(error)
            return
        work = self._work
        work.begin()
        run = partial(TASKS[self.task.currentData()].run, **arguments)
        task = BackgroundTask(partial(run, on_progress=work.note, cancel=work.cancel), self)
        task.done.connect(self._show_findings)
        task.failed.connect(self._show_error)
        task.finished.connect(partial(self._finish, task.warnings))
        self._set_running(True)
        task.start()

    def cancel(self) -> None:
        self._work.cancel.set()
        self.cancel_button.setEnabled(False)

    def event(self, event: Any) -> bool:
        # This is all that napari does to a widget whose dock is closed.
        if event.type() == QEvent.Type.ParentChange and self.parent() is None:
            self.cancel()
        return super().event(event)

    def sizeHint(self) -> QSize:
        return QSize(340, 600)

    def _arguments(self) -> dict[str, Any]:
        task = TASKS[self.task.currentData()]
        names = *task.required, "output", *task.optional, *self._shared
        given = {name: self.fields[name].value() for name in names}
        for name in *task.required, "output":
            if given[name] is None:
                raise InputError(f"choose the {self.fields[name].label.lower()}", name)
        if "target" in given:
            given["target"] = item_of(given["target"])
        return given | {"workers": given["workers"] or None}

    def _show_task(self) -> None:
        task = TASKS[self.task.currentData()]
        self._summary.setText(task.summary)
        for name, field in self._own.items():
            field.set_shown(name in (*task.required, *task.optional, "output"))
        self._clear()

    def _set_running(self, is_running: bool) -> None:
        self._timer.start(_REFRESH_MS) if is_running else self._timer.stop()
        for widget in self._inputs, self.run_button:
            widget.setEnabled(not is_running)
        self.cancel_button.setEnabled(is_running)
        self.bar.setVisible(is_running)
        self.status.setVisible(is_running)
        self._show_progress()

    def _show_progress(self) -> None:
        fraction, text = self._work.latest
        self.bar.setValue(round(fraction * _BAR_STEPS))
        self.status.setText("Cancelling" if self._work.cancel.is_set() else text)

    def _finish(self, warnings: list[str]) -> None:
        self._set_running(False)
        more = [f"And {len(warnings) - _MOST_WARNINGS} more."] * (len(warnings) > _MOST_WARNINGS)
        self.warnings.show_warning("\n".join(warnings[:_MOST_WARNINGS] + more))

    def _show_findings(self, findings: Findings) -> None:
        self._findings = findings
        for data, options, kind in findings.layers:
            self.viewer.add_layer(Layer.create(data, options, kind))
        self.message.show_note(f"{findings.words}.")
        if findings.rows:
            self.table.show_rows(findings.rows[0], findings.rows[1:])
            self.table.show()
        self.open_folder.show()
        if findings.page is not None:
            self.open_page.setText(f"Open {findings.page.name}")
            self.open_page.show()
        self._reveal_soon(self.open_folder)

    def _show_error(self, error: Exception) -> None:
        if isinstance(error, Cancelled):
            self.message.show_note("Cancelled. Run again to resume.")
            return
        blamed = self.fields.get(getattr(error, "field", None) or "")
        place = self.message if blamed is None or blamed.widget.isHidden() else blamed.message
        place.show_error(error)
        self._reveal_soon(place)

    def _reveal_soon(self, widget: QWidget) -> None:
        """It has no place to scroll to until the layout has made room for it."""
        self._to_reveal = widget
        QTimer.singleShot(_REFRESH_MS // 2, self._reveal)

    def _reveal(self) -> None:
        controls.reveal(self._to_reveal)

    def _clear(self) -> None:
        for message in self.message, self.warnings, *(f.message for f in self.fields.values()):
            message.clear()
        for widget in self.table, self.open_page, self.open_folder:
            widget.hide()

    def _open(self, which: str) -> None:
        path: Path = getattr(self._findings, which)
        QDesktopServices.openUrl(QUrl.fromLocalFile(str(path)))


class _Work:
    """What the dock and its thread share. It holds no widget, so it may outlive the dock."""

    def __init__(self) -> None:
        self.cancel, self.latest = threading.Event(), (0.0, "")

    def begin(self) -> None:
        self.cancel.clear()
        self.note(0, "Checking the inputs")

    def note(self, fraction: float, text: str) -> None:
        self.latest = fraction, text


def _task_fields(viewer: ViewerModel) -> dict[str, fields.Field]:
    picker = LayerPicker(viewer, lambda layer: isinstance(layer, Image) and is_input(layer))
    fusions = {
        "weighted": "Locally weighted vote", "staple": "STAPLE", "vote": "Majority vote",
        "best": "The best atlas alone",
    }  # fmt: skip
    kinds = {None: "Automatic", "voxel": "By voxel", "region": "By region"}
    methods = {"iterative": "Iterative mean", "pairwise": "All pairs"}
    return {
        "target": fields.Field("Image", picker, lambda: picker.layer),
        "subjects": fields.table("Subjects", "id, image, diagnosis"),
        "pairs": fields.table("Pairs", "id, fixed, moving"),
        "features": fields.path("Features", "measure them now", "A folder that Features wrote"),
        "positive": fields.text("Patients", "their diagnosis", "The diagnosis to detect"),
        "folds": fields.number("Folds", 5, 2, 1000, "Used if the table has no test set"),
        "kind": fields.one_of("Kind", kinds, "The kind of features"),
        "template": fields.path("Template", "build one", "A folder that Template wrote"),
        "method": fields.one_of("Build by", methods, "The cost of all pairs grows as the square"),
        "rounds": fields.number("Rounds", DEFAULT_ROUNDS, 1, 20, "Of the iterative mean"),
        "smoothing": fields.number("Smoothing", DEFAULT_SMOOTHING, 0, 100, "As a FWHM", "mm"),
        "atlases": fields.table("Atlases", "image, labels"),
        "fusion": fields.one_of("Fusion", fusions, "How the atlases' labels become one map"),
        "extract_brain": fields.switch("Extract the brain", "Fuse brain masks in place of labels"),
        "compare": fields.path("Compare with", "no other run", "Another run, for McNemar's test"),
        "output": fields.path("Output folder", "", "The folder for the results"),
    }


def _shared_fields() -> dict[str, fields.Field]:
    backends = {"auto": "Automatic", "cpu": "CPU", "cuda": "CUDA"}
    presets = f"A preset file, or one of {', '.join(builtin_presets())}"
    return {
        "preset": fields.path("Preset", "a name or a file", presets, "Presets (*.toml *.txt)"),
        "stages": fields.text("Stages", "auto", "These replace the preset's stages"),
        "n4": fields.switch("Correct bias (N4)", "Remove smooth shading from each image first"),
        "backend": fields.one_of("Backend", backends, "Where to compute"),
        "workers": fields.number("Workers", 0, 0, 256, "Local Dask workers; 0 runs inside napari"),
        "scheduler": fields.text("Scheduler", "none", "The address of a running Dask scheduler"),
        "store": fields.path("Store", "in the output folder", "For finished registrations"),
    }
