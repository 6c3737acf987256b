"""The middle of the window: equal panes, with napari's own canvas as one of them."""

from typing import Any

from qtpy.QtWidgets import QDockWidget, QGridLayout, QMainWindow, QSizePolicy, QWidget

from napari_gpureg.layers.planes import PLANE_NAMES
from napari_gpureg.live.canvas import Canvas
from napari_gpureg.live.display import Display
from napari_gpureg.live.frames import CANVAS
from napari_gpureg.widgets.common import controls
from napari_gpureg.widgets.register.pane import Pane

_ALL = ""
_LAYER_DOCKS = ("layer list", "layer controls")
_NARROW_WINDOW = 1600
_GAP = 2


class PaneBar(QWidget):
    """The strip above the panes."""

    def __init__(self) -> None:
        super().__init__()
        self.layers = controls.button("Layers", "Show napari's layer list and layer controls")
        self.shown = controls.choice({}, "What fills the window. Or double-click a pane.")
        self.shown.setMinimumContentsLength(11)
        self.beside = controls.button("Side by side", "Fixed beside warped, under one camera")
        self.fit = controls.button("Fit", "Frame the fixed image's foreground again")
        for button in self.layers, self.beside:
            button.setCheckable(True)
        self._row = controls.row(self.layers, self.shown, self.beside, self.fit)
        self._row.addStretch(1)
        self.setLayout(self._row)
        self.setStyleSheet(controls.DOCK_STYLE)

    def add(self, widget: QWidget) -> None:
        self._row.addWidget(widget)


class Panes(QWidget):
    """Takes the place of napari's canvas while there is a pair to show, and then gives it back."""

    def __init__(self, display: Display, canvas: Canvas) -> None:
        super().__init__()
        self._display, self._canvas = display, canvas
        self.panes = [
            Pane(axis, side, display, canvas)
            for side in ("", "fixed", "moving")
            for axis in range(3)
        ]
        self.bar, self._cells = PaneBar(), QWidget()
        self._cells.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
        self._grid = QGridLayout(self._cells)
        self._grid.setContentsMargins(0, 0, 0, 0)
        self._grid.setSpacing(_GAP)
        layout = controls.column(self.bar, self._cells, parent=self)
        layout.setStretch(1, 1)
        layout.setContentsMargins(0, 2, 0, 0)
        self._window: Any = None
        self._napari: Any = None
        self._filled = _ALL
        self._rows: list[list[QWidget]] = []
        self._folded: list[QDockWidget] = []
        for pane in self.panes:
            pane.setParent(self._cells)
            pane.hide()
            pane.enlarged.connect(self._toggle)
        self.bar.shown.activated.connect(lambda: self.fill(self.bar.shown.currentData()))
        self.bar.beside.clicked.connect(lambda on: display.restyle(side_by_side=on))
        self.bar.layers.clicked.connect(self.show_layers)
        self.bar.fit.clicked.connect(lambda: canvas.fit())
        display.restyled.connect(self._arrange)
        canvas.turned.connect(self._show_solid)

    @property
    def visible(self) -> list[Pane]:
        return [cell for row in self._rows for cell in row if isinstance(cell, Pane)]

    def pane(self, axis: int, side: str = "") -> Pane:
        return next(pane for pane in self.panes if (pane.axis, pane.side) == (axis, side))

    def fill(self, name: str = _ALL) -> None:
        """Give the window to the pane of this name or to the canvas; with no name, to all."""
        self._filled = name
        if name == CANVAS and self._display.look.side_by_side:
            self._display.restyle(side_by_side=False)
        self._arrange()

    def show_layers(self, wanted: bool) -> None:
        """Unfold or fold napari's two docks about layers."""
        docks = self._layer_docks()
        self._folded = [] if wanted else [dock for dock in docks if not dock.isHidden()]
        for dock in docks:
            dock.setVisible(wanted)
        self.bar.layers.setChecked(wanted)

    def enter(self, window: QMainWindow) -> None:
        if self._window is None:
            self._window, middle = window, window.centralWidget().layout()
            self._napari = middle.itemAt(0).widget()
            self._policy = self._napari.sizePolicy()
            # This first: an OpenGL widget that leaves its window, even briefly, loses its context.
            middle.addWidget(self)
            self._napari.setParent(self._cells)
            self._napari.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
            self.show()
            is_open = any(not dock.isHidden() for dock in self._layer_docks())
            self.show_layers(is_open and window.width() >= _NARROW_WINDOW)
        self._arrange()

    def leave(self) -> None:
        if self._window is not None:
            window, self._window, self._rows = self._window, None, []
            self._filled, middle = _ALL, window.centralWidget().layout()
            middle.removeWidget(self)
            middle.addWidget(self._napari)
            self._napari.setSizePolicy(self._policy)
            self._napari.show()
            self.hide()
            self._canvas.set_seen(True)
            for dock in self._folded:
                dock.show()

    def resizeEvent(self, event: Any) -> None:
        self._measure()

    def _layer_docks(self) -> list[QDockWidget]:
        docks = self._window.findChildren(QDockWidget) if self._window else []
        return [dock for dock in docks if dock.objectName() in _LAYER_DOCKS]

    def _show_solid(self) -> None:
        """Only napari's canvas can show 3D, and shapes alone have little to show in slices."""
        scene, is_hidden = self._display.scene, all(self._napari not in row for row in self._rows)
        is_solid = scene and scene.extent.space.ndim == 3 and self._canvas.axis is None
        if scene and is_solid and (is_hidden or scene.volumes is None):
            self.fill(CANVAS)

    def _toggle(self, pane: Pane) -> None:
        name = PLANE_NAMES[pane.axis] if self._display.look.side_by_side else pane.name
        self.fill(_ALL if self._filled else name)

    def _choices(self, is_3d: bool) -> dict[str, tuple[str, list[list[QWidget]]]]:
        """By name, the words and the rows of each arrangement."""
        axes = range(3 if is_3d else 1)
        if self._display.look.side_by_side:
            pairs: list[list[QWidget]] = [
                [self.pane(axis, "fixed"), self.pane(axis, "moving")] for axis in axes
            ]
            if not is_3d:
                return {_ALL: ("Both", pairs)}
            single = {name: (name, [pair]) for name, pair in zip(PLANE_NAMES, pairs, strict=True)}
            return {_ALL: ("All planes", [list(row) for row in zip(*pairs, strict=True)]), **single}
        three = self.panes[:3] if is_3d else self.panes[::3]
        return {
            _ALL: ("Four panes", [[three[0], three[1]], [three[2], self._napari]]),
            **{pane.name: (pane.title, [[pane]]) for pane in three},
            CANVAS: ("napari's canvas", [[self._napari]]),
        }

    def _arrange(self) -> None:
        scene = self._display.scene
        if self._window is None or scene is None:
            return
        choices = self._choices(scene.extent.space.ndim == 3)
        self._filled = self._filled if self._filled in choices else _ALL
        rows = choices[self._filled][1]
        self.bar.beside.setChecked(self._display.look.side_by_side)
        with controls.silent(self.bar.shown):
            self.bar.shown.clear()
            for name, (words, _) in choices.items():
                self.bar.shown.addItem(words, name)
        controls.show_choice(self.bar.shown, self._filled)
        if rows == self._rows:
            return
        self._rows, shown = rows, [cell for row in rows for cell in row]
        for cell in *self.panes, self._napari:
            self._grid.removeWidget(cell)
            cell.setVisible(cell in shown)
        for index in range(3):
            self._grid.setRowStretch(index, int(index < len(rows)))
            self._grid.setColumnStretch(index, int(index < len(rows[0])))
        for number, row in enumerate(rows):
            for column, cell in enumerate(row):
                self._grid.addWidget(cell, number, column)
        self._canvas.set_seen(self._napari in shown)
        self._measure()

    def _measure(self) -> None:
        if self._rows:
            rows, columns, size = len(self._rows), len(self._rows[0]), self._cells.size()
            self._canvas.viewport.resize(size.height() // rows, size.width() // columns)
