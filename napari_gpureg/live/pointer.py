"""What passes between the views and the mouse tools: where the mouse is, and what to draw there.

All points are RAS millimetres in fixed space, which is the only space that the views show.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np
from qtpy.QtCore import QPointF, QRectF, Qt
from qtpy.QtGui import QColor, QPainter, QPainterPath, QPen, QPolygonF

from gpureg.geometry.regions import Region, corners_of, is_ball

_RADII = {"dot": 3.5, "ring": 7.0}
_HALO = QColor(0, 0, 0, 200)
_SLICES_SEEN = 4
_FAR = 1e6  # pixels
# Joining outlines is slow.
_MOST_OUTLINED = 60

Projection = Callable[[np.ndarray], np.ndarray]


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

    It fades with its distance from the slice. An area is where the slice cuts the `region`.
    """

    points: np.ndarray
    colour: str
    shape: Literal["dot", "ring", "line", "area"] = "dot"
    text: str = ""
    side: str = ""
    faint: bool = False
    region: Region = ()

    @classmethod
    def over(cls, region: Region, colour: str, faint: bool = False) -> "Mark":
        centres = np.array([part[:3] for part in region])
        return cls(centres, colour, "area", faint=faint, region=region)


def paint_marks(
    painter: QPainter,
    marks: Iterable[Mark],
    to_pixels: Projection,
    depth_of: Projection,
    side: str = "",
) -> None:
    """`to_pixels` gives (N, 2) x and y, and `depth_of` how many slices away each point is.

    `side` is empty in a view of both images.
    """
    marks = [mark for mark in marks if not side or mark.side in ("", side)]
    if not marks:
        return
    points = np.concatenate([mark.points for mark in marks])
    pixels, depths, end = to_pixels(points).tolist(), np.abs(depth_of(points)).tolist(), 0
    painter.save()
    painter.setRenderHint(QPainter.RenderHint.Antialiasing)
    for mark in marks:
        own = slice(end, end := end + len(mark.points))
        if mark.shape == "area":
            _paint_area(painter, mark, _cut(mark, to_pixels, depth_of))
        elif (depth := min(depths[own])) <= _SLICES_SEEN:
            painter.setOpacity((0.5 if mark.faint else 1.0) * (1.0 if depth <= 0.51 else 0.45))
            _paint(painter, mark, [QPointF(x, y) for x, y in pixels[own]])
    painter.restore()


def _cut(mark: Mark, to_pixels: Projection, depth_of: Projection) -> QPainterPath:
    """A region's balls and boxes on the slice. Boxes are drawn in the views, so lie along them."""
    origin = mark.points[0]
    right, down = (to_pixels(origin + np.eye(3)) - to_pixels(origin[np.newaxis])).T
    zoom, normal = float(np.linalg.norm(right)), np.cross(right, down)
    normal /= np.linalg.norm(normal)
    # `depth_of` may give no sign, so a slice's thickness is measured far to one side.
    far = origin + np.outer((_FAR, 2 * _FAR), normal) / zoom
    depths = np.abs(depth_of(mark.points)) * _FAR / zoom / np.ptp(depth_of(far))
    path = QPainterPath()
    path.setFillRule(Qt.FillRule.WindingFill)
    for part, depth, (x, y) in zip(mark.region, depths, to_pixels(mark.points), strict=True):
        if is_ball(part):
            if depth < part[3]:
                radius = zoom * float(np.sqrt(part[3] ** 2 - depth**2))
                path.addEllipse(QPointF(x, y), radius, radius)
        elif 2 * depth <= np.ptp((corners := corners_of(part)) @ normal):
            pixels = to_pixels(corners)
            path.addRect(QRectF(QPointF(*pixels.min(axis=0)), QPointF(*pixels.max(axis=0))))
    return path


def _paint_area(painter: QPainter, mark: Mark, path: QPainterPath) -> None:
    if not mark.faint:
        painter.setOpacity(0.25)
        painter.fillPath(path, QColor(mark.colour))
    painter.setOpacity(1.0)
    if len(mark.region) <= _MOST_OUTLINED:
        painter.strokePath(path.simplified(), QPen(QColor(mark.colour), 1.2))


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
