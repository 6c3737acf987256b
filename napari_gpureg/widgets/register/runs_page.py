"""The Runs tab: finished runs side by side, and the quality of the one on show."""

import math

from qtpy.QtWidgets import QAbstractItemView, QWidget

from napari_gpureg.live.finished import FinishedRun
from napari_gpureg.live.presenter import Presenter
from napari_gpureg.widgets.common import controls
from napari_gpureg.widgets.common.saver import Saver
from napari_gpureg.widgets.common.table import Table
from napari_gpureg.widgets.register.quality_view import QualityView

_HEADER = ("#", "Stages", "Time", "Metric", "Dice", "Folds")


class RunsPage(QWidget):
    def __init__(self, presenter: Presenter, saver: Saver) -> None:
        super().__init__()
        self._presenter, self._session = presenter, presenter.session
        self._shown: FinishedRun | None = None
        self._other: FinishedRun | None = None
        self.table = Table(wide=1, most_rows=7)
        self.table.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)
        self.table.itemSelectionChanged.connect(self._pick)
        self.flip = controls.button(
            "Flip", "Go between the last two rows that were shown", self._flip
        )
        self.reuse = controls.button("Use its preset", "Load its stages and tuning", self._reuse)
        self.remove = controls.button("Remove", "Forget this run", self._remove)
        buttons = controls.row(self.flip, self.reuse, self.remove)
        self.quality = QualityView(presenter, saver)
        quality = controls.Section("Quality of the run on show", self.quality, is_open=True)
        controls.column(self.table, buttons, quality, parent=self)
        for signal in presenter.changed, self._session.runs.changed, self._session.changed:
            signal.connect(self._show)
        self._show()

    def _show(self) -> None:
        runs, run = self._session.runs.runs, self._presenter.run
        is_idle = not self._session.is_active
        if run is not self._shown and is_idle:
            self._other, self._shown = self._shown, run
        if self._other not in runs:
            self._other = None
        with controls.silent(self.table):
            self.table.show_rows(_HEADER, [("", "the start", "", "", "", ""), *map(_row, runs)])
            self.table.selectRow(runs.index(run) + 1 if run in runs else 0)
        self.setEnabled(is_idle)
        self.flip.setEnabled(self._other is not run)
        self.flip.setText(f"Flip to {self._other.number if self._other else 'the start'}")
        self.reuse.setEnabled(run is not None)
        self.remove.setEnabled(run is not None)

    def _pick(self) -> None:
        if rows := self.table.selectionModel().selectedRows():
            self._presenter.show_run([None, *self._session.runs.runs][rows[0].row()])

    def _flip(self) -> None:
        self._presenter.show_run(self._other)

    def _reuse(self) -> None:
        if self._presenter.run is not None:
            self._session.setup.plan(self._presenter.run.preset)

    def _remove(self) -> None:
        if (run := self._presenter.run) is not None:
            self._presenter.show_run(self._other)
            self._session.runs.remove(run)


def _row(run: FinishedRun) -> tuple[str, ...]:
    stages, scores = run.preset.stages, run.scores
    notes = {
        "tuned": any(stage.changes for stage in stages),
        "stopped": run.outline.stopped,
        "did not converge": not run.converged and not run.outline.stopped,
    }
    remarks = ", ".join(note for note, applies in notes.items() if applies)
    return (
        str(run.number),
        ", ".join(stage.method for stage in stages) + (f" ({remarks})" if remarks else ""),
        f"{run.outline.seconds:.1f} s",
        f"{run.history[-1].metric:.3g}",
        "…" if scores is None else "–" if math.isnan(scores.dice) else f"{scores.dice:.3f}",
        "…" if scores is None else str(scores.folded_voxels),
    )
