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
_OTHER_STAGE_OPACITY = 0.55
_MARK_LABELS, _STAGE_LABELS = 3, 6
_HEIGHTS, _SHARE_OF_THE_WINDOW = (124, 220), 0.17
_FLAT = "border: none; background: none; padding: 0; font-size: 12px;"


class MetricPlot(QWidget):
    """Heights are shares from 0 to 1. The axis belongs to the curve that is picked in the legend.

    Until one is, that is a score such as Dice if there is one, since it holds through a whole run.
    """

    def __init__(self) -> None:
        super().__init__()
        self.canvas = pg.PlotWidget(background=None, enableMenu=False)
        self.canvas.setStyleSheet("background: transparent; border: none;")
        self.canvas.setFixedHeight(_HEIGHTS[0])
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
        self.canvas.getAxis("left").setWidth(46)
        self.canvas.setYRange(-0.1, 1.28, padding=0)
        controls.tip(
            self.canvas,
            "Against iterations. Grey lines part the levels, and orange marks tuning. The metric "
            "goes on from where its last level ended; the axis holds for the newest level.",
        )
        self.lines: list[Any] = []
        self.legend: list[QToolButton] = []
        self.marks = self._add_uprights(pg.mkPen(_MARK_COLOUR, style=Qt.PenStyle.DashLine))
        self._levels = self._add_uprights(pg.mkPen(133, 139, 149, 70))
        self._now = self._add_uprights(pg.mkPen(_AXIS_COLOUR, width=2))
        self.mark_labels = [pg.TextItem(color=_MARK_COLOUR) for _ in range(_MARK_LABELS)]
        self.stage_labels = [pg.TextItem(color=_AXIS_COLOUR) for _ in range(_STAGE_LABELS)]
        for label in *self.mark_labels, *self.stage_labels:
            label.setFont(small)
            self.canvas.addItem(label)
        self._legend_layout = QFlowLayout()
        self._legend_layout.setHorizontalSpacing(8)
        self._legend_layout.setVerticalSpacing(0)
        self._legend_layout.setContentsMargins(0, 0, 0, 0)
        controls.column(self._legend_layout, self.canvas, parent=self).setSpacing(0)
        self._curves, self._lead_name, self._unit = Curves(), "", "mm"
        self._index: int | None = None
        self.show_curves(self._curves)

    def show_curves(self, curves: Curves, index: int | None = None, unit: str = "") -> None:
        """`index` is the iteration gone back to; otherwise the legend has the newest values."""
        self._curves, self._index, self._unit = curves, index, unit or self._unit
        at = curves.length - 1 if index is None else index
        current = curves.of_stage_at(at)
        lead = min(
            current, key=lambda c: (c.name != self._lead_name, c.stage is not None), default=None
        )
        height = round(_SHARE_OF_THE_WINDOW * self.window().height())
        self.canvas.setFixedHeight(min(max(height, _HEIGHTS[0]), _HEIGHTS[1]))
        while len(self.lines) < len(curves.all):
            self.lines.append(pg.PlotCurveItem(antialias=True, connect="finite"))
            self.canvas.addItem(self.lines[-1])
        for number, line in enumerate(self.lines):
            line.setVisible(number < len(curves.all))
            if number < len(curves.all):
                curve = curves.all[number]
                line.setData(curve.indices, curve.shares, pen=_pen(curve, lead))
                line.setOpacity(1 if curve in current else _OTHER_STAGE_OPACITY)
        self.canvas.getAxis("left").setTextPen(_colour(lead) if lead else _AXIS_COLOUR)
        self.canvas.getAxis("left").setTicks([lead.ticks if lead else []])
        self.canvas.setXRange(0, max(1.03 * curves.length, 10), padding=0.02)
        _set_uprights(self._levels, curves.level_starts)
        _set_uprights(self.marks, [index for index, _ in curves.marks])
        _set_uprights(self._now, [] if index is None else [index])
        self._label_marks(curves)
        self._label_stages(curves)
        self._show_legend(current, lead, at)

    def _label_stages(self, curves: Curves) -> None:
        """Along the top; a name that would run into the next is left out."""
        ends = [index for index, _ in curves.stage_starts[1:]] + [np.inf]
        pixels = self.canvas.width() / max(curves.length, 10)
        fitting = [
            (index, name)
            for (index, name), end in zip(curves.stage_starts, ends, strict=False)
            if (end - index) * pixels > self.fontMetrics().horizontalAdvance(name)
        ]
        for number, label in enumerate(self.stage_labels):
            label.setVisible(number < len(fitting))
            if number < len(fitting):
                label.setText(fitting[number][1])
                label.setPos(fitting[number][0], 1.33)

    def _label_marks(self, curves: Curves) -> None:
        newest = [mark for mark in curves.marks if mark[1]][-_MARK_LABELS:]
        for line, label in enumerate(self.mark_labels):
            label.setVisible(line < len(newest))
            if line < len(newest):
                index, words = newest[line]
                label.setText(words)
                label.setAnchor((1 if index > curves.length / 2 else 0, 1))
                label.setPos(index, 0.22 * line - 0.1)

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
            entry.setText(curve.caption_at(at, self._unit))
            entry.setProperty("curve", curve.name)
            entry.show()

    def _lead(self, name: str) -> None:
        self._lead_name = name
        self.show_curves(self._curves, self._index)

    def _add_uprights(self, pen: Any) -> Any:
        uprights = pg.PlotCurveItem(pen=pen, connect="pairs")
        self.canvas.addItem(uprights)
        return uprights


def _set_uprights(uprights: Any, indices: list[int]) -> None:
    ends = np.tile([-1.0, 2.0], len(indices))
    uprights.setData(np.repeat(indices, 2).astype(float), ends)


def _colour(curve: Curve) -> str:
    return _COLOURS[curve.rank % len(_COLOURS)]


def _pen(curve: Curve, lead: Curve | None) -> Any:
    return pg.mkPen(_colour(curve), width=2 if curve is lead else 1.2)
