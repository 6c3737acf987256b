"""The live plot: the metric, the scores, a method's own figures, and marks where it was tuned."""

from typing import Any

import numpy as np
import pyqtgraph as pg
from qtpy.QtCore import Qt
from qtpy.QtGui import QFont
from qtpy.QtWidgets import QToolButton, QWidget
from superqt import QFlowLayout

from napari_gpureg.live.curves import Curve, Curves
from napari_gpureg.widgets.common import controls

# Mid tones, which hold on dark and on light.
_COLOURS = ("#3d94e6", "#2fa866", "#e0689a", "#9a7be0", "#22a7b0", "#a59a30")
_MARK_COLOUR, _AXIS_COLOUR = "#e08a1e", "#858b95"
_OTHER_STAGE_OPACITY = 0.4
_MARK_LABELS = 3
_FLAT = "border: none; background: none; padding: 0; font-size: 12px;"


class MetricPlot(QWidget):
    """Each curve fills the height. The axis belongs to the one that is picked in the legend."""

    def __init__(self) -> None:
        super().__init__()
        self.canvas = pg.PlotWidget(background=None, enableMenu=False)
        self.canvas.setStyleSheet("background: transparent; border: none;")
        self.canvas.setFixedHeight(112)
        self.canvas.setMouseEnabled(False, False)
        self.canvas.hideButtons()
        small = QFont(self.font())
        small.setPixelSize(11)
        for side in "left", "bottom":
            axis = self.canvas.getAxis(side)
            axis.setPen(_AXIS_COLOUR)
            axis.setTextPen(_AXIS_COLOUR)
            axis.setTickFont(small)
            axis.setStyle(maxTickLevel=0, tickLength=3, hideOverlappingLabels=side == "bottom")
        self.canvas.getAxis("left").setWidth(52)
        controls.tip(
            self.canvas, "Against iterations. Grey lines part levels; orange marks tuning."
        )
        self.lines: list[Any] = []
        self.legend: list[QToolButton] = []
        self.marks = self._add_uprights(pg.mkPen(_MARK_COLOUR, style=Qt.PenStyle.DashLine))
        self._levels = self._add_uprights(pg.mkPen(133, 139, 149, 70))
        self._now = self._add_uprights(pg.mkPen(_AXIS_COLOUR, width=2))
        self.mark_labels = [pg.TextItem(color=_MARK_COLOUR) for _ in range(_MARK_LABELS)]
        for label in self.mark_labels:
            label.setFont(small)
            self.canvas.addItem(label)
        self._legend_layout = QFlowLayout()
        self._legend_layout.setHorizontalSpacing(8)
        self._legend_layout.setVerticalSpacing(0)
        self._legend_layout.setContentsMargins(0, 0, 0, 0)
        controls.column(self._legend_layout, self.canvas, parent=self).setSpacing(0)
        self._curves, self._lead_name = Curves(), ""
        self._index: int | None = None
        self.show_curves(self._curves)

    def show_curves(self, curves: Curves, index: int | None = None) -> None:
        """`index` is the iteration gone back to; otherwise the legend has the newest values."""
        self._curves, self._index = curves, index
        at = curves.length - 1 if index is None else index
        current = curves.of_stage_at(at)
        lead = next(
            (c for c in current if c.name == self._lead_name), current[0] if current else None
        )
        low, high = lead.limits if lead else (0.0, 1.0)
        while len(self.lines) < len(curves.all):
            self.lines.append(pg.PlotCurveItem(antialias=True, connect="finite"))
            self.canvas.addItem(self.lines[-1])
        for number, line in enumerate(self.lines):
            line.setVisible(number < len(curves.all))
            if number < len(curves.all):
                curve = curves.all[number]
                line.setData(
                    curve.indices, low + curve.shares * (high - low), pen=_pen(curve, lead)
                )
                line.setOpacity(1 if curve in current else _OTHER_STAGE_OPACITY)
        self.canvas.getAxis("left").setTextPen(_colour(lead) if lead else _AXIS_COLOUR)
        self.canvas.getAxis("left").setTicks([lead.ticks if lead else []])
        margin = 0.08 * (high - low)
        self.canvas.setRange(
            xRange=(0, max(1.02 * curves.length, 10)),
            yRange=(low - margin, high + margin),
            padding=0.06,
        )
        _set_uprights(self._levels, curves.level_starts, low, high)
        _set_uprights(self.marks, [index for index, _ in curves.marks], low, high)
        _set_uprights(self._now, [] if index is None else [index], low, high)
        self._label_marks(curves, low, high)
        self._show_legend(current, lead, at)

    def _label_marks(self, curves: Curves, low: float, high: float) -> None:
        newest = [mark for mark in curves.marks if mark[1]][-_MARK_LABELS:]
        for line, label in enumerate(self.mark_labels):
            label.setVisible(line < len(newest))
            if line < len(newest):
                index, words = newest[line]
                label.setText(words)
                label.setAnchor((1 if index > curves.length / 2 else 0, 1))
                label.setPos(index, low + (high - low) * (0.22 * line - 0.05))

    def _show_legend(self, curves: list[Curve], lead: Curve | None, at: int) -> None:
        while len(self.legend) < len(curves):
            self.legend.append(entry := QToolButton())
            controls.tip(entry, "Click to give this curve the axis")
            entry.clicked.connect(lambda _=False, entry=entry: self._lead(entry.property("curve")))
            self._legend_layout.addWidget(entry)
        for entry in self.legend[len(curves) :]:
            entry.hide()
        for entry, curve in zip(self.legend, curves, strict=False):
            weight = "bold" if curve is lead else "normal"
            style = f"QToolButton {{ {_FLAT} color: {_colour(curve)}; font-weight: {weight}; }}"
            if style != entry.styleSheet():
                entry.setStyleSheet(style)
            entry.setText(curve.caption_at(at))
            entry.setProperty("curve", curve.name)
            entry.show()

    def _lead(self, name: str) -> None:
        self._lead_name = name
        self.show_curves(self._curves, self._index)

    def _add_uprights(self, pen: Any) -> Any:
        uprights = pg.PlotCurveItem(pen=pen, connect="pairs")
        self.canvas.addItem(uprights)
        return uprights


def _set_uprights(uprights: Any, indices: list[int], low: float, high: float) -> None:
    ends = np.tile([2 * low - high, 2 * high - low], len(indices))
    uprights.setData(np.repeat(indices, 2).astype(float), ends)


def _colour(curve: Curve) -> str:
    return _COLOURS[curve.rank % len(_COLOURS)]


def _pen(curve: Curve, lead: Curve | None) -> Any:
    return pg.mkPen(_colour(curve), width=1.6 if curve is lead else 1)
