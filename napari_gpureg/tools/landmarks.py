"""Placing and dragging paired landmarks."""

from collections.abc import Iterator

import numpy as np

from gpureg.run.job import SIDES
from gpureg.transforms.base import SpatialMap
from napari_gpureg.layers.landmarks import COLOURS
from napari_gpureg.live.pointer import Mark, Pointer
from napari_gpureg.live.presenter import Presenter
from napari_gpureg.tools.pairs import Pairs
from napari_gpureg.tools.tool import Tool

_GAP_COLOUR, _CHOSEN_COLOUR = "#ffffff", "#ffd84d"


class LandmarkTool(Tool):
    """A click on the warped picture means the moving image's feature that shows there.

    Where the two images share a view, clicks take turns, beginning with the fixed side.
    """

    def __init__(self, presenter: Presenter, pairs: Pairs) -> None:
        super().__init__(presenter)
        self.pairs = pairs
        self.chosen: int | None = None
        self._held: tuple[str, int, SpatialMap, np.ndarray] | None = None
        pairs.changed.connect(self.changed)

    def press(self, at: Pointer) -> bool:
        if self.session.is_active or (frame := self.display.frame) is None:
            return False
        table, is_beside = self.pairs.table, self.display.look.side_by_side
        turn = at.side if is_beside else table.awaited or "fixed"
        # The partner of the newest point belongs close to it, and must not pick it up.
        for side in (turn,) if is_beside or table.awaited else SIDES:
            shown = self.shown(side)
            if (row := self.grabbed(shown, at)) is not None:
                self._held, self.chosen = (side, row, frame.map, shown[row] - at.point), row
                self.changed.emit()
                return True
        self.chosen = len(getattr(table, turn))
        self._held = turn, self.chosen, frame.map, np.zeros(3)
        self.drag(at)
        return True

    def drag(self, at: Pointer) -> None:
        """The fit follows, so the picture as it was at the press says what the mouse means."""
        if self._held is not None:
            side, row, spatial_map, offset = self._held
            point = at.point + offset
            if side == "moving":
                point = spatial_map.map_points(point[np.newaxis])[0]
            self.pairs.preview(self.pairs.table.with_point(side, row, point))

    def release(self, at: Pointer) -> None:
        if self._held is not None:
            self._held = None
            self.pairs.edit(self.pairs.table)

    def shown(self, side: str) -> np.ndarray:
        """Where a side's points are seen, in fixed space."""
        points, frame = self.pairs.table.points(side), self.display.frame
        return frame.map.inverse().map_points(points) if frame and side == "moving" else points

    def place_of(self, row: int) -> np.ndarray:
        return self.shown("fixed" if row < len(self.pairs.table.fixed) else "moving")[row]

    def residuals(self) -> np.ndarray:
        """How far each finished pair is apart under the map on show, in moving space."""
        table, frame = self.pairs.table, self.display.frame
        fixed, moving = (table.points(side)[: table.finished] for side in SIDES)
        return np.linalg.norm((frame.map.map_points(fixed) if frame else fixed) - moving, axis=1)

    def accept(self) -> None:
        """Put the awaited point where the map on show predicts it."""
        table, frame = self.pairs.table, self.display.frame
        if table.awaited and frame is not None:
            point = self.place_of(table.finished)
            if table.awaited == "moving":
                point = frame.map.map_points(point[np.newaxis])[0]
            self.pairs.edit(table.with_point(table.awaited, table.finished, point))

    def choose(self, row: int | None) -> None:
        self.chosen = row
        self.changed.emit()

    def delete(self) -> None:
        if self.chosen is not None and self.chosen < len(self.pairs.table):
            row, self.chosen = self.chosen, None
            self.pairs.edit(self.pairs.table.without(row))

    def marks(self) -> Iterator[Mark]:
        table, shown = self.pairs.table, {side: self.shown(side) for side in SIDES}
        for row in range(table.finished):
            if row not in table.off:
                ends = np.array([shown[side][row] for side in SIDES])
                yield Mark(ends, _GAP_COLOUR, "line", faint=True)
        for side, points in shown.items():
            for row, point in enumerate(points[:, np.newaxis]):
                is_named = side == "fixed" or self.display.look.side_by_side
                name = table.name(row) if is_named or row >= table.finished else ""
                yield Mark(point, COLOURS[side], "dot", name, side, faint=row in table.off)
                if row == self.chosen:
                    yield Mark(point, _CHOSEN_COLOUR, "ring", side=side)
        if side := table.awaited:
            guess, name = self.place_of(table.finished), table.name(table.finished)
            words = f"{name}?" if self.display.look.side_by_side else ""
            yield Mark(guess[np.newaxis], COLOURS[side], "ring", words, side)
