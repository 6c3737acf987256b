"""Overlay figures as PNG, SVG or PDF. They need no display."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from gpureg.errors import InputError
from gpureg.geometry import Grid
from gpureg.io.files import PathLike, suffix_of, writing
from gpureg.quality.pictures.comparisons import FOLD_COLOUR
from gpureg.quality.pictures.panels import (
    FIXED_COLOUR,
    GRID_COLOUR,
    MOVING_COLOUR,
    Painter,
    Panel,
    Subject,
)
from gpureg.quality.pictures.slices import PLANES, is_oriented, plane_grid

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SUFFIXES = (".png", ".svg", ".pdf")
LAYOUTS = ("planes", "mosaic")
COMPARISONS = ("blend", "checkerboard", "swipe", "difference", "edges", "fixed", "warped")
OVERLAYS = ("grid", "contours", "jacobian")

_BOTH = [("Fixed", FIXED_COLOUR), ("Moving", MOVING_COLOUR)]
_KEYS = {
    "blend": _BOTH,
    "difference": [("Moving is brighter", "#ff991a"), ("Moving is darker", "#3399ff")],
    "edges": [("Edges of moving, over fixed", "#ff961e")],
}
_JACOBIAN_LIMITS = (1.21, 1.44, 2.25, 4, 9, 16)  # squares, so that the ticks between are round
_PIXELS = 480
_MOSAIC_COLUMNS = 6


@dataclass(frozen=True)
class Style:
    """How a figure looks.

    `planes` cuts through the RAS point `at`, by default the middle; `mosaic` has so many `slices`
    of one `plane`. The `comparison` is by default the blend, or under contours the fixed image.
    """

    layout: str = "planes"
    comparison: str | None = None
    overlays: tuple[str, ...] = ()
    before: bool = True
    at: tuple[float, float, float] | None = None
    plane: str = "axial"
    slices: int = 12
    dpi: int = 300

    def __post_init__(self) -> None:
        _check_choice("layout", [self.layout], LAYOUTS)
        _check_choice("comparison", [self.comparison or "blend"], COMPARISONS)
        _check_choice("overlay", self.overlays, OVERLAYS)
        _check_choice("plane", [self.plane], PLANES)
        for name, value, low, high in ("slices", self.slices, 1, 48), ("dpi", self.dpi, 30, 1200):
            if not low <= value <= high:
                raise InputError(f"{name} must be from {low} to {high}, not {value}", name)


def save_figure(subject: Subject, path: PathLike, style: Style | None = None) -> None:
    """Write a figure in the format that the path's ending names."""
    if (suffix := suffix_of(path, SUFFIXES)) is None:
        raise InputError(f"cannot write {path}: a figure is {', '.join(SUFFIXES)}", "output")
    from gpureg.quality.pictures.sheet import house_style

    style = style or Style()
    figure = draw_figure(subject, style)
    with house_style(), writing(path) as file:
        figure.savefig(file, format=suffix[1:], dpi=style.dpi)


def draw_figure(subject: Subject, style: Style) -> Figure:
    from gpureg.quality.pictures.sheet import Band, house_style, lay_out

    painter, cuts = Painter(subject), _cuts(subject, style)
    planes = [plane for plane, _ in cuts]
    contours = "contours" in style.overlays or subject.images is None
    comparison = style.comparison or ("fixed" if contours else "blend")
    key: list[tuple[str, Any]] = [*_KEYS.get(comparison, ())]
    key += _BOTH if contours and key != _BOTH else []
    oriented = is_oriented(subject.grid)
    unit = "mm" if oriented or subject.grid.voxel_size != 1 else "pixels"

    maps = {"Before": subject.start} if style.before else {}
    bands: dict[str, list[Panel]] = {
        title: [painter.comparison(plane, spatial_map, comparison, contours) for plane in planes]
        for title, spatial_map in {**maps, "After": subject.transform.map}.items()
    }
    if "grid" in style.overlays:
        bands["Deformation"] = [painter.grid(plane) for plane in planes]
        key.append((f"A {painter.grid_spacing:g} {unit.rstrip('s')} grid on moving", GRID_COLOUR))
    limit = None
    if "jacobian" in style.overlays:
        growths = [painter.growth(plane) for plane in planes]
        limit = _jacobian_limit(growths)
        bands["Jacobian"] = [
            painter.jacobian(plane, growth, limit)
            for plane, growth in zip(planes, growths, strict=True)
        ]
        folded = any((growth <= 0).any() for growth in growths)
        key.append(("Folds" if folded else "Folds (none here)", np.divide(FOLD_COLOUR, 255)))

    if len(planes) == 1:
        rows = [Band("", _in_rows([(panel, title) for title, (panel,) in bands.items()], 4))]
    else:
        rows = []
        for title, panels in bands.items():
            is_captioned = not rows or len(panels) > _MOSAIC_COLUMNS
            cells = [(p, c if is_captioned else "") for p, (_, c) in zip(panels, cuts, strict=True)]
            rows.append(Band(title, _in_rows(cells, _MOSAIC_COLUMNS)))
    with house_style():
        return lay_out(rows, key, limit, oriented, unit)


def _cuts(subject: Subject, style: Style) -> list[tuple[Grid, str]]:
    """Each plane, and its caption."""
    region, pixel = subject.region, subject.longest_side / _PIXELS
    if region.ndim == 2:
        return [(plane_grid(region, "axial", min(pixel, region.voxel_size)), "")]
    if style.layout == "mosaic":
        axis = 2 - PLANES.index(style.plane)
        corners = region.corners()[:, axis]
        depths = np.linspace(corners.min(), corners.max(), style.slices + 4)[2:-2]
        planes = [plane_grid(region, style.plane, 1.5 * pixel, np.full(3, d)) for d in depths]
        return [(plane, _place(plane, axis, subject)) for plane in planes]
    point = region.centre if style.at is None else np.array(style.at, float)
    if not subject.grid.contains(point):
        listed = ", ".join(f"{value:g}" for value in point)
        raise InputError(f"the point ({listed}) lies outside the fixed image", "at")
    planes = [plane_grid(region, name, pixel, point) for name in PLANES]
    return [
        (plane, f"{PLANES[index].capitalize()}, {_place(plane, 2 - index, subject)}")
        for index, plane in enumerate(planes)
    ]


def _place(plane: Grid, axis: int, subject: Subject) -> str:
    decimals = max(math.ceil(-math.log10(subject.longest_side / 60)), 0)
    depth = round(plane.centre[axis], decimals) + 0.0
    return f"{'xyz'[axis]} = {depth:.{decimals}f} mm".replace("-", "−")


def _in_rows(cells: list[tuple[Panel, str]], most: int) -> list[list[tuple[Panel, str]]]:
    columns = math.ceil(len(cells) / math.ceil(len(cells) / most))
    return [cells[first : first + columns] for first in range(0, len(cells), columns)]


def _jacobian_limit(growths: list[np.ndarray]) -> float:
    """The narrowest scale that holds nearly all values."""
    values = np.concatenate([growth[growth > 0] for growth in growths])
    reach = np.percentile(np.maximum(values, 1 / values), 97) if values.size else 1
    return next((limit for limit in _JACOBIAN_LIMITS if limit >= reach), _JACOBIAN_LIMITS[-1])


def _check_choice(name: str, values: Iterable[str], choices: tuple[str, ...]) -> None:
    for value in values:
        if value not in choices:
            raise InputError(f"unknown {name} {value!r}: choose {', '.join(choices)}", name)
