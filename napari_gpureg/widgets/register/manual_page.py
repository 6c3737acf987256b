"""The Manual tab: the mouse tools, each with its panel, and undo."""

from functools import partial
from typing import Any

from qtpy.QtCore import Qt, Signal
from qtpy.QtWidgets import QLabel, QPushButton, QSlider, QWidget

from napari_gpureg.live.canvas import Canvas
from napari_gpureg.live.setup import NO_REGIONS
from napari_gpureg.tools.tool import Tool
from napari_gpureg.tools.toolbox import Toolbox
from napari_gpureg.widgets.common import controls
from napari_gpureg.widgets.register.pair_table import PairPanel

_GESTURES = {"move": "moves", "turn": "turns", "scale": "scales"}
_KINDS = {"region": "to refine", "ignored": "to ignore", "rigid": "to keep rigid"}
_SHAPES = {"brush": "Paint a region", "box": "Box a region"}
_HINTS = {
    "none": "Pick a tool, and use it on the images. Each works from what is on show.",
    "align": "Drag the moving image in any pane. With Shift it turns, and with Ctrl it scales.",
    "landmarks": "Click a feature on the left, then its match on the right. Drag a point to adjust "
    "it. Ctrl+click moves the crosshair.",
    "pins": "Drag a feature of the moving image to where it belongs, during a run or after it. "
    "The optimiser settles round it. A click holds a place still.",
    "regions": "Repair refines the blue region, and changes nothing outside it. Repairs and pins "
    "fill in what is red from round about, and move what is yellow as one body.",
}


class ManualPage(QWidget):
    """A tool has the mouse only while this page is on show."""

    wanted = Signal()

    def __init__(self, tools: Toolbox, canvas: Canvas) -> None:
        super().__init__()
        self._tools, self._picked, mender = tools, "none", tools.mender
        self.history = tools.history
        self.buttons = {
            "align": self._tool_button("align", "Drag", "Move, turn and scale by hand"),
            "landmarks": self._tool_button("landmarks", "Landmarks", "Place pairs of points"),
            "pins": self._tool_button("pins", "Pin", "Pull a feature to its place"),
            "regions": self._tool_button("regions", "Region", "Repair one place"),
        }
        self.undo = controls.sign_button("↶", "Undo", tools.history.undo)
        self.redo = controls.sign_button("↷", "Redo", tools.history.redo)
        self.keep = controls.button(
            "Keep as a result", "List this alignment as a run, to judge and export", mender.keep
        )
        self.start = controls.button(
            "Start from this run", "The next run begins where this ended", mender.start_from_run
        )
        self.gesture = controls.choice(
            _GESTURES, "With no key held", partial(setattr, tools.align, "gesture")
        )
        self.pairs, self._hint = PairPanel(tools.landmarks, canvas), controls.hint()
        self._panels = {
            "align": _panel(controls.row(QLabel("A drag"), self.gesture, stretch=1)),
            "landmarks": self.pairs,
            "regions": self._region_panel(),
        }
        controls.column(
            controls.row(*self.buttons.values(), self.undo, self.redo),
            self._hint,
            *self._panels.values(),
            controls.row(self.keep, self.start),
            parent=self,
        )
        session = tools.presenter.session
        for part in tools.history, tools.presenter, session:
            part.changed.connect(self._show)
        session.setup.resolved.connect(self._show)
        session.setup.drawn.connect(self._show)
        self._show()

    def pick(self, name: str) -> None:
        self._picked = name
        self._tools.take(self._tool if self.isVisible() else None)
        self._show()

    def open_with(self, name: str) -> None:
        if self.buttons[name].isEnabled():
            self.wanted.emit()
            self.pick(name)

    def showEvent(self, event: Any) -> None:
        self._tools.take(self._tool)

    def hideEvent(self, event: Any) -> None:
        if not event.spontaneous():
            self._tools.take(None)

    @property
    def _tool(self) -> Tool | None:
        return getattr(self._tools, self._picked, None)

    def _tool_button(self, name: str, text: str, help: str) -> QPushButton:
        made = controls.button(text, help, lambda: self.pick(name if made.isChecked() else "none"))
        made.setCheckable(True)
        return made

    def _region_panel(self) -> QWidget:
        tool, mender = self._tools.regions, self._tools.mender
        self.shape = controls.choice(_SHAPES, "Both reach other slices too", self._use_shape)
        self.kind = controls.choice(_KINDS, "What it is for", partial(setattr, tool, "kind"))
        self.brush = controls.without_wheel(QSlider(Qt.Orientation.Horizontal))
        self.brush.setRange(2, 40)
        self.brush.setValue(round(100 * tool.size))
        self.brush.valueChanged.connect(lambda share: setattr(tool, "size", share / 100))
        self.repair = controls.button("Repair", "From the result on show", mender.repair)
        self.clear = controls.button(
            "Clear", "Forget the regions", lambda: tool.setup.draw(NO_REGIONS)
        )
        return _panel(
            controls.row(self.shape, self.kind),
            controls.row(QLabel("Brush size"), self.brush, stretch=1),
            controls.row(self.repair, self.clear),
        )

    def _use_shape(self, shape: str) -> None:
        self._tools.regions.shape = shape
        self.brush.setEnabled(shape == "brush")

    def _show(self) -> None:
        tools, mender, session = self._tools, self._tools.mender, self._tools.presenter.session
        start = session.setup.start
        for name, button in self.buttons.items():
            button.setChecked(name == self._picked)
            needs_images = name in ("pins", "regions")
            button.setEnabled(start is not None and bool(start.inputs.images or not needs_images))
        for name, panel in self._panels.items():
            panel.setVisible(name == self._picked)
        self.pairs.setEnabled(not session.is_active)
        self._hint.setText(_HINTS[self._picked] if start else "Pick fixed and moving first.")
        self.undo.setEnabled(tools.history.can_undo)
        self.redo.setEnabled(tools.history.can_redo)
        self.keep.setEnabled(mender.can_keep)
        self.start.setEnabled(tools.presenter.run is not None and not session.is_active)
        is_drawn = any(session.setup.regions.values())
        self.repair.setEnabled(is_drawn and mender.can_mend)
        self.clear.setEnabled(is_drawn)


def _panel(*parts: Any) -> QWidget:
    panel = QWidget()
    controls.column(*parts, parent=panel)
    return panel
