"""Drawing a frame: every slice that is on screen, or the 3D view. Any thread may do it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from pyqtgraph import arrayToQPath
from qtpy.QtCore import QPointF, QRectF
from qtpy.QtGui import QColor, QImage, QPainter, QPainterPath, QPen, QPolygonF

from gpureg.quality.pictures.comparisons import (
    JACOBIAN_SCALE,
    ColourScale,
    length_scale,
    round_length,
)
from gpureg.transforms.affine import Affine
from gpureg.transforms.base import SpatialMap
from gpureg.transforms.chain import local_positions
from napari_gpureg.layers.look import Look
from napari_gpureg.layers.planes import Extent
from napari_gpureg.layers.solid_view import Solid
from napari_gpureg.live.scene import Scene
from napari_gpureg.live.sketch import Sketch

_FEWEST_SAMPLES, _ROUGH_SAMPLES, _MOST_SAMPLES = 128, 320, 2048
_ROUGH_SOLID, _FINE_SOLID = 64, 160
_PIXELS_FOR_FULL_LINES, _PIXELS_FOR_EACH_LINE_PIXEL = 500, 700

_Outline = tuple[QColor, QPainterPath | QPolygonF]


class Target(NamedTuple):
    """The axis that a slice cuts, and the pixels wanted along its longer side."""

    axis: int
    pixels: int


@dataclass(frozen=True)
class Request:
    """`point` is the crosshair in napari's world. `rough` trades detail for speed mid-run."""

    scene: Scene
    map: SpatialMap
    look: Look
    point: tuple[float, ...]
    targets: Mapping[str, Target]
    solid: bool = False
    rough: bool = False


@dataclass(frozen=True)
class Picture:
    """`shifts` is the displacement in RAS mm, (3, rows, columns), at a resolution of its own."""

    axis: int
    image: QImage
    shifts: np.ndarray


@dataclass(frozen=True)
class Frame:
    extent: Extent
    map: SpatialMap
    point: tuple[float, ...]
    pictures: dict[str, Picture]
    scale: ColourScale | None
    solid: Solid | None


def draw(request: Request) -> Frame:
    if request.look.comparison == "moving":
        bare = Look("moving", grid=False, labels=False, shapes=False, landmarks=False)
        request = replace(request, map=Affine(request.scene.alignment), look=bare)
    sketches = {axis: _sketch(request, axis) for axis, _ in request.targets.values()}
    scale, longest = _colour_scale(request.look, list(sketches.values()))
    layers = {
        axis: (_as_image(sketch.picture(scale, longest)), _outlines(sketch, request, axis))
        for axis, sketch in sketches.items()
    }
    pictures = {}
    for name, (axis, pixels) in request.targets.items():
        rows, columns = request.scene.extent.plane(axis, 0, pixels).shape[1:]
        pictures[name] = Picture(
            axis, _painted(*layers[axis], rows, columns), sketches[axis].shifts
        )
    solid = _solid(request) if request.solid else None
    return Frame(request.scene.extent, request.map, request.point, pictures, scale, solid)


def as_array(image: QImage) -> np.ndarray:
    """A copy shaped (rows, columns, 4), as RGBA."""
    image = image.convertToFormat(QImage.Format.Format_RGBA8888)
    bits = image.constBits()
    if hasattr(bits, "setsize"):
        bits.setsize(image.sizeInBytes())
    return np.frombuffer(bits, np.uint8).reshape(image.height(), image.width(), 4).copy()


def from_array(pixels: np.ndarray) -> QImage:
    pixels = np.ascontiguousarray(pixels)
    rows, columns, _ = pixels.shape
    return QImage(pixels.data, columns, rows, 4 * columns, QImage.Format.Format_RGBX8888).copy()


def _sketch(request: Request, axis: int) -> Sketch:
    extent = request.scene.extent
    most = min(_ROUGH_SAMPLES if request.rough else _MOST_SAMPLES, _most_pixels(request, axis))
    samples = max(min(extent.native_pixels(axis), most), _FEWEST_SAMPLES)
    plane = extent.plane(axis, request.point[axis], samples)
    return Sketch(request.scene, request.map, request.look, plane, request.rough)


def _colour_scale(look: Look, sketches: list[Sketch]) -> tuple[ColourScale | None, float]:
    if look.colouring != "magnitude" or not sketches:
        return JACOBIAN_SCALE if look.colouring == "jacobian" else None, 0.0
    longest = round_length(max(float(sketch.lengths.max()) for sketch in sketches) or 1)
    part = ", without the linear part" if sketches[0].leaves_out_linear else ""
    return length_scale(f"Displacement in mm{part}", longest), longest


def _as_image(picture: np.ndarray) -> QImage:
    pixels = np.full((*picture.shape[1:], 4), 255, np.uint8)
    for channel, values in enumerate(picture):
        pixels[..., channel] = values * 255
    return from_array(pixels).convertToFormat(QImage.Format.Format_RGB32)


def _outlines(sketch: Sketch, request: Request, axis: int) -> list[_Outline]:
    """Labels cost most, so while a run is going the small panes do without them."""
    with_labels = not request.rough or _most_pixels(request, axis) >= _PIXELS_FOR_FULL_LINES
    outlines: list[_Outline] = []
    for stroke in sketch.strokes(with_labels):
        y, x = (stroke.points + 0.5).T
        if stroke.dots:
            dots = QPolygonF([QPointF(*point) for point in zip(x, y, strict=True)])
            outlines.append((QColor(stroke.colour), dots))
        elif len(x):
            outlines.append((QColor(stroke.colour), arrayToQPath(x, y, connect=_joined(x))))
    return outlines


def _most_pixels(request: Request, axis: int) -> int:
    return max(pixels for cut, pixels in request.targets.values() if cut == axis)


def _painted(base: QImage, outlines: list[_Outline], rows: int, columns: int) -> QImage:
    image = QImage(columns, rows, QImage.Format.Format_RGB32)
    painter = QPainter(image)
    painter.setRenderHint(QPainter.RenderHint.SmoothPixmapTransform)
    painter.setRenderHint(QPainter.RenderHint.Antialiasing)
    painter.drawImage(QRectF(0, 0, columns, rows), base)
    longest = max(rows, columns)
    width = max(longest // _PIXELS_FOR_EACH_LINE_PIXEL, 1)
    # In a small pane, lines at full strength would bury the picture.
    painter.setOpacity(min(max(longest / _PIXELS_FOR_FULL_LINES, 0.45), 1))
    painter.scale(columns / base.width(), rows / base.height())
    for colour, outline in outlines:
        is_dots = isinstance(outline, QPolygonF)
        pen = QPen(colour, max(longest / 110, 3) if is_dots else width)
        pen.setCosmetic(True)
        painter.setPen(pen)
        (painter.drawPoints if is_dots else painter.drawPath)(outline)
    painter.end()
    return image


def _joined(x: np.ndarray) -> np.ndarray:
    """For each point, whether a line leads from it to the next."""
    finite = np.isfinite(x)
    return finite & np.append(finite[1:], False)


def _solid(request: Request) -> Solid:
    scene, extent = request.scene, request.scene.extent
    side = _ROUGH_SOLID if request.rough else _FINE_SOLID
    grid = extent.grid.shrink(np.maximum(extent.grid.extent.max() / side / extent.grid.spacing, 1))
    shapes = {}
    if request.look.shapes:
        shapes["fixed"] = scene.shapes("fixed", request.rough)
        shapes["moving"] = scene.carried_shapes(request.map, request.rough)
    volumes = {}
    # Volumes would hide the surfaces inside them.
    if scene.images is not None and not any(shapes.values()):
        if request.look.comparison not in ("warped", "moving"):
            volumes["fixed"] = scene.images[0].at(*local_positions(Affine(), grid))
        if request.look.comparison != "fixed":
            volumes["moving"] = scene.images[1].at(*local_positions(request.map, grid))
    return Solid(extent.space, grid, volumes, shapes)
