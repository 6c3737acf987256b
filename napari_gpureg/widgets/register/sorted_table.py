"""A table that sorts by a click on a heading, and tells which row was clicked."""

from collections.abc import Sequence

from qtpy.QtCore import Signal

from napari_gpureg.widgets.common import controls
from napari_gpureg.widgets.common.table import Table


class SortedTable(Table):
    picked = Signal(int)
    """The row's index as it was given, whatever the order on screen."""

    def __init__(self, wide: int, most_rows: int) -> None:
        super().__init__(wide, most_rows)
        self._header: Sequence[str] = ()
        self._rows: Sequence[Sequence[str]] = ()
        self._order: list[int] = []
        self._column, self._is_falling = -1, False
        self.setSelectionMode(Table.SelectionMode.SingleSelection)
        self.horizontalHeader().sectionClicked.connect(self.sort_by)
        self.itemSelectionChanged.connect(self._pick)

    def show_rows(self, header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
        self._header, self._rows, self._order = header, rows, list(range(len(rows)))
        marked = list(header)
        if 0 <= (column := self._column) < len(header):
            self._order.sort(key=lambda row: _rank(rows[row][column]), reverse=self._is_falling)
            marked[column] += " ▾" if self._is_falling else " ▴"
        self.clearSelection()
        super().show_rows(marked, [rows[row] for row in self._order])
        for place, row in enumerate(self._order):
            words = "; ".join(map(": ".join, zip(header, rows[row], strict=True)))
            controls.tip(self.item(place, self._wide), words)

    def sort_by(self, column: int) -> None:
        """Rising, and falling on a second click."""
        self._column, self._is_falling = column, column == self._column and not self._is_falling
        self.show_rows(self._header, self._rows)
        self.scrollToTop()

    def _pick(self) -> None:
        if rows := self.selectionModel().selectedRows():
            self.picked.emit(self._order[rows[0].row()])


def _rank(text: str) -> tuple[int, float, str]:
    """Numbers by their value, and then words, such as "no match"."""
    try:
        return 0, float(text), ""
    except ValueError:
        return 1, 0.0, text.casefold()
