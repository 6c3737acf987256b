"""What goes on one slice: a picture, and lines to draw over it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpureg.backends import CPU
from gpureg.geometry import Curves, Grid, Mesh, Shape, Volume
from gpureg.quality.pictures import comparisons, sections
from gpureg.quality.pictures.panels import Stroke
from gpureg.quality.pictures.slices import plane_positions
from gpureg.run.job import SIDES
from gpureg.transforms.affine import Affine
from gpureg.transforms.base import SpatialMap
from gpureg.transforms.bspline import BSpline
from gpureg.transforms.chain import chain, pieces_of
from gpureg.transforms.measures import displacement, jacobian
from gpureg.transforms.resample import linear_sampler
from napari_gpureg.layers.look import FIXED_COLOUR, MOVING_COLOUR, Look
from napari_gpureg.layers.shading import Shading
from napari_gpureg.live.scene import Scene
from napari_gpureg.live.slices import Slice, compared

_GRID_CELLS, _ARROWS_A_SIDE = 28, 26
# As Qt writes them: #AARRGGBB.
GRID_COLOUR, _ARROWS, _LATTICE, _DIVIDER = "#645ac8ff", "#e62ee6c8", "#b4ff9d3c", "#ffffffff"
_LABELS = {"fixed": "#b400e5ff", "moving": "#b4ffe14d"}


@dataclass(frozen=True, eq=False)
class Sketch:
    """With a `side`, the other side's outlines and points are left out."""

    scene: Scene
    map: SpatialMap
    look: Look
    plane: Grid
    rough: bool
    shadings: tuple[Shading, Shading] = Shading(), Shading()
    side: str = ""
    offsets: Volume | None = None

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
        if self.look.colouring == "offsets" and self.offsets is not None:
            positions, origin = self._own_positions
            offsets = linear_sampler(self.offsets, 0.0, CPU)(positions.reshape(3, -1), origin)
            shares = offsets.reshape(self.plane.shape[1:]) / longest
            # What is in place stays grey.
            return plain + (scale.over(plain, shares) - plain) * np.clip(8 * shares, 0, 1)
        if self.look.colouring == "magnitude":
            return self._faded(scale.over(plain, self.lengths / longest), plain)
        picture = self._faded(comparisons.with_jacobian(plain, self._growth), plain)
        return comparisons.tinted(picture, comparisons.FOLD_COLOUR, self._growth <= 0)

    def strokes(self) -> Iterator[Stroke]:
        look, plane, scene = self.look, self.plane, self.scene
        side = float(scene.extent.grid.extent[scene.extent.grid.extended].max())
        if look.comparison == "swipe":
            column = look.amount * plane.shape[2] - 0.5
            yield Stroke(np.array([(-1, column), (plane.shape[1], column)]), _DIVIDER)
        sides = [self.side] if self.side else SIDES
        if look.grid:
            positions, origin = self._positions
            seen = min(side, float(plane.extent[1:].max()))
            spacing = comparisons.round_length(seen / _GRID_CELLS)
            is_straight = all(isinstance(piece, Affine) for piece in pieces_of(self.map))
            yield Stroke(
                sections.grid_lines(positions, plane, spacing, origin, is_straight), GRID_COLOUR
            )
        for name in sides if look.labels else ():
            if (sample := scene.labels(name)) is not None:
                positions, origin = self._positions if name == "moving" else self._own_positions
                labels = sample(positions.reshape(3, -1), origin).reshape(plane.shape[1:])
                yield Stroke(sections.label_outlines(labels), _LABELS[name])
        if look.lattice and (spline := first_spline(self.map)) is not None:
            yield Stroke(sections.lattice_lines(spline.lattice, spline, plane), _LATTICE)
        if look.arrows:
            yield Stroke(sections.arrows(self.drawn_shifts, plane, side / _ARROWS_A_SIDE), _ARROWS)
        if look.shapes and "fixed" in sides:
            yield from (self._cut(s, FIXED_COLOUR) for s in scene.shapes("fixed", self.rough))
        if look.shapes and "moving" in sides:
            carried = scene.carried_shapes(self.map, self.rough)
            yield from (self._cut(s, MOVING_COLOUR) for s in carried)
        if look.landmarks and "fixed" in sides and scene.job.landmarks.fixed is not None:
            yield self._cut(scene.job.landmarks.fixed, FIXED_COLOUR)
        if look.landmarks and "moving" in sides:
            arrived = sections.points_near(scene.arrived_landmarks(self.map), plane)
            yield Stroke(arrived, MOVING_COLOUR, dots=True)

    def _shifts_of(self, spatial_map: SpatialMap) -> np.ndarray:
        return np.moveaxis(displacement(spatial_map, self.plane)[0], -1, 0)

    @cached_property
    def _positions(self) -> tuple[np.ndarray, np.ndarray]:
        return plane_positions(self.plane, self.map)

    @cached_property
    def _own_positions(self) -> tuple[np.ndarray, np.ndarray]:
        return plane_positions(self.plane, Affine())

    @cached_property
    def _growth(self) -> np.ndarray:
        return jacobian(self.map, self.plane)[0]

    def _comparison(self) -> np.ndarray:
        look = self.look
        if self.scene.images is None:
            return np.zeros((3, *self.plane.shape[1:]), np.float32)
        fixed_image, moving_image = self.scene.images
        if look.comparison == "morph":
            values = self.scene.morph(self.map).at(look.amount, self.plane).data[0]
            ends = [
                s.limits or i.limits for s, i in zip(self.shadings, self.scene.images, strict=True)
            ]
            low, high = np.average(ends, axis=0, weights=(look.amount, 1 - look.amount)).tolist()
            return comparisons.grey(comparisons.windowed(values, (low, high)))
        gain = self._growth if look.modulate else None
        fixed = Slice(fixed_image, self.shadings[0], *self._own_positions)
        return compared(fixed, Slice(moving_image, self.shadings[1], *self._positions, gain), look)

    def _faded(self, coloured: np.ndarray, plain: np.ndarray) -> np.ndarray:
        return comparisons.faded_outside(coloured, plain) if self.scene.images else coloured

    def _cut(self, shape: Shape, colour: str) -> Stroke:
        if isinstance(shape, Mesh):
            return Stroke(sections.mesh_section(shape, self.plane), colour)
        if isinstance(shape, Curves):
            return Stroke(sections.curves_section(shape, self.plane), colour)
        return Stroke(sections.points_near(shape.vertices, self.plane), colour, dots=True)


def first_spline(spatial_map: SpatialMap) -> BSpline | None:
    """The newest B-spline of a transform."""
    return next((piece for piece in pieces_of(spatial_map) if isinstance(piece, BSpline)), None)
