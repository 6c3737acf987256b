"""Painting and boxing the regions to refine, to ignore and to keep rigid."""

from collections.abc import Iterator

import numpy as np

from gpureg.geometry.regions import Part, Region, ball, box
from napari_gpureg.live.pointer import Mark, Pointer
from napari_gpureg.live.presenter import Presenter
from napari_gpureg.tools.tool import Tool

COLOURS = {"region": "#4db8ff", "ignored": "#ff6b57", "rigid": "#ffd84d"}
_DAB_SPACING = 0.4  # of the brush's radius
_SMALLEST_BOX_PIXELS = 4


class RegionTool(Tool):
    """The brush is a ball, and a box is as deep as its shorter side, so both reach other slices.

    `kind` is one of `COLOURS`, and `size` is the brush's width as a share of the image's.
    """

    def __init__(self, presenter: Presenter) -> None:
        super().__init__(presenter)
        self.kind, self.shape, self.size = "region", "brush", 0.12
        self._first: Pointer | None = None
        self._mouse: Pointer | None = None
        self._stroke: Region = ()
        self.setup.drawn.connect(self.changed)

    @property
    def radius(self) -> float:
        return self.size * float(self.grid.extent[self.grid.extended].max()) / 2

    def press(self, at: Pointer) -> bool:
        self._first, self._mouse = at, at
        self._stroke = (ball(at.point, self.radius),) if self.shape == "brush" else ()
        self.changed.emit()
        return True

    def drag(self, at: Pointer) -> None:
        if self._first is None:
            return
        if self.shape == "box":
            self._stroke = self._box(self._first, at)
        else:
            last, spacing = np.array(self._stroke[-1][:3]), _DAB_SPACING * self.radius
            length = float(np.linalg.norm(at.point - last))
            for along in spacing * np.arange(1, int(length / spacing) + 1):
                self._stroke += (ball(last + (at.point - last) * along / length, self.radius),)
        self.hover(at)

    def release(self, at: Pointer) -> None:
        self.drag(at)
        stroke, self._stroke, self._first = self._stroke, (), None
        regions = self.setup.regions
        self.setup.draw(regions | {self.kind: regions[self.kind] + stroke})

    def hover(self, at: Pointer) -> None:
        self._mouse = at
        self.changed.emit()

    def put_down(self) -> None:
        self._mouse = None

    def marks(self) -> Iterator[Mark]:
        for kind, region in self.setup.regions.items():
            if parts := region + (self._stroke if kind == self.kind else ()):
                yield Mark.over(parts, COLOURS[kind])
        if self._mouse is not None and self.shape == "brush":
            yield Mark.over((ball(self._mouse.point, self.radius),), COLOURS[self.kind], faint=True)

    def _box(self, first: Pointer, last: Pointer) -> tuple[Part, ...]:
        assert self.display.scene is not None
        axes = self.display.scene.extent.space.to_ras[:3, :3].T
        halves = np.abs(axes @ (last.point - first.point)) / 2
        across = int(np.abs(axes @ first.normal).argmax())
        halves[across] = np.delete(halves, across).min()
        if 2 * halves[across] < _SMALLEST_BOX_PIXELS * last.pixel:
            return ()
        return (box((first.point + last.point) / 2, axes * halves[:, np.newaxis]),)
