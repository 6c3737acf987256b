"""Landmarks as named pairs. They are kept in two layers, row by row."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from itertools import count
from typing import Any

import numpy as np
from napari.components import ViewerModel
from qtpy.QtCore import QObject, Signal

from gpureg.errors import InputError, collect_warnings
from gpureg.geometry import Points
from gpureg.geometry.pairing import paired
from gpureg.problem.inputs import Pair
from gpureg.run.job import SIDES, Nudge, start_of
from napari_gpureg.layers.landmarks import Row, new_landmarks, rows_of, show_rows
from napari_gpureg.live.presenter import Presenter

FITS = ("", "rigid", "similarity", "affine", "spline")


@dataclass(frozen=True)
class Table:
    """The points of each side. Rows that only one side has reached are waiting for the other."""

    fixed: tuple[Row, ...] = ()
    moving: tuple[Row, ...] = ()
    off: tuple[int, ...] = ()

    def __len__(self) -> int:
        return max(len(self.fixed), len(self.moving))

    @property
    def finished(self) -> int:
        return min(len(self.fixed), len(self.moving))

    @property
    def awaited(self) -> str:
        """The side that is behind, or empty."""
        return "" if self.finished == len(self) else SIDES[len(self.fixed) > self.finished]

    def name(self, row: int) -> str:
        return (self.fixed if row < len(self.fixed) else self.moving)[row].name

    def points(self, side: str) -> np.ndarray:
        return np.reshape([row.point for row in getattr(self, side)], (-1, 3))

    def with_point(self, side: str, row: int, point: np.ndarray) -> "Table":
        """The row after a side's last adds a point, named like its partner or by a new number."""
        rows, taken = getattr(self, side), {each.name for each in self.fixed + self.moving}
        numbers = (str(n) for n in count(len(self) + 1) if str(n) not in taken)
        made = Row(self.name(row) if row < len(self) else next(numbers), tuple(point.tolist()))
        changes: dict[str, Any] = {side: (*rows[:row], made, *rows[row + 1 :])}
        return replace(self, **changes)

    def without(self, row: int) -> "Table":
        fixed, moving = ((*rows[:row], *rows[row + 1 :]) for rows in (self.fixed, self.moving))
        return Table(fixed, moving, tuple(n - (n > row) for n in self.off if n != row))

    def renamed(self, row: int, name: str) -> "Table":
        """A name that is empty or taken is not given."""
        if not name or name in map(self.name, range(len(self))):
            return self
        fixed, moving = (
            tuple(each._replace(name=name) if n == row else each for n, each in enumerate(rows))
            for rows in (self.fixed, self.moving)
        )
        return Table(fixed, moving, self.off)

    def switched(self, row: int, on: bool) -> "Table":
        return replace(self, off=tuple(sorted({*self.off, row} - ({row} if on else set()))))

    def matched(self) -> "Table":
        """With partners in one row, as `paired` finds them. The rest follow, and are off."""
        names = [tuple(row.name for row in getattr(self, side)) for side in SIDES]
        try:
            found = paired(*map(Points, map(self.points, SIDES), names))
        except InputError:
            return self
        fixed, moving = map(_in_order, (self.fixed, self.moving), found)
        alone = range(len(found[0].vertices), self.finished)
        return Table(fixed, moving, tuple(sorted({*self.off, *alone})))


def _in_order(rows: tuple[Row, ...], first: Points) -> tuple[Row, ...]:
    places = {name: place for place, name in enumerate(first.labels)}
    return tuple(sorted(rows, key=lambda row: places.get(row.name, len(places))))


class Pairs(QObject):
    """`fit` is the kind of start that follows each edit, once there are pairs enough for it.

    In the middle of a drag, `table` is ahead of the layers.
    """

    changed = Signal()

    def __init__(self, viewer: ViewerModel, presenter: Presenter) -> None:
        super().__init__(presenter)
        self._viewer, self._presenter, self._setup = viewer, presenter, presenter.session.setup
        self.table = self._written = Table()
        self.fit = "rigid"
        self._warned: list[str] = []
        self._is_writing, self._is_stale, self._layers = False, False, self._setup.choices.landmarks
        self._setup.chosen.connect(self._follow_choices)
        self._setup.resolved.connect(self._read_if_stale)
        self._setup.moved.connect(lambda _: setattr(self, "_is_stale", True))
        self._setup.points_edited.connect(self._follow_layer)

    @property
    def fit_in_force(self) -> str:
        """Pairs that are not a start, though they could be, only judge what is on show."""
        if self._setup.choices.landmark_start:
            return self.fit
        is_judging = self._presenter.run or self._start(self._written, self.fit)["landmark_start"]
        return "" if is_judging else self.fit

    def edit(self, table: Table) -> None:
        if table != self._written:
            self.restore(table, **self._start(table, self.fit_in_force))

    def preview(self, table: Table) -> None:
        """Show the fit to a table at once. Writing the layers would take several frames."""
        start, display, self.table = self._setup.start, self._presenter.display, table
        fit = self._start(table, self.fit_in_force)
        if start is not None and display.scene is not None and fit["landmark_start"]:
            points: Pair[Any] = Pair(Points(table.points("fixed")), Points(table.points("moving")))
            with suppress(InputError), collect_warnings(self._warned):
                fitted = start_of(replace(start.job, landmarks=points, **fit), start.inputs)
                assert fitted is not None
                display.show(display.scene.job, fitted.map)
                return
        self.changed.emit()

    def use_fit(self, kind: str) -> None:
        self.fit = kind
        self._setup.choose(**self._start(self.table, kind))
        self.changed.emit()

    def restore(self, table: Table, **choices: Any) -> None:
        """Write the layers, and make them if they are missing."""
        if (start := self._setup.start) is None:
            return
        with self._writing():
            for side in SIDES:
                rows, grid = getattr(table, side), getattr(start.grids, side)
                if rows == getattr(self._written, side):
                    continue
                if (layer := getattr(self._setup.choices.landmarks, side)) is None:
                    image = next(layer for _, layer in self._setup.choices.things())
                    layer = new_landmarks(self._viewer, image, grid, side)
                    self._setup.choose(self._setup.choices.placed(layer, "landmarks", side))
                show_rows(layer, rows, grid)
            self.table = self._written = table
            self._setup.choose(landmarks_off=table.off, **choices)
        self.changed.emit()

    def needed(self, kind: str) -> int:
        ndim = self._setup.start.grids.fixed.ndim if self._setup.start else 3
        return ndim + (kind in ("affine", "spline"))

    def _start(self, table: Table, fit: str) -> dict[str, Any]:
        """A fit takes the place of a nudge. While pairs are few, a rigid one stands in."""
        used = sum(row not in table.off for row in range(table.finished))
        kinds = (kind for kind in (fit, "rigid") if fit and used >= self.needed(kind))
        kind = next(kinds, "")
        return {"landmark_start": kind, **({"nudge": Nudge()} if kind else {})}

    @contextmanager
    def _writing(self) -> Iterator[None]:
        self._is_writing = True
        try:
            with self._setup.at_once():
                yield
        finally:
            self._is_writing, self._layers = False, self._setup.choices.landmarks

    def _follow_choices(self) -> None:
        choices = self._setup.choices
        if self._is_writing:
            return
        if choices.landmark_start not in ("", self._start(self.table, self.fit)["landmark_start"]):
            self.fit = choices.landmark_start
        if choices.landmarks != self._layers or choices.landmarks_off != self.table.off:
            self._layers, self._is_stale = choices.landmarks, True

    def _read_if_stale(self) -> None:
        if self._is_stale and self._setup.start is not None:
            self._is_stale, self._written = False, self._read()
            self.restore(self._written.matched())

    def _read(self) -> Table:
        choices, start = self._setup.choices, self._setup.start
        assert start is not None
        fixed, moving = map(rows_of, choices.landmarks.sides, start.grids.sides)
        return Table(fixed, moving, choices.landmarks_off)

    def _follow_layer(self, event: Any) -> None:
        """A point that is deleted with napari's own tools takes its partner along."""
        action = getattr(event, "action", "changed")
        if self._is_writing or self._setup.start is None or action.endswith("ing"):
            return
        before = self.table
        self.table = self._written = self._read()
        if action == "removed":
            for row in sorted(event.data_indices, reverse=True):
                before = before.without(row)
            self.edit(before)
        else:
            self.changed.emit()
