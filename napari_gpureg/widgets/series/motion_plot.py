"""Each frame's motion, with the flagged frames marked and a line at the frame on show."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyqtgraph as pg
from qtpy.QtCore import QEvent, Qt, Signal
from qtpy.QtGui import QFont
from qtpy.QtWidgets import QLabel, QWidget

from gpureg.geometry.units import PIXEL
from gpureg.series.motion import FrameMotion
from napari_gpureg.widgets.common import controls

# Mid tones, which hold on dark and on light.
_COLOURS = {"x": "#3d94e6", "y": "#2fa866", "z": "#9a7be0", "": "#22a7b0"}
FLAG_COLOURS = {"doubtful": (230, 170, 40), "failed": (230, 70, 70)}
_AXIS_COLOUR = "#858b95"
_HEIGHT = 104
_MOST_DOTTED = 60
_FEWEST_SPANNED = 0.1


class MotionPlot(QWidget):
    """One panel each for shifts, rotations and framewise displacement."""

    picked = Signal(int)

    def __init__(self) -> None:
        super().__init__()
        self.panels = {name: Panel(self) for name in ("shift", "rotation", "displacement")}
        controls.column(*self.panels.values(), parent=self).setSpacing(2)
        self.count, self._unit = 1, ""

    def begin(self, count: int, unit: str) -> None:
        self.count, self._unit = count, "pixels" if unit == PIXEL else unit
        self.show_frames({}, {})

    def show_frames(
        self,
        frames: Mapping[int, FrameMotion],
        parameters: Mapping[int, Mapping[str, float]],
        displacements: np.ndarray | None = None,
    ) -> None:
        """A frame that is missing or failed leaves a gap."""
        curves: dict[str, dict[str, np.ndarray]] = {name: {} for name in self.panels}
        for index, frame in frames.items():
            for name, value in parameters[index].items():
                kind, _, axis = name.partition("_")
                if kind in curves and frame.verdict != "failed":
                    if axis not in curves[kind]:
                        curves[kind][axis] = np.full(self.count, np.nan)
                    curves[kind][axis][index] = value
        if displacements is not None:
            curves["displacement"][""] = displacements
        flags = {v: [i for i, f in frames.items() if f.verdict == v] for v in FLAG_COLOURS}
        titles = f"Shift ({self._unit})", "Rotation (°)", f"Framewise displacement ({self._unit})"
        for (kind, panel), title in zip(self.panels.items(), titles, strict=True):
            panel.setVisible(kind == "shift" or bool(curves[kind]))
            panel.show_curves(title, curves[kind], flags, self.count)

    def show_time(self, time: int) -> None:
        for panel in self.panels.values():
            panel.now.setValue(time)


class Panel(QWidget):
    def __init__(self, plot: MotionPlot) -> None:
        super().__init__()
        self._plot, self._title = plot, QLabel()
        self._title.setTextFormat(Qt.TextFormat.RichText)
        self._title.setStyleSheet("QLabel { font-size: 12px; }")
        self.canvas = pg.PlotWidget(background=None, enableMenu=False)
        self.canvas.setStyleSheet("background: transparent; border: none;")
        self.canvas.setFixedHeight(_HEIGHT)
        self.canvas.setMouseEnabled(False, False)
        self.canvas.hideButtons()
        self.canvas.setCursor(Qt.CursorShape.PointingHandCursor)
        self.canvas.viewport().installEventFilter(self)
        controls.tip(self.canvas, "Click or drag to go to a frame. Amber is doubtful, red failed.")
        small = QFont(self.font())
        small.setPixelSize(11)
        for side in "left", "bottom":
            axis = self.canvas.getAxis(side)
            axis.setPen(_AXIS_COLOUR)
            axis.setTextPen(_AXIS_COLOUR)
            axis.setTickFont(small)
            axis.setStyle(maxTickLevel=0, tickLength=3)
        self.canvas.getAxis("left").setWidth(40)
        self.flags = {
            verdict: self._added(
                pg.PlotCurveItem(pen=pg.mkPen(*rgb, 150, width=3), connect="pairs")
            )
            for verdict, rgb in FLAG_COLOURS.items()
        }
        self.lines = {
            axis: self._added(
                pg.PlotDataItem(pen=pg.mkPen(colour, width=1), symbolBrush=colour, symbolPen=None,
                                symbolSize=4, connect="finite", antialias=True)
            )
            for axis, colour in _COLOURS.items()
        }  # fmt: skip
        self.now = self._added(pg.InfiniteLine(pen=pg.mkPen(_AXIS_COLOUR, width=2)))
        controls.column(self._title, self.canvas, parent=self).setSpacing(0)

    def show_curves(
        self,
        title: str,
        curves: Mapping[str, np.ndarray],
        flags: Mapping[str, Sequence[int]],
        count: int,
    ) -> None:
        keys = [f'<b style="color: {_COLOURS[axis]}">{axis}</b>' for axis in sorted(curves)]
        self._title.setText("&nbsp;&nbsp;".join([title, *keys * (len(keys) > 1)]))
        for axis, line in self.lines.items():
            values = curves.get(axis, np.empty(0))
            line.setData(values, symbol="o" if count <= _MOST_DOTTED else None)
        known = np.concatenate([[0.0], *curves.values()])
        low, high = float(np.nanmin(known)), float(np.nanmax(known))
        margin = 0.1 * (high - low) or _FEWEST_SPANNED
        self.canvas.setRange(
            xRange=(-0.5, count - 0.5), yRange=(low - margin, high + margin), padding=0.01
        )
        for verdict, marks in self.flags.items():
            ends = np.tile([low - margin, high + margin], len(flags[verdict]))
            marks.setData(np.repeat(flags[verdict], 2).astype(float), ends)
        self.canvas.getAxis("bottom").setTicks([_ticks(0, count - 1, 6, least=1)])
        self.canvas.getAxis("left").setTicks([_ticks(low - margin / 2, high + margin / 2, 4)])

    def eventFilter(self, watched: Any, event: Any) -> bool:
        is_mouse = event.type() in (QEvent.Type.MouseButtonPress, QEvent.Type.MouseMove)
        if not (is_mouse and event.buttons() & Qt.MouseButton.LeftButton):
            return False
        place = self.canvas.getViewBox().mapSceneToView(self.canvas.mapToScene(event.pos()))
        self._plot.picked.emit(int(np.clip(round(place.x()), 0, self._plot.count - 1)))
        return True

    def _added(self, item: Any) -> Any:
        self.canvas.addItem(item)
        return item


def _ticks(low: float, high: float, most: int, least: float = 0) -> list[tuple[float, str]]:
    """At round values."""
    rough = max((high - low) / most, least)
    steps = 10 ** np.floor(np.log10(rough)) * np.array([1, 2, 5, 10])
    step = steps[steps >= rough][0]
    values = step * np.arange(np.ceil(low / step), np.floor(high / step) + 1) + 0.0
    return [(value, f"{value:g}") for value in values]
