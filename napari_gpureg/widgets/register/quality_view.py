"""The table of `gpureg evaluate`, for the run on show."""

from pathlib import Path
from typing import Any

from qtpy.QtWidgets import QWidget

from gpureg.errors import GpuregError
from gpureg.io.tables.csv_files import write_table
from gpureg.io.tables.label_names import SUFFIXES, read_label_names
from gpureg.quality.measures.evaluation import CSV_HEADER, Evaluation
from gpureg.run.job import scored_landmarks
from napari_gpureg.live.canvas import Canvas
from napari_gpureg.live.documents import evaluation_of
from napari_gpureg.live.labels import names_of, place_of
from napari_gpureg.live.presenter import Presenter
from napari_gpureg.live.tasks import LatestTask
from napari_gpureg.widgets.common import controls, dialogs
from napari_gpureg.widgets.common.message import Message
from napari_gpureg.widgets.common.saver import Saver
from napari_gpureg.widgets.common.table import Table
from napari_gpureg.widgets.register.sorted_table import SortedTable

_SHORTER = {"Target overlap": "Overlap", "95% surface distance (mm)": "95% (mm)"}
_WIDE = 480
_KINDS = f"Lookup tables ({' '.join(f'*{suffix}' for suffix in SUFFIXES)})"


class QualityView(QWidget):
    """Surface distances take seconds, so they are measured only when asked for."""

    def __init__(self, presenter: Presenter, canvas: Canvas, saver: Saver) -> None:
        super().__init__()
        self._presenter, self._canvas, self._saver = presenter, canvas, saver
        self._names: dict[int, str] = {}
        self.evaluation: Evaluation | None = None
        self._subject: Any = None
        self.measure = controls.button(
            "Evaluate", "Dice, overlap, surface distance, landmark error and folding", self._measure
        )
        self.save = controls.button(
            "Save table…",
            "Every number, as CSV",
            lambda: self.save_table(dialogs.file_to_save(self, "Table", "quality.csv", "(*.csv)")),
        )
        self.names = controls.button(
            "Names…",
            "A table of ids and names, or the lookup table of FreeSurfer, Slicer or ITK-SNAP",
            lambda: self.open_names(dialogs.file_to_open(self, "Names of the labels", _KINDS)),
        )
        self.message, self.summary = Message(), Table(wide=0, most_rows=10)
        self.labels, self.landmarks = SortedTable(1, most_rows=9), SortedTable(0, most_rows=9)
        self.tables = [self.summary, self.labels, self.landmarks]
        for table in self.labels, self.landmarks:
            controls.tip(table, "Click a heading to sort, and a row to go there")
        self.labels.picked.connect(self._go_to_label)
        self.landmarks.picked.connect(self._go_to_landmark)
        buttons = controls.row(self.measure, self.names, self.save)
        controls.column(buttons, self.message, *self.tables[1:], self.summary, parent=self)
        self._finding = LatestTask(self)
        self._finding.done.connect(canvas.go_to)
        self._finding.failed.connect(self.message.show_error)
        self._task = LatestTask(self)
        self._task.done.connect(self._show)
        self._task.failed.connect(self.message.show_error)
        presenter.changed.connect(self._follow)
        presenter.session.setup.chosen.connect(self._follow_labels)
        self._named: Any = None
        self._show(None)

    def save_table(self, path: Path | None) -> None:
        if path is not None and self.evaluation is not None:
            rows = self.evaluation.csv_rows()
            self._saver.save(path, lambda: write_table(path, CSV_HEADER, rows))

    def open_names(self, path: Path | None) -> None:
        if path is not None:
            try:
                self._names = read_label_names(path)
            except GpuregError as error:
                self.message.show_error(error)
            else:
                self._show(self.evaluation)

    def _follow_labels(self) -> None:
        if (layer := self._presenter.session.setup.choices.labels.fixed) is not self._named:
            self._named, self._names = layer, {}

    def _go_to_label(self, row: int) -> None:
        if self.evaluation is not None:
            labels, label = self._subject[1].labels.fixed, list(self.evaluation.labels)[row]
            self._finding.submit(lambda: place_of(labels, label))

    def _go_to_landmark(self, row: int) -> None:
        if pairs := scored_landmarks(self._subject[1]):
            self._canvas.go_to(pairs[0].vertices[row])

    def _measure(self) -> None:
        if (run := self._presenter.run) is not None:
            job = self._presenter.job_of(run)
            self.message.show_note("Measuring…")
            self._task.submit(lambda: evaluation_of(job, run.result()))

    def _follow(self) -> None:
        run = self._presenter.run
        if (subject := run and (run, self._presenter.job_of(run))) != self._subject:
            self._subject = subject
            self._task.abandon()
            self._show(None)

    def _show(self, evaluation: Evaluation | None) -> None:
        self.evaluation = evaluation
        self.message.show_warning("\n".join(self._task.warnings if evaluation else ()))
        self.measure.setEnabled(self._presenter.run is not None)
        self.save.setEnabled(evaluation is not None)
        self.names.setEnabled(bool(evaluation and evaluation.labels))
        for table in self.tables:
            table.hide()
        if evaluation is None:
            return
        scene = self._presenter.display.scene
        # The table's lengths are millimetres, as which pixels count.
        unit = "(px)" if scene and scene.extent.unit == "pixel" else "(mm)"
        for title, header, rows in evaluation.summary(), *evaluation.details():
            table = getattr(self, title.lower())
            header = tuple(_SHORTER.get(name, name).replace("(mm)", unit) for name in header)
            if table is self.labels:
                names = self._names or names_of(self._named, evaluation.labels)
                header = ("Id", "Name", *header[1:])
                rows = [(label, names.get(int(label), ""), *cells) for label, *cells in rows]
                table.setColumnCount(len(header))
                # Names need its room in a narrow dock; it stays in each row's tooltip.
                table.setColumnHidden(header.index("Overlap"), bool(names) and self.width() < _WIDE)
            elif table is self.summary:
                rows = [(measure.replace("(mm)", unit), value) for measure, value in rows]
            table.show_rows(header, rows)
            table.show()
        controls.reveal(self.labels if evaluation.labels else self.summary)
