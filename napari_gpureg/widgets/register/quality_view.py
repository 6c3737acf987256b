"""The table of `gpureg evaluate`, for the run on show."""

from pathlib import Path
from typing import Any

from qtpy.QtWidgets import QWidget

from gpureg.io.tables.csv_files import write_table
from gpureg.quality.measures.evaluation import CSV_HEADER, Evaluation
from napari_gpureg.live.documents import evaluation_of
from napari_gpureg.live.presenter import Presenter
from napari_gpureg.live.tasks import LatestTask
from napari_gpureg.widgets.common import controls, dialogs
from napari_gpureg.widgets.common.message import Message
from napari_gpureg.widgets.common.saver import Saver
from napari_gpureg.widgets.common.table import Table

_SHORTER = {"Target overlap": "Overlap", "95% surface distance (mm)": "95% dist. (mm)"}


class QualityView(QWidget):
    """Surface distances take seconds, so they are measured only when asked for."""

    def __init__(self, presenter: Presenter, saver: Saver) -> None:
        super().__init__()
        self._presenter, self._saver = presenter, saver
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
        self.message, self.tables = Message(), [Table(wide=0, most_rows=10) for _ in range(3)]
        controls.column(
            controls.row(self.measure, self.save), self.message, *self.tables, parent=self
        )
        self._task = LatestTask(self)
        self._task.done.connect(self._show)
        self._task.failed.connect(self.message.show_error)
        presenter.changed.connect(self._follow)
        self._show(None)

    def save_table(self, path: Path | None) -> None:
        if path is not None and self.evaluation is not None:
            rows = self.evaluation.csv_rows()
            self._saver.save(path, lambda: write_table(path, CSV_HEADER, rows))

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
        texts = [evaluation.summary(), *evaluation.details()] if evaluation else []
        for number, table in enumerate(self.tables):
            table.setVisible(number < len(texts))
            if number < len(texts):
                _, header, rows = texts[number]
                table.show_rows([_SHORTER.get(name, name) for name in header], rows)
