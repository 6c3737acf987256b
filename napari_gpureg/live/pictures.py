"""Screenshots of the panes and of the canvas, and the frames of a movie."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from napari import Viewer
from qtpy.QtCore import QRectF, Qt
from qtpy.QtGui import QColor, QImage, QPainter

from gpureg.errors import GpuregError, InputError
from gpureg.io.files import writing
from gpureg.run.progress import Progress
from napari_gpureg.layers.letters import canvas_letters, show_letters
from napari_gpureg.layers.planes import Box, Extent
from napari_gpureg.live import annotations
from napari_gpureg.live.curves import place_of
from napari_gpureg.live.frames import CANVAS, Frame, Request, Target, as_array, draw, from_array
from napari_gpureg.live.timeline import Moment

_SUFFIXES = (".png", ".jpg", ".jpeg")
_EMS_ACROSS, _PIXELS_FOR_EACH_LINE_PIXEL = 80, 700
_MOST_MOVIE_FRAMES, _FRAMES_AT_THE_END = 60, 6


def line_width(pixels: float) -> int:
    """For a saved picture, which will be looked at smaller than it is."""
    return max(int(pixels // _PIXELS_FOR_EACH_LINE_PIXEL), 1)


def panes_picture(request: Request, width: int, caption: str = "", as_seen: bool = False) -> QImage:
    """All planes whole and side by side, or the panes that are on screen, drawn afresh."""
    extent, em = request.scene.extent, max(width / _EMS_ACROSS, 11)
    seen = [target for name, target in request.targets.items() if name != CANVAS] if as_seen else []
    seen.sort(key=lambda target: (target.side, target.axis))
    columns = min(len(seen), 3) or len(extent.axes)
    pane_width = width / columns
    views = seen or _whole_planes(extent, pane_width, em)
    boxes = [view.box or extent.box(view.axis) for view in views]
    pane_height = pane_width * boxes[0].height / boxes[0].width
    pixels, line = round(max(pane_width, pane_height)), line_width(pane_width)
    targets = {str(n): view._replace(pixels=pixels, line=line) for n, view in enumerate(views)}
    frame = draw(replace(request, targets=targets, solid=False, rough=False))
    height = pane_height * -(-len(views) // columns)
    footer = annotations.colour_bar_height(em) if frame.scale else 1.6 * em * bool(caption)
    # Video codecs want even sides.
    image = QImage(width, 2 * round((height + footer) / 2), QImage.Format.Format_RGB32)
    image.fill(QColor("black"))
    painter = QPainter(image)
    for number, (view, picture) in enumerate(zip(views, frame.pictures.values(), strict=True)):
        row, column = divmod(number, columns)
        pane = QRectF(column * pane_width, row * pane_height, pane_width, pane_height)
        title = annotations.title_of(extent, view.axis, view.side)
        annotations.paint_pane(painter, pane, picture.box, extent, picture, em, title)
    below = QRectF(0, height, width, footer)
    place = Qt.AlignmentFlag.AlignRight if frame.scale else Qt.AlignmentFlag.AlignCenter
    annotations.paint_text(painter, below, caption, em, place)
    if frame.scale is not None:
        below.setWidth(min(26 * em, width))
        annotations.paint_colour_bar(painter, below, frame.scale, em)
    painter.end()
    return image


def _whole_planes(extent: Extent, width: float, em: float) -> list[Target]:
    """At one scale, in panes of this width, with room for the letters."""
    wholes = [extent.box(axis) for axis in extent.axes]
    tallest, widest = np.max([whole.size for whole in wholes], axis=0)
    zoom = (width - 2.4 * em) / widest
    size = np.array([tallest + 2.6 * em / zoom, width / zoom])
    return [
        Target(axis, 0, Box.of(whole.corner + (whole.size - size) / 2, size))
        for axis, whole in enumerate(wholes)
    ]


def canvas_picture(viewer: Viewer, frame: Frame | None, width: int, pixel_ratio: float) -> QImage:
    """napari's canvas with all its layers, and our marks at a size that suits. GUI thread only."""
    extent, (rows, columns) = frame.extent if frame else None, viewer.canvas.size
    camera, em = viewer.scene.camera, max(1.5 * width / _EMS_ACROSS, 11)
    on_screen, zoom = camera.zoom, camera.zoom * width / columns
    show_letters(viewer, None)
    try:
        # Left alone, napari would show more of the world, not the same part in more pixels.
        camera.zoom = zoom / pixel_ratio
        size = round(width * rows / columns), width
        image = from_array(viewer.screenshot(size=size, flash=False))
    finally:
        camera.zoom = on_screen
        show_letters(viewer, extent)
    is_dark = viewer.canvas.background_color[:3].mean() < 0.5
    colour = annotations.TEXT_COLOUR if is_dark else QColor("black")
    painter, area = QPainter(image), QRectF(image.rect())
    annotations.paint_letters(painter, area, list(canvas_letters(viewer, extent).values()), em)
    annotations.paint_scale_bar(painter, area, extent, zoom, em, colour)
    if frame is not None and frame.scale is not None:
        height = annotations.colour_bar_height(em)
        bar = QRectF(0, area.bottom() - height, 24 * em, height)
        painter.fillRect(bar, QColor(0, 0, 0, 200))
        annotations.paint_colour_bar(painter, bar, frame.scale, em)
    painter.end()
    return image


def movie_frames(
    request: Request, moments: Sequence[Moment], history: Sequence[Progress], width: int
) -> Iterator[np.ndarray]:
    """RGB pictures of kept moments, spread evenly over the run's iterations."""
    indices = [moment.index for moment in moments]
    wanted = np.linspace(indices[0], indices[-1], _MOST_MOVIE_FRAMES)
    numbers = np.unique(np.searchsorted(indices, wanted))
    for number in *numbers, *[numbers[-1]] * _FRAMES_AT_THE_END:
        moment = moments[number]
        now = history[moment.index]
        caption = f"{place_of(now)}: {now.metric_name} {now.metric:.3f}"
        yield as_array(panes_picture(replace(request, map=moment.map), width, caption))[..., :3]


def save_picture(image: QImage, path: Path) -> None:
    if path.suffix.lower() not in _SUFFIXES:
        raise InputError(f"cannot write {path}: end it in one of {', '.join(_SUFFIXES)}")
    with writing(path) as file:
        if not image.save(str(file)):
            raise GpuregError(f"cannot write {path}: the disk may be full")
