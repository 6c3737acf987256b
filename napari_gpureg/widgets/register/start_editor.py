"""Where a run begins: the headers, landmarks or a transform file, and a nudge by hand."""

from pathlib import Path
from typing import Any

import numpy as np
from qtpy.QtWidgets import QWidget

from gpureg.geometry import Grid
from gpureg.geometry.units import PIXEL
from gpureg.io.transforms.transform_files import load_transform
from gpureg.run.job import Nudge, centring_nudge
from napari_gpureg.live.setup import Setup
from napari_gpureg.live.tasks import BackgroundTask
from napari_gpureg.widgets.common import controls, dialogs
from napari_gpureg.widgets.common.message import Message
from napari_gpureg.widgets.common.number import NumberSlider

_FILE = "file"
_STARTS = {
    "": "the headers",
    "rigid": "landmarks, rigid",
    "similarity": "landmarks, similarity",
    "affine": "landmarks, affine",
    "spline": "landmarks, thin-plate spline",
    _FILE: "a transform, or a run…",
}
_ANATOMY = ("Move to R", "Move to A", "Move to S", "Pitch", "Roll", "Yaw", "Scale")
_SCREEN = ("Move right", "Move up", "Move back", "Pitch", "Roll", "Turn clockwise", "Scale")
# The views are radiological, so RAS x runs to the left of the screen.
_SCREEN_SIGNS = np.array([-1.0, 1, 1])
_AXES = ("left to right", "posterior to anterior", "inferior to superior")


class StartEditor(QWidget):
    """An image whose header does not say where left is moves in the directions of the screen."""

    def __init__(self, setup: Setup) -> None:
        super().__init__()
        self._setup, self.message = setup, Message()
        self.kind = controls.choice(_STARTS, "What the first stage begins with", self._use_kind)
        self.moves = [NumberSlider(-100, 100, 0, "mm") for _ in _AXES]
        self.turns = [NumberSlider(-180, 180, 0, "°") for _ in _AXES]
        self.scale = NumberSlider(25, 400, 100, "%")
        for move in self.moves:
            move.box.setRange(-1e6, 1e6)
        self.scale.box.setRange(0.1, 1e5)
        controls.tip(self.scale, "Enlarge or shrink the moving image")
        sliders = [*self.moves, *self.turns, self.scale]
        for slider in sliders:
            slider.edited.connect(self._nudge)
        self.centre = controls.button("Align centres", "Move centre onto centre", self._centre)
        self.reset = controls.button("Reset", "Undo the nudge", lambda: setup.choose(nudge=Nudge()))
        rows = dict(zip(_ANATOMY, sliders, strict=True))
        fields = self._fields = controls.form({"Start from": self.kind, **rows})
        self._is_oriented: bool | None = None
        controls.column(self.message, fields, controls.row(self.centre, self.reset), parent=self)
        setup.chosen.connect(self._show)
        setup.resolved.connect(self._show)
        self._show()

    def open_transform(self, path: Path) -> None:
        grids = self._setup.start.grids if self._setup.start else None
        fixed, moving = (grids.fixed, grids.moving) if grids else (None, None)
        task = BackgroundTask(lambda: load_transform(path, fixed=fixed, moving=moving), self)
        task.done.connect(lambda init: self._setup.choose(init=init, landmark_start=""))
        task.failed.connect(self.message.show_error)
        task.finished.connect(self._show)
        task.start()

    def _use_kind(self, kind: str) -> None:
        self.message.clear()
        if kind != _FILE:
            self._setup.choose(init=None, landmark_start=kind)
        elif path := dialogs.file_to_open(self, "Open a transform to start from"):
            self.open_transform(path)
        else:
            self._show()

    def _nudge(self) -> None:
        shift, turn = (tuple(s.box.value() for s in part) for part in (self.moves, self.turns))
        shift, scale = tuple((self._signs * shift + 0.0).tolist()), self.scale.box.value() / 100
        self._setup.choose(nudge=Nudge(shift, turn, scale, self._setup.choices.nudge.stretch))

    @property
    def _signs(self) -> np.ndarray:
        return np.ones(3) if self._is_oriented else _SCREEN_SIGNS

    def _name_rows(self, is_oriented: bool) -> None:
        self._is_oriented = is_oriented
        sliders = [*self.moves, *self.turns, self.scale]
        for slider, name in zip(sliders, _ANATOMY if is_oriented else _SCREEN, strict=True):
            label: Any = self._fields.labelForField(slider)
            label.setText(name)
        for move, turn, axis in zip(self.moves, self.turns, _AXES, strict=True):
            controls.tip(move, f"Move the moving image from {axis}" * is_oriented)
            controls.tip(turn, f"Turn the moving image about the axis from {axis}" * is_oriented)

    def _centre(self) -> None:
        if (start := self._setup.start) is not None:
            self._setup.choose(nudge=centring_nudge(start.job.nudge, start.map, start.grids))

    def _show(self) -> None:
        choices, start = self._setup.choices, self._setup.start
        controls.show_choice(self.kind, choices.landmark_start or (_FILE if choices.init else ""))
        if (is_oriented := start is None or start.job.is_oriented) != self._is_oriented:
            self._name_rows(is_oriented)
        values = (
            *(self._signs * choices.nudge.shift + 0.0),
            *choices.nudge.turn,
            100 * choices.nudge.scale,
        )
        for slider, value in zip([*self.moves, *self.turns, self.scale], values, strict=True):
            slider.show_value(value)
        across = _axis_across(start.grids.fixed) if start else None
        is_in_pixels = start and getattr(start.job.main.fixed, "unit", "") == PIXEL
        for axis, (move, turn) in enumerate(zip(self.moves, self.turns, strict=True)):
            move.box.setSuffix(" px" if is_in_pixels else " mm")
            move.setEnabled(axis != across)
            turn.setEnabled(across in (None, axis))
        self.centre.setEnabled(start is not None)
        self.reset.setEnabled(choices.nudge != Nudge())


def _axis_across(grid: Grid) -> int | None:
    return int(np.abs(grid.normal).argmax()) if grid.ndim == 2 else None
