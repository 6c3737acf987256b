"""What passes between the views and the mouse tools: where the mouse is, and what to draw there.

All points are RAS millimetres in fixed space, which is the only space that the views show.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np
from qtpy.QtCore import QPointF, Qt
from qtpy.QtGui import QColor, QPainter, QPainterPath, QPen, QPolygonF

_RADII = {"dot": 3.5, "ring": 7.0}
_HALO = QColor(0, 0, 0, 200)
_SLICES_SEEN = 4


@dataclass(frozen=True, eq=False)
class Pointer:
    """The mouse on a slice. `pixel` is the millimetres that one pixel of the screen covers.

    `side` is "moving" only in a view that shows the warped image beside the fixed one.
    """

    point: np.ndarray
    normal: np.ndarray
    pixel: float
    side: str = "fixed"
    shift: bool = False
    control: bool = False


class Mouse(Protocol):
    """Takes the left button. If `press` says False, the view keeps that gesture for itself."""

    def press(self, at: Pointer) -> bool: ...

    def drag(self, at: Pointer) -> None: ...

    def release(self, at: Pointer) -> None: ...

    def hover(self, at: Pointer) -> None: ...


@dataclass(frozen=True, eq=False)
class Mark:
    """Dots or rings at `points`, or a line through them. A `side` keeps it out of the other's view.

    It fades with its distance from the slice, unless it `floats` above every slice.
    """

    points: np.ndarray
    colour: str
    shape: Literal["dot", "ring", "line"] = "dot"
    text: str = ""
    side: str = ""
    faint: bool = False
    floats: bool = False


def paint_marks(
    painter: QPainter,
    marks: Iterable[Mark],
    to_pixels: Callable[[np.ndarray], np.ndarray],
    depth_of: Callable[[np.ndarray], np.ndarray],
    side: str = "",
) -> None:
    """`to_pixels` gives (N, 2) x and y, and `depth_of` how many slices away each point is.

    `side` is empty in a view of both images.
    """
    painter.save()
    painter.setRenderHint(QPainter.RenderHint.Antialiasing)
    for mark in marks:
        depth = 0.0 if mark.floats else float(np.abs(depth_of(mark.points)).min())
        if depth > _SLICES_SEEN or (side and mark.side not in ("", side)):
            continue
        painter.setOpacity((0.5 if mark.faint else 1.0) * (1.0 if depth <= 0.51 else 0.45))
        _paint(painter, mark, [QPointF(x, y) for x, y in to_pixels(mark.points).tolist()])
    painter.restore()


def _paint(painter: QPainter, mark: Mark, places: list[QPointF]) -> None:
    """With a dark halo, so that it stands out from any picture."""
    outline, words, colour = QPainterPath(), QPainterPath(), QColor(mark.colour)
    if mark.shape == "line":
        outline.addPolygon(QPolygonF(places))
    else:
        for place in places:
            outline.addEllipse(place, _RADII[mark.shape], _RADII[mark.shape])
    painter.strokePath(outline, QPen(_HALO, 3.5))
    painter.setPen(QPen(colour, 1.5))
    painter.setBrush(colour if mark.shape == "dot" else Qt.BrushStyle.NoBrush)
    painter.drawPath(outline)
    if mark.text:
        font = painter.font()
        font.setPixelSize(12)
        font.setBold(True)
        words.addText(places[0] + QPointF(8, -7), font, mark.text)
        painter.strokePath(words, QPen(_HALO, 3))
        painter.fillPath(words, colour)
