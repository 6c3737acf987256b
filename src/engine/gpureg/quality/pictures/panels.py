"""What each panel of a figure shows, before anything is drawn."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from gpureg.backends import CPU
from gpureg.errors import InputError
from gpureg.geometry import Curves, Grid, Mesh, Shape, Volume
from gpureg.geometry.intensities import background_value, bounding_box, grow_box
from gpureg.problem.inputs import Inputs
from gpureg.quality.pictures import comparisons, sections
from gpureg.quality.pictures.slices import plane_positions
from gpureg.transforms.affine import Affine
from gpureg.transforms.base import SpatialMap
from gpureg.transforms.measures import jacobian
from gpureg.transforms.resample import nearest_sampler
from gpureg.transforms.transform import Transform

FIXED_COLOUR, MOVING_COLOUR, GRID_COLOUR = "#2fd158", "#f04ff0", "#46c8ff"
_MARGIN_SHARE = 0.05
_CHECKER_SQUARES = 8
_GRID_CELLS = 36
_FAINTEST = 0.02
_UNDER_LINES = 0.7  # Lines show better on a dimmed picture.


@dataclass(frozen=True, eq=False)
class Subject:
    """A registration to picture. Each pair is `(fixed, moving)`, as they were before it."""

    transform: Transform
    images: tuple[Volume, Volume] | None = None
    labels: tuple[Volume, Volume] | None = None
    shapes: tuple[tuple[Shape, Shape], ...] = ()

    @cached_property
    def grid(self) -> Grid:
        volumes = self.images or self.labels
        grid = volumes[0].grid if volumes else self.transform.fixed_grid
        if grid is None:
            raise InputError("a figure needs the fixed and moving images", "fixed")
        return grid

    @cached_property
    def region(self) -> Grid:
        """The fixed foreground, with a margin."""
        if self.images is None:
            return self.grid
        data = self.images[0].grey().frame(0).data
        background = background_value(data)
        box = None if background is None else bounding_box(np.isfinite(data) & (data != background))
        if box is None:
            return self.grid
        margin = max(round(_MARGIN_SHARE * max(part.stop - part.start for part in box)), 2)
        return self.grid.crop(grow_box(box, margin, self.grid.shape))

    @property
    def longest_side(self) -> float:
        return float(self.region.extent[self.region.extended].max())

    @property
    def start(self) -> SpatialMap:
        """Where the headers put the images."""
        volumes = self.images or self.labels
        return Affine(Inputs(*volumes).header_alignment if volumes else None)


@dataclass(frozen=True, eq=False)
class Stroke:
    """(N, 2) rows and columns, joined up except at NaN."""

    points: np.ndarray
    colour: str
    dots: bool = False


@dataclass(frozen=True, eq=False)
class Panel:
    """`picture` is (3, rows, columns), from 0 to 1."""

    plane: Grid
    picture: np.ndarray
    strokes: list[Stroke] = field(default_factory=list)


class Painter:
    """Makes the panels of one subject, as a map shows it."""

    def __init__(self, subject: Subject) -> None:
        self._subject = subject
        self._greys = [comparisons.Greyscale(image) for image in subject.images or ()]
        self._labels = [nearest_sampler(v.frame(0), 0, CPU) for v in subject.labels or ()]
        self._carried: dict[SpatialMap, list[Shape]] = {}

    @property
    def grid_spacing(self) -> float:
        return comparisons.round_length(self._subject.longest_side / _GRID_CELLS)

    def comparison(self, plane: Grid, spatial_map: SpatialMap, kind: str, contours: bool) -> Panel:
        fixed, warped = self._slices(plane, spatial_map)
        strokes = list(self._contours(plane, spatial_map)) if contours else []
        match kind:
            case "fixed":
                picture = comparisons.grey(fixed)
            case "warped":
                picture = comparisons.grey(warped)
            case "checkerboard":
                picture = comparisons.checkerboard(fixed, warped, _CHECKER_SQUARES)
            case "swipe":
                picture = comparisons.swipe(fixed, warped, 0.5)
                middle = plane.shape[2] / 2
                strokes.append(Stroke(np.array([(-1, middle), (plane.shape[1], middle)]), "white"))
            case _:
                picture = getattr(comparisons, kind)(fixed, warped)
        return Panel(plane, picture * (_UNDER_LINES if contours else 1), strokes)

    def grid(self, plane: Grid) -> Panel:
        spatial_map = self._subject.transform.map
        positions, origin = plane_positions(plane, spatial_map)
        lines = sections.grid_lines(positions, plane, self.grid_spacing, origin)
        dimmed = _UNDER_LINES * comparisons.grey(self._slices(plane, spatial_map)[1])
        return Panel(plane, dimmed, [Stroke(lines, GRID_COLOUR)])

    def growth(self, plane: Grid) -> np.ndarray:
        """The Jacobian determinant, and NaN outside the fixed image's outline unless it folds."""
        from scipy.ndimage import binary_fill_holes

        determinants = jacobian(self._subject.transform.map, plane)[0]
        if not self._greys:
            return determinants
        inside = binary_fill_holes(self._greys[0].at(*plane_positions(plane, Affine())) > _FAINTEST)
        return np.where(inside | (determinants <= 0), determinants, np.nan)

    def jacobian(self, plane: Grid, growth: np.ndarray, limit: float) -> Panel:
        """Colours run from `1 / limit` to `limit`, and the fixed image shades them a little."""
        fixed = comparisons.grey(self._slices(plane, Affine())[0])
        shares = 0.5 + np.log(np.maximum(growth, 1e-6)) / (2 * np.log(limit))
        coloured = comparisons.JACOBIAN_SCALE.over(0.5 + fixed / 2, shares)
        picture = np.where(np.isnan(growth), fixed, coloured)
        return Panel(plane, comparisons.tinted(picture, comparisons.FOLD_COLOUR, growth <= 0))

    def _slices(self, plane: Grid, spatial_map: SpatialMap) -> tuple[np.ndarray, np.ndarray]:
        if not self._greys:
            return np.zeros(plane.shape[1:]), np.zeros(plane.shape[1:])
        fixed, moving = self._greys
        here, there = plane_positions(plane, Affine()), plane_positions(plane, spatial_map)
        return fixed.at(*here), moving.at(*there)

    def _contours(self, plane: Grid, spatial_map: SpatialMap) -> Iterator[Stroke]:
        """Of the labels and shapes; with neither, of each image at the grey that parts it best."""
        maps, colours = (Affine(), spatial_map), (FIXED_COLOUR, MOVING_COLOUR)
        for sample, to_labels, colour in zip(self._labels, maps, colours, strict=False):
            positions, origin = plane_positions(plane, to_labels)
            labels = sample(positions.reshape(3, -1), origin).reshape(plane.shape[1:])
            yield Stroke(sections.label_outlines(np.nan_to_num(labels)), colour)
        for (fixed, _), moved in zip(self._subject.shapes, self._arrived(spatial_map), strict=True):
            yield _cut(fixed, plane, FIXED_COLOUR)
            yield _cut(moved, plane, MOVING_COLOUR)
        if not self._labels and not self._subject.shapes:
            for values, colour in zip(self._slices(plane, spatial_map), colours, strict=True):
                yield Stroke(_isolines(values), colour)

    def _arrived(self, spatial_map: SpatialMap) -> list[Shape]:
        if spatial_map not in self._carried:
            carry = Transform(spatial_map, None, None).apply
            self._carried[spatial_map] = [carry(moving) for _, moving in self._subject.shapes]
        return self._carried[spatial_map]


def _cut(shape: Shape, plane: Grid, colour: str) -> Stroke:
    if isinstance(shape, Mesh):
        return Stroke(sections.mesh_section(shape, plane), colour)
    if isinstance(shape, Curves):
        return Stroke(sections.curves_section(shape, plane), colour)
    return Stroke(sections.points_near(shape.vertices, plane), colour, dots=True)


def _isolines(values: np.ndarray) -> np.ndarray:
    from contourpy import contour_generator
    from skimage.filters import threshold_otsu

    content = values[values > _FAINTEST]
    lines: Any = None
    if content.size:
        # In an image of two values, the content alone has nothing to part.
        level = min(threshold_otsu(content), 0.9 * np.median(content))
        lines = contour_generator(z=values, line_type="ChunkCombinedNan").lines(level)[0][0]
    return np.empty((0, 2)) if lines is None else lines[:, ::-1]
