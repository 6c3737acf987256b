"""Drawing a frame: every slice that is on screen, or the 3D view. Any thread may do it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from pyqtgraph import arrayToQPath
from qtpy.QtCore import QPointF, QRectF, Qt
from qtpy.QtGui import QColor, QImage, QPainter, QPainterPath, QPen, QPolygonF

from gpureg.geometry import Volume
from gpureg.quality.pictures.comparisons import (
    JACOBIAN_SCALE,
    ColourScale,
    length_scale,
    offset_scale,
    round_length,
)
from gpureg.run.job import SIDES
from gpureg.transforms.affine import Affine
from gpureg.transforms.base import SpatialMap
from gpureg.transforms.chain import local_positions
from napari_gpureg.layers.distance_colours import Distances
from napari_gpureg.layers.look import Look
from napari_gpureg.layers.planes import Box, Extent
from napari_gpureg.layers.shading import Shading
from napari_gpureg.layers.solid_view import Solid
from napari_gpureg.live.scene import Scene
from napari_gpureg.live.sketch import GRID_COLOUR, Sketch
from napari_gpureg.live.slices import Slice

CANVAS = "canvas"
"""The name of the target on napari's own canvas."""
_FEWEST_SAMPLES, _ROUGH_SAMPLES, _MOST_SAMPLES = 128, 320, 2048
_ROUGH_SOLID, _FINE_SOLID = 64, 160
_PIXELS_FOR_FULL_LINES = 500
_DOT_PIXELS, _HALO = 7, QColor(0, 0, 0, 220)

_Outline = tuple[QColor, QPainterPath | QPolygonF]


class Target(NamedTuple):
    """The axis that a slice cuts, and the pixels wanted along its longer side.

    Without a `box` it is the fixed image's whole plane. With a `side` it shows that image alone.
    `line` is the width of lines in pixels.
    """

    axis: int
    pixels: int
    box: Box | None = None
    side: str = ""
    line: int = 1


@dataclass(frozen=True)
class Request:
    """`point` is the crosshair in napari's world.

    `rough` trades detail for speed. Labels cost most, so then only the plane that cuts `lead_axis`
    has them.
    """

    scene: Scene
    map: SpatialMap
    look: Look
    point: tuple[float, ...]
    targets: Mapping[str, Target]
    solid: bool = False
    rough: bool = False
    shadings: tuple[Shading, Shading] = Shading(), Shading()
    lead_axis: int = 0
    offsets: Volume | None = None
    """The verdict's map."""


@dataclass(frozen=True)
class Picture:
    """`image` covers `box`. `sketch` is what it was painted from, at a resolution of its own."""

    axis: int
    box: Box
    image: QImage
    sketch: Sketch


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
    sketches = {name: _sketch(request, target) for name, target in request.targets.items()}
    scale, longest = _colour_scale(request, list(sketches.values()))
    pictures = {
        name: _picture(sketch, request.targets[name], scale, longest)
        for name, sketch in sketches.items()
    }
    solid = _solid(request) if request.solid else None
    if scale is None and solid is not None and solid.distances is not None:
        scale = solid.distances.legend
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


def _sketch(request: Request, target: Target) -> Sketch:
    extent, axis, look = request.scene.extent, target.axis, request.look
    box = _sampled_box(extent, target)
    native = extent.native_pixels(axis, box)
    most = min(_ROUGH_SAMPLES if request.rough else _MOST_SAMPLES, target.pixels)
    # A whole number to the voxel, so that the fixed labels' outlines lie on their edges.
    samples = min(native * -(-_FEWEST_SAMPLES // native), max(most, _FEWEST_SAMPLES))
    plane = extent.plane(axis, request.point[axis], samples, box)
    if request.rough and axis != request.lead_axis:
        look = replace(look, labels=False)
    if target.side:
        alone = "fixed" if target.side == "fixed" else "warped"
        look = replace(
            look, comparison=alone, colouring="", grid=False, arrows=False, lattice=False
        )
    return Sketch(
        request.scene,
        request.map,
        look,
        plane,
        request.rough,
        request.shadings,
        target.side,
        request.offsets,
    )


def _sampled_box(extent: Extent, target: Target) -> Box:
    return extent.snapped(target.axis, target.box or extent.box(target.axis))


def _colour_scale(request: Request, sketches: list[Sketch]) -> tuple[ColourScale | None, float]:
    look, extent = request.look, request.scene.extent
    if look.colouring == "offsets" and request.offsets is not None:
        longest = round_length(float(request.offsets.data.max()) or 1)
        title = f"Distance from the best match in {extent.unit_name}"
        return offset_scale(title, extent.in_units(longest)), longest
    if look.colouring != "magnitude" or not sketches:
        return JACOBIAN_SCALE if look.colouring == "jacobian" else None, 0.0
    longest = round_length(max(float(sketch.lengths.max()) for sketch in sketches) or 1)
    part = ", without the linear part" if sketches[0].leaves_out_linear else ""
    return length_scale(
        f"Displacement in {extent.unit_name}{part}", extent.in_units(longest)
    ), longest


def _as_image(picture: np.ndarray) -> QImage:
    pixels = np.full((*picture.shape[1:], 4), 255, np.uint8)
    for channel, values in enumerate(picture):
        pixels[..., channel] = values * 255
    return from_array(pixels).convertToFormat(QImage.Format.Format_RGB32)


def _outlines(sketch: Sketch) -> list[_Outline]:
    outlines: list[_Outline] = []
    for stroke in sketch.strokes():
        y, x = (stroke.points + 0.5).T
        if stroke.dots:
            dots = QPolygonF([QPointF(*point) for point in zip(x, y, strict=True)])
            outlines.append((QColor(stroke.colour), dots))
        elif len(x):
            outlines.append((QColor(stroke.colour), arrayToQPath(x, y, connect=_joined(x))))
    return outlines


def _picture(sketch: Sketch, target: Target, scale: ColourScale | None, longest: float) -> Picture:
    """Lines are drawn at the screen's resolution, so they are as thin at any zoom."""
    extent = sketch.scene.extent
    box, sampled = target.box or extent.box(target.axis), _sampled_box(extent, target)
    base = _as_image(sketch.picture(None if target.side else scale, longest))
    rows, columns = box.counts(target.pixels).tolist()
    image = QImage(columns, rows, QImage.Format.Format_RGB32)
    image.fill(QColor("black"))
    painter = QPainter(image)
    painter.setRenderHint(QPainter.RenderHint.SmoothPixmapTransform)
    painter.scale(columns / box.width, rows / box.height)
    painter.translate(sampled.left - box.left, sampled.top - box.top)
    whole = extent.box(target.axis)
    top, left = (whole.corner - sampled.corner).tolist()
    within = painter.transform().mapRect(QRectF(left, top, whole.width, whole.height))
    painter.scale(sampled.width / base.width(), sampled.height / base.height())
    painter.drawImage(QRectF(base.rect()), base)
    painter.setRenderHint(QPainter.RenderHint.Antialiasing)
    # In a small pane, lines at full strength would bury the picture.
    strength = min(max(target.pixels / _PIXELS_FOR_FULL_LINES, 0.45), 1)
    within = painter.transform().inverted()[0].mapRect(within)
    for colour, outline in _outlines(sketch):
        # Beyond the fixed image a deformation is only a guess.
        painter.setClipRect(within)
        painter.setClipping(colour == QColor(GRID_COLOUR))
        if isinstance(outline, QPolygonF):
            _paint_dots(painter, outline, colour, target.line)
        else:
            painter.setOpacity(strength)
            painter.strokePath(outline, _pen(colour, target.line))
    painter.end()
    return Picture(target.axis, box, image, sketch)


def _paint_dots(painter: QPainter, dots: QPolygonF, colour: QColor, line: int) -> None:
    """A dark rim sets them off from a blend of their own colours. A cloud gets small ones."""
    painter.setOpacity(1)
    size = _DOT_PIXELS if dots.size() < 200 else 2
    for ink, width in (_HALO, size + 3), (colour, size):
        painter.setPen(_pen(ink, width * line))
        painter.drawPoints(dots)


def _pen(colour: QColor, width: float) -> QPen:
    pen = QPen(colour, width)
    pen.setCosmetic(True)
    if width > 2:
        pen.setCapStyle(Qt.PenCapStyle.RoundCap)
    return pen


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
        left_out = {"fixed": "moving", "warped": "fixed", "moving": "fixed"}
        maps = Affine(), request.map
        for name, image, shading, to in zip(
            SIDES, scene.images, request.shadings, maps, strict=True
        ):
            if name != left_out.get(request.look.comparison):
                volumes[name] = Slice(image, shading, *local_positions(to, grid)).grey
    is_bare = scene.volumes is None and bool(shapes)
    distances = (
        Distances.between(scene.shapes("fixed", False), shapes["moving"]) if is_bare else None
    )
    return Solid(extent.space, grid, volumes, shapes, distances)
