"""The pairs of landmarks, with how far apart each is."""

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QAbstractItemView, QLabel, QTableWidgetItem, QWidget

from napari_gpureg.live.canvas import Canvas
from napari_gpureg.tools.landmarks import LandmarkTool
from napari_gpureg.tools.pairs import FITS
from napari_gpureg.widgets.common import controls
from napari_gpureg.widgets.common.table import Table

_CHECKS = Qt.CheckState.Unchecked, Qt.CheckState.Checked


class PairPanel(QWidget):
    """Click a row to go to it, untick it to leave it out, and double-click it to rename it."""

    def __init__(self, tool: LandmarkTool, canvas: Canvas) -> None:
        super().__init__()
        self._tool, self._pairs, self._canvas = tool, tool.pairs, canvas
        fits = {kind: kind or "none" for kind in FITS}
        self.fit = controls.choice(fits, "The start that follows the pairs", self._pairs.use_fit)
        self.summary = QLabel()
        self.table = Table(wide=0, most_rows=8)
        self.table.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)
        self.table.setEditTriggers(QAbstractItemView.EditTrigger.DoubleClicked)
        controls.tip(self.table, "Click to go there, untick to leave out, double-click to rename")
        self.accept = controls.button(
            "Accept the guess", "Put the awaited point where the ring predicts it", tool.accept
        )
        self.delete = controls.button("Delete pair", "Both of its points", tool.delete)
        controls.shortcut(self.accept, "A")
        controls.shortcut(self.delete, "Del")
        controls.column(
            controls.row(QLabel("Fit"), self.fit, self.summary, stretch=2),
            controls.row(self.accept, self.delete),
            self.table,
            parent=self,
        )
        self._shown: object = None
        self.table.itemSelectionChanged.connect(self._pick)
        self.table.cellClicked.connect(lambda row, _: canvas.go_to(tool.place_of(row)))
        # Queued, since the rows are made anew, and Qt is still using the cell.
        self.table.itemChanged.connect(self._take, Qt.ConnectionType.QueuedConnection)
        tool.changed.connect(self._show)
        tool.display.drawn.connect(self._show)

    def showEvent(self, event: object) -> None:
        self._show()

    def _show(self) -> None:
        if not self.isVisible():
            return
        table, gaps, chosen = self._pairs.table, self._tool.residuals(), self._tool.chosen
        unit = "mm"
        if (scene := self._tool.display.scene) is not None:
            unit, gaps = scene.extent.unit_name, gaps * scene.extent.in_units(1)
        apart = [f"{gap:.2f} {unit}" for gap in gaps]
        apart += [f"awaits {table.awaited}"] * (len(table) - len(apart))
        names = [*map(table.name, range(len(table)))]
        with controls.silent(self.table):
            if (names, table.off) != self._shown:
                self._shown = names, table.off
                self._fill(list(zip(names, apart, strict=True)), table.off)
            for row, words in enumerate(apart):
                self.table.item(row, 1).setText(words)
            if chosen is not None and chosen < len(table):
                self.table.selectRow(chosen)
            else:
                self.table.clearSelection()
        self.table.setVisible(bool(names))
        used = [gap for row, gap in enumerate(gaps) if row not in table.off]
        fit = self._pairs.fit_in_force
        missing = self._pairs.needed(fit) - len(used) if fit else 0
        mean = f"{sum(used) / len(used):.2f} {unit} apart on average" if used else ""
        self.summary.setText(f"needs {missing} more" if missing > 0 else mean)
        controls.show_choice(self.fit, fit)
        self.accept.setEnabled(bool(table.awaited))
        self.delete.setEnabled(chosen is not None and chosen < len(table))

    def _fill(self, rows: list[tuple[str, str]], off: tuple[int, ...]) -> None:
        self.table.show_rows(("Pair", "Apart"), rows)
        for row in range(len(rows)):
            self.table.item(row, 0).setCheckState(_CHECKS[row not in off])
            gap = self.table.item(row, 1)
            gap.setFlags(gap.flags() & ~Qt.ItemFlag.ItemIsEditable)

    def _pick(self) -> None:
        if rows := self.table.selectionModel().selectedRows():
            self._tool.choose(rows[0].row())

    def _take(self, cell: QTableWidgetItem) -> None:
        row, self._shown = cell.row(), None
        table = self._pairs.table.switched(row, cell.checkState() == _CHECKS[True])
        self._pairs.edit(table.renamed(row, cell.text().strip()))
