"""What goes on one slice: a picture, and lines to draw over it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpureg.geometry import Curves, Grid, Mesh, Shape
from gpureg.quality.pictures import comparisons, sections
from gpureg.quality.pictures.panels import Stroke
from gpureg.quality.pictures.slices import plane_positions
from gpureg.transforms.affine import Affine
from gpureg.transforms.base import SpatialMap
from gpureg.transforms.bspline import BSpline
from gpureg.transforms.chain import chain, pieces_of
from gpureg.transforms.measures import displacement, jacobian
from napari_gpureg.layers.look import FIXED_COLOUR, MOVING_COLOUR, Look
from napari_gpureg.live.scene import Scene

_GRID_CELLS, _ARROWS_A_SIDE = 28, 26
_FEWEST_SQUARES, _MOST_SQUARES = 2, 32
# As Qt writes them: #AARRGGBB.
_GRID, _ARROWS, _LATTICE, _LABELS, _DIVIDER = (
    "#785ac8ff", "#e62ee6c8", "#b4ff9d3c", "#96ffe14d", "#ffffffff",
)  # fmt: skip


@dataclass(frozen=True, eq=False)
class Sketch:
    scene: Scene
    map: SpatialMap
    look: Look
    plane: Grid
    rough: bool

    @cached_property
    def shifts(self) -> np.ndarray:
        """From each pixel to its moving match in RAS millimetres, (3, rows, columns)."""
        return self._shifts_of(self.map)

    @cached_property
    def drawn_shifts(self) -> np.ndarray:
        if not self.leaves_out_linear:
            return self.shifts
        return self._shifts_of(chain(*pieces_of(self.map)[:-1]))

    @property
    def leaves_out_linear(self) -> bool:
        *earlier, last = pieces_of(self.map)
        return self.look.without_linear and bool(earlier) and isinstance(last, Affine)

    @cached_property
    def lengths(self) -> np.ndarray:
        return np.linalg.norm(self.drawn_shifts, axis=0)

    def picture(self, scale: comparisons.ColourScale | None, longest: float) -> np.ndarray:
        """(3, rows, columns) from 0 to 1. `longest` is the length at the top of the scale."""
        picture = self._comparison()
        if scale is None:
            return picture
        plain = comparisons.grey(picture.mean(axis=0))
        if self.look.colouring == "magnitude":
            return self._faded(scale.over(plain, self.lengths / longest), plain)
        picture = self._faded(comparisons.with_jacobian(plain, self._growth), plain)
        return comparisons.tinted(picture, comparisons.FOLD_COLOUR, self._growth <= 0)

    def strokes(self, with_labels: bool) -> Iterator[Stroke]:
        look, plane, scene = self.look, self.plane, self.scene
        side = float(scene.extent.grid.extent[scene.extent.grid.extended].max())
        if look.comparison == "swipe":
            column = look.amount * plane.shape[2] - 0.5
            yield Stroke(np.array([(-1, column), (plane.shape[1], column)]), _DIVIDER)
        if look.grid:
            positions, origin = self._positions
            spacing = comparisons.round_length(side / _GRID_CELLS)
            yield Stroke(sections.grid_lines(positions, plane, spacing, origin), _GRID)
        if with_labels and look.labels and scene.labels is not None:
            positions, origin = self._positions
            labels = scene.labels(positions.reshape(3, -1), origin).reshape(plane.shape[1:])
            yield Stroke(sections.label_outlines(labels), _LABELS)
        if look.lattice and (spline := first_spline(self.map)) is not None:
            yield Stroke(sections.lattice_lines(spline.lattice, spline, plane), _LATTICE)
        if look.arrows:
            yield Stroke(sections.arrows(self.drawn_shifts, plane, side / _ARROWS_A_SIDE), _ARROWS)
        if look.shapes:
            yield from (self._cut(s, FIXED_COLOUR) for s in scene.shapes("fixed", self.rough))
            yield from (
                self._cut(s, MOVING_COLOUR) for s in scene.carried_shapes(self.map, self.rough)
            )
        if look.landmarks:
            yield from self._landmarks()

    def _shifts_of(self, spatial_map: SpatialMap) -> np.ndarray:
        return np.moveaxis(displacement(spatial_map, self.plane)[0], -1, 0)

    @cached_property
    def _positions(self) -> tuple[np.ndarray, np.ndarray]:
        return plane_positions(self.plane, self.map)

    @cached_property
    def _growth(self) -> np.ndarray:
        return jacobian(self.map, self.plane)[0]

    def _comparison(self) -> np.ndarray:
        look = self.look
        if self.scene.images is None:
            return np.zeros((3, *self.plane.shape[1:]), np.float32)
        fixed_image, moving_image = self.scene.images
        fixed = fixed_image.at(*plane_positions(self.plane, Affine()))
        warped = moving_image.at(*self._positions)
        if look.modulate:
            warped = np.clip(warped * self._growth, 0, 1)
        match look.comparison:
            case "blend":
                return comparisons.blend(fixed, moving_image.like(fixed_image, warped))
            case "fixed":
                return comparisons.grey(fixed)
            case "warped" | "moving":
                return comparisons.grey(warped)
            case "checkerboard":
                squares = _MOST_SQUARES * (_FEWEST_SQUARES / _MOST_SQUARES) ** look.amount
                return comparisons.checkerboard(fixed, warped, round(squares))
            case "swipe":
                return comparisons.swipe(fixed, warped, look.amount)
            case "morph":
                values = self.scene.morph(self.map).at(look.amount, self.plane).data[0]
                return comparisons.grey(moving_image.towards(fixed_image, look.amount, values))
        return getattr(comparisons, look.comparison)(fixed, warped)

    def _faded(self, coloured: np.ndarray, plain: np.ndarray) -> np.ndarray:
        return comparisons.faded_outside(coloured, plain) if self.scene.images else coloured

    def _cut(self, shape: Shape, colour: str) -> Stroke:
        if isinstance(shape, Mesh):
            return Stroke(sections.mesh_section(shape, self.plane), colour)
        if isinstance(shape, Curves):
            return Stroke(sections.curves_section(shape, self.plane), colour)
        return Stroke(sections.points_near(shape.vertices, self.plane), colour, dots=True)

    def _landmarks(self) -> Iterator[Stroke]:
        fixed, moving = self.scene.job.landmarks.fixed, self.scene.job.landmarks.moving
        if fixed is not None:
            yield self._cut(fixed, FIXED_COLOUR)
        if moving is not None and len(moving.vertices):
            arrived = self.map.inverse().map_points(moving.vertices)
            yield self._cut(moving.moved_to(arrived), MOVING_COLOUR)


def first_spline(spatial_map: SpatialMap) -> BSpline | None:
    """The newest B-spline of a transform."""
    return next((piece for piece in pieces_of(spatial_map) if isinstance(piece, BSpline)), None)
