"""Letters, the crosshair, scale bars and colour bars, painted at any size."""

from collections.abc import Sequence

from qtpy.QtCore import QLineF, QRectF, Qt
from qtpy.QtGui import QColor, QLinearGradient, QPainter, QPen

from gpureg.quality.pictures.comparisons import FOLD_COLOUR, ColourScale, round_length
from napari_gpureg.layers.letters import LETTER_COLOUR
from napari_gpureg.layers.planes import PLANE_NAMES, Extent, shown_axes
from napari_gpureg.live.frames import Picture

TEXT_COLOUR = QColor(225, 228, 232)
_CROSSHAIR = QColor(255, 255, 255, 130)
_ALIGN = Qt.AlignmentFlag
_LETTER_PLACES = (
    _ALIGN.AlignTop | _ALIGN.AlignHCenter,
    _ALIGN.AlignBottom | _ALIGN.AlignHCenter,
    _ALIGN.AlignLeft | _ALIGN.AlignVCenter,
    _ALIGN.AlignRight | _ALIGN.AlignVCenter,
)


def fitted(pane: QRectF, extent: Extent, axis: int, em: float) -> QRectF:
    """Where a slice lies in its pane, with room for letters `em` high. All share one scale."""
    room = pane.adjusted(1.2 * em, 1.3 * em, -1.2 * em, -1.3 * em)
    heights, widths = extent.grid.extent[[shown_axes(cut) for cut in extent.axes]].T
    zoom = max(min(room.height() / heights.max(), room.width() / widths.max()), 1e-9)
    place = QRectF(0, 0, widths[axis] * zoom, heights[axis] * zoom)
    place.moveCenter(pane.center())
    return place


def paint_pane(
    painter: QPainter,
    pane: QRectF,
    extent: Extent,
    picture: Picture,
    em: float,
    crosshair: Sequence[float] | None = None,
) -> None:
    place, (down, across) = fitted(pane, extent, picture.axis, em), shown_axes(picture.axis)
    zoom = place.width() / extent.grid.extent[across]
    painter.setRenderHint(QPainter.RenderHint.SmoothPixmapTransform)
    painter.drawImage(place, picture.image)
    if crosshair is not None:
        x = place.left() + zoom * (crosshair[across] - extent.corner[across])
        y = place.top() + zoom * (crosshair[down] - extent.corner[down])
        painter.setPen(_CROSSHAIR)
        painter.drawLine(QLineF(x, place.top(), x, place.bottom()))
        painter.drawLine(QLineF(place.left(), y, place.right(), y))
    paint_letters(painter, pane, (*extent.letters(down), *extent.letters(across)), em)
    paint_scale_bar(painter, pane, zoom, em, TEXT_COLOUR)
    if extent.is_oriented and extent.space.ndim == 3:
        paint_text(painter, pane, PLANE_NAMES[picture.axis], em, _ALIGN.AlignTop | _ALIGN.AlignLeft)


def paint_letters(painter: QPainter, area: QRectF, letters: Sequence[str], em: float) -> None:
    """Top, bottom, left and right."""
    for letter, place in zip(letters, _LETTER_PLACES, strict=True):
        paint_text(painter, area, letter, em, place, QColor(LETTER_COLOUR), bold=True)


def paint_scale_bar(
    painter: QPainter, area: QRectF, zoom: float, em: float, colour: QColor
) -> None:
    """In the lower right corner; `zoom` is pixels to the millimetre."""
    length = round_length(area.width() / zoom / 16)
    right, level = area.right() - 0.4 * em, area.bottom() - 0.7 * em
    painter.fillRect(QRectF(right - length * zoom, level, length * zoom, em / 5), colour)
    words = area.adjusted(0, 0, -length * zoom - 0.4 * em, 0)
    paint_text(
        painter, words, f"{length:g} mm", 0.85 * em, _ALIGN.AlignBottom | _ALIGN.AlignRight, colour
    )


def colour_bar_height(em: float) -> float:
    return 3.6 * em


def paint_colour_bar(
    painter: QPainter, area: QRectF, scale: ColourScale, em: float, colour: QColor = TEXT_COLOUR
) -> None:
    paint_text(painter, area, scale.title, em, _ALIGN.AlignTop | _ALIGN.AlignLeft, colour)
    bar = QRectF(area.left() + 1.4 * em, area.top() + 1.5 * em, area.width() - 2.8 * em, 0.7 * em)

    def tick(x: float, words: str) -> None:
        place = QRectF(x - 3 * em, bar.bottom(), 6 * em, 1.4 * em)
        paint_text(painter, place, words, 0.9 * em, _ALIGN.AlignCenter, colour)

    if scale.marks_folds:
        swatch = QRectF(bar.left() - em, bar.top(), 2 * em, bar.height())
        painter.fillRect(swatch, QColor(*FOLD_COLOUR))
        tick(swatch.center().x(), "fold")
        bar.setLeft(bar.left() + 3 * em)
    gradient = QLinearGradient(bar.topLeft(), bar.topRight())
    for index, stop in enumerate(scale.colours):
        gradient.setColorAt(index / (len(scale.colours) - 1), QColor(*stop))
    painter.fillRect(bar, gradient)
    for index, words in enumerate(scale.ticks):
        tick(bar.left() + bar.width() * index / (len(scale.ticks) - 1), words)


def paint_text(
    painter: QPainter,
    area: QRectF,
    text: str,
    em: float,
    place: Qt.AlignmentFlag,
    colour: QColor = TEXT_COLOUR,
    bold: bool = False,
) -> None:
    font = painter.font()
    font.setPixelSize(max(round(em), 1))
    font.setBold(bold)
    painter.setFont(font)
    painter.setPen(QPen(colour))
    painter.drawText(area.adjusted(0.3 * em, 0.1 * em, -0.3 * em, -0.1 * em), place, text)
