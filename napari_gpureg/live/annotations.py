"""Letters, the crosshair, scale bars and colour bars, painted at any size."""

from collections.abc import Sequence

from qtpy.QtCore import QLineF, QRectF, Qt
from qtpy.QtGui import QColor, QLinearGradient, QPainter, QPen

from gpureg.quality.pictures.comparisons import FOLD_COLOUR, ColourScale, round_length
from napari_gpureg.layers.letters import LETTER_COLOUR
from napari_gpureg.layers.planes import Box, Extent, shown_axes
from napari_gpureg.live.frames import Picture

TEXT_COLOUR = QColor(225, 228, 232)
_CROSSHAIR = QColor(255, 190, 110, 150)
_CROSSHAIR_GAP = 0.7
_SIDES = {"": "", "fixed": "Fixed", "moving": "Warped"}
_PLATE = QColor(0, 0, 0, 170)
_ALIGN = Qt.AlignmentFlag
_LETTER_PLACES = (
    _ALIGN.AlignTop | _ALIGN.AlignHCenter,
    _ALIGN.AlignBottom | _ALIGN.AlignHCenter,
    _ALIGN.AlignLeft | _ALIGN.AlignVCenter,
    _ALIGN.AlignRight | _ALIGN.AlignVCenter,
)


def title_of(extent: Extent, axis: int, side: str) -> str:
    plane = extent.plane_name(axis) if extent.space.ndim == 3 else ""
    return ", ".join(filter(None, (_SIDES[side], plane)))


def paint_pane(
    painter: QPainter,
    pane: QRectF,
    box: Box,
    extent: Extent,
    picture: Picture,
    em: float,
    title: str,
    crosshair: Sequence[float] | None = None,
) -> None:
    """`pane` shows `box`. A picture of another box is stretched into place until the next comes."""
    (down, across), zoom = shown_axes(picture.axis), pane.width() / box.width
    top, left = ((picture.box.corner - box.corner) * zoom).tolist()
    place = QRectF(pane.left() + left, pane.top() + top, *(picture.box.size[::-1] * zoom).tolist())
    painter.setRenderHint(QPainter.RenderHint.SmoothPixmapTransform, picture.box != box)
    painter.drawImage(place, picture.image)
    if crosshair is not None:
        x = pane.left() + zoom * (crosshair[across] - box.left)
        y = pane.top() + zoom * (crosshair[down] - box.top)
        gap = _CROSSHAIR_GAP * em
        painter.setPen(_CROSSHAIR)
        painter.drawLines([
            QLineF(x, pane.top(), x, y - gap), QLineF(x, y + gap, x, pane.bottom()),
            QLineF(pane.left(), y, x - gap, y), QLineF(x + gap, y, pane.right(), y),
        ])  # fmt: skip
    paint_letters(painter, pane, (*extent.letters(down), *extent.letters(across)), em)
    paint_scale_bar(painter, pane, extent, zoom, em, TEXT_COLOUR)
    paint_text(painter, pane, title, em, _ALIGN.AlignTop | _ALIGN.AlignLeft, plate=True)


def paint_letters(painter: QPainter, area: QRectF, letters: Sequence[str], em: float) -> None:
    """Top, bottom, left and right."""
    for letter, place in zip(letters, _LETTER_PLACES, strict=True):
        paint_text(painter, area, letter, em, place, QColor(LETTER_COLOUR), bold=True, plate=True)


def paint_scale_bar(
    painter: QPainter, area: QRectF, extent: Extent | None, zoom: float, em: float, colour: QColor
) -> None:
    """In the lower right corner; `zoom` is pixels to the millimetre."""
    length = round_length(area.width() / zoom / 16)
    words = f"{extent.in_units(length):g} {extent.unit_name}" if extent else f"{length:g} mm"
    right, level = area.right() - 0.4 * em, area.bottom() - 0.7 * em
    bar, is_light = (
        QRectF(right - length * zoom, level, length * zoom, em / 5),
        colour.value() > 127,
    )
    if is_light:
        painter.fillRect(bar.adjusted(-1, -1, 1, 1), _PLATE)
    painter.fillRect(bar, colour)
    beside = area.adjusted(0, 0, -length * zoom - 0.4 * em, 0)
    place = _ALIGN.AlignBottom | _ALIGN.AlignRight
    paint_text(painter, beside, words, 0.85 * em, place, colour, plate=is_light)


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
    plate: bool = False,
) -> None:
    """A dark `plate` keeps the words legible on a bright picture."""
    font = painter.font()
    font.setPixelSize(max(round(em), 1))
    font.setBold(bold)
    painter.setFont(font)
    painter.setPen(QPen(colour))
    room = area.adjusted(0.3 * em, 0.1 * em, -0.3 * em, -0.1 * em)
    if plate and text:
        painter.fillRect(painter.boundingRect(room, place, text).adjusted(-2, 0, 2, 0), _PLATE)
    painter.drawText(room, place, text)
