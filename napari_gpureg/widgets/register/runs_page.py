"""The Runs tab: finished runs side by side, and the quality of the one on show."""

import math

from qtpy.QtGui import QColor
from qtpy.QtWidgets import QAbstractItemView, QLabel, QLineEdit, QWidget

from gpureg.run.differences import job_differences, preset_differences, stage_names
from gpureg.run.scores import Fit
from napari_gpureg.live.canvas import Canvas
from napari_gpureg.live.finished import FinishedRun
from napari_gpureg.live.presenter import Presenter
from napari_gpureg.widgets.common import controls
from napari_gpureg.widgets.common.message import PlainLabel
from napari_gpureg.widgets.common.saver import Saver
from napari_gpureg.widgets.common.table import Table
from napari_gpureg.widgets.register.quality_view import QualityView
from napari_gpureg.widgets.register.verdict_line import VERDICT_COLOURS

_HEADER = ("#", "Name", "Verdict", "Time", "Dice", "Error", "Folds")
_NAME, _VERDICT, _DICE, _ERROR = map(_HEADER.index, ("Name", "Verdict", "Dice", "Error"))
_PENDING, _NONE = "…", "–"


class RunsPage(QWidget):
    def __init__(self, presenter: Presenter, canvas: Canvas, saver: Saver) -> None:
        super().__init__()
        self._presenter, self._session = presenter, presenter.session
        self._shown: FinishedRun | None = None
        self._other: FinishedRun | None = None
        self.table = Table(wide=_NAME, most_rows=7)
        self.table.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)
        self.table.itemSelectionChanged.connect(self._pick)
        self.flip = controls.button(
            "Flip", "Go between the last two rows that were shown", self._flip
        )
        self.reuse = controls.button("Use its preset", "Load its stages and tuning", self._reuse)
        self.remove = controls.button("Remove", "Forget this run", self._remove)
        buttons = controls.row(self.flip, self.reuse, self.remove)
        self.name, self.account = QLineEdit(), PlainLabel()
        self.name.textEdited.connect(self._rename)
        self.account.setStyleSheet("QLabel { font-size: 12px; }")
        self._about = controls.Section(
            "About the run on show",
            controls.row(QLabel("Name"), self.name, stretch=1),
            self.account,
            is_open=True,
        )
        self.quality = QualityView(presenter, canvas, saver)
        quality = controls.Section("Quality, label by label", self.quality, is_open=True)
        controls.column(self.table, buttons, self._about, quality, parent=self)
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
        self._show_table(runs, run)
        self.setEnabled(is_idle)
        self.flip.setEnabled(self._other is not run)
        self.flip.setText(f"Flip to {self._other.number if self._other else 'the start'}")
        self.reuse.setEnabled(run is not None and bool(run.history))
        self.remove.setEnabled(run is not None)
        self._about.setVisible(run is not None)
        if run is not None:
            self.name.setPlaceholderText(run.label)
            if self.name.text().strip() != run.name:
                self.name.setText(run.name)
            self.account.setText("\n".join(self._account_of(run)))

    def _show_table(self, runs: list[FinishedRun], run: FinishedRun | None) -> None:
        latest = run or (runs[-1] if runs else None)
        start = self._fit_cells(latest.scores.start) if latest and latest.scores else ("", "")
        rows = [("", "the start", "", "", *start, ""), *map(self._row, runs)]
        with controls.silent(self.table):
            self.table.show_rows(_HEADER, rows)
            self.table.selectRow(runs.index(run) + 1 if run in runs else 0)
        for column in _DICE, _ERROR:
            self.table.setColumnHidden(
                column, all(r[column] in ("", _NONE, _PENDING) for r in rows)
            )
        self.table.horizontalHeaderItem(_ERROR).setToolTip(f"Mean landmark error in {self._unit}")
        for number, row in enumerate(rows):
            controls.tip(self.table.item(number, _NAME), row[_NAME])
            if colour := VERDICT_COLOURS.get(row[_VERDICT]):
                self.table.item(number, _VERDICT).setForeground(QColor(colour))

    def _row(self, run: FinishedRun) -> tuple[str, ...]:
        scores = run.scores
        return (
            str(run.number),
            run.title + (f" ({', '.join(run.remarks)})" if run.remarks else ""),
            run.verdict.level if run.verdict else _PENDING,
            f"{run.outline.seconds:.1f} s",
            *(self._fit_cells(scores) if scores else (_PENDING,) * 2),
            str(scores.folded_voxels) if scores else _PENDING,
        )

    def _account_of(self, run: FinishedRun) -> list[str]:
        lines = [f"{run.verdict}.".capitalize()] if run.verdict else []
        if scores := run.scores:
            names = "Dice", f"Landmark error in {self._unit}"
            cells = zip(names, self._fit_cells(scores.start), self._fit_cells(scores), strict=True)
            lines += [f"{name}: {was} → {now}." for name, was, now in cells if now != _NONE]
        if not run.history:
            return lines
        last, runs = run.history[-1], self._session.runs.runs
        ending = f"{last.metric_name} {last.metric:.3g}"
        lines.append(f"Stages: {'; '.join([stage_names(run.preset), *run.remarks])}; {ending}.")
        lines += [f"• {choice}" for choice in run.choices]
        other = self._other or next((r for r in reversed(runs) if r.number < run.number), None)
        if other is not None and other is not run and other.history:
            changes = [
                *job_differences(run.job, other.job),
                *preset_differences(run.preset, other.preset),
            ]
            lines.append(f"Against run {other.number}: {'; '.join(changes) or 'no difference'}.")
        return lines

    @property
    def _unit(self) -> str:
        scene = self._presenter.display.scene
        return scene.extent.unit_name if scene else "mm"

    def _fit_cells(self, fit: Fit) -> tuple[str, str]:
        scene = self._presenter.display.scene
        error = scene.extent.in_units(fit.landmark_error) if scene else fit.landmark_error
        return (
            _NONE if math.isnan(fit.dice) else f"{fit.dice:.3f}",
            _NONE if math.isnan(error) else f"{error:.2f}" if error < 100 else f"{error:.0f}",
        )

    def _rename(self, name: str) -> None:
        if self._presenter.run is not None:
            self._session.runs.rename(self._presenter.run, name)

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
