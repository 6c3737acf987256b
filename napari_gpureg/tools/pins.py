"""Pins: dragging a feature of the warped image to where it belongs."""

from collections.abc import Iterator

import numpy as np

from gpureg.methods.repair.pins import surroundings
from gpureg.methods.repair.settings import Pin
from napari_gpureg.live.mending import Mender
from napari_gpureg.live.pointer import Mark, Pointer
from napari_gpureg.live.presenter import Presenter
from napari_gpureg.tools.tool import Tool

_COLOUR = "#ffd84d"


class PinTool(Tool):
    """A pin that is picked up by its head moves; a click that goes nowhere holds a place still."""

    def __init__(self, presenter: Presenter, mender: Mender) -> None:
        super().__init__(presenter)
        self._mender = mender
        self._ends: np.ndarray | None = None
        self._feature = np.zeros(3)
        self._others: tuple[Pin, ...] = ()

    def press(self, at: Pointer) -> bool:
        if (frame := self.display.frame) is None or not self._mender.can_mend:
            return False
        pins = self._mender.pins
        ends = np.reshape(pins, (-1, 2, 3))
        held = self.grabbed(ends[:, 0], at)
        self._others = tuple(pin for index, pin in enumerate(pins) if index != held)
        seen = frame.map.map_points(at.point[np.newaxis])[0]
        self._feature = seen if held is None else ends[held, 1]
        self._ends = np.array([at.point, at.point])
        self.changed.emit()
        return True

    def drag(self, at: Pointer) -> None:
        if self._ends is not None:
            self._ends[1] = at.point
            self.changed.emit()

    def release(self, at: Pointer) -> None:
        if self._ends is None:
            return
        region, self._ends = surroundings(at.point, self._ends[0], self.grid), None
        if self.grid.contains(at.point[np.newaxis])[0]:
            pin = tuple(np.append(at.point, self._feature).tolist())
            self._mender.mend((region,), (*self._others, pin))
        self.changed.emit()

    def marks(self) -> Iterator[Mark]:
        pins = self._mender.pins if self._ends is None else self._others
        for number, pin in enumerate(pins, 1):
            yield Mark(np.array([pin[:3]]), _COLOUR, "dot", f"pin {number}")
        if self._ends is not None:
            yield Mark(self._ends.copy(), _COLOUR, "line")
            yield Mark(self._ends[:1].copy(), _COLOUR, "ring")
            yield Mark(self._ends[1:].copy(), _COLOUR, "dot")
