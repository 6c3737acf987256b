"""Laying panels out on a page, at one scale, with letters, a scale bar and keys."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch, Rectangle
from matplotlib.patheffects import withStroke

from gpureg.quality.pictures import comparisons
from gpureg.quality.pictures.panels import Panel
from gpureg.quality.pictures.slices import letters

# Lengths are inches. The width is that of two columns of a journal.
WIDTH = 7.1
_TITLE_WIDTH, _CAPTION_HEIGHT, _KEY_HEIGHT, _BAR_HEIGHT = 0.25, 0.22, 0.26, 0.58
_GAP, _PADDING, _TALLEST_PANEL = 0.05, 0.13, 3.4
_STYLE: Any = {
    "font.size": 8,
    "text.parse_math": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "gpureg",
    "pdf.fonttype": 42,
}
_ON_PICTURE: dict[str, Any] = {
    "color": "white",
    "path_effects": [withStroke(linewidth=1.2, foreground="black")],
}


@dataclass(frozen=True, eq=False)
class Band:
    """Rows of panels under one title. Each panel has a caption, which may be empty."""

    title: str
    rows: list[list[tuple[Panel, str]]]


@contextmanager
def house_style() -> Iterator[None]:
    """Matplotlib's defaults whatever the user's are, with text that stays editable text."""
    from matplotlib import style

    with style.context("default"), mpl.rc_context(_STYLE):
        yield


def lay_out(
    bands: Sequence[Band],
    key: Sequence[tuple[str, Any]],
    jacobian_limit: float | None,
    oriented: bool,
    unit: str,
) -> Figure:
    """`key` has words and their colour. The bands' rows are all as wide as the first."""
    sizes = np.array([panel.plane.extent[1:] for panel, _ in bands[0].rows[0]])
    count, left = len(sizes), _TITLE_WIDTH if bands[0].title else _GAP
    room = WIDTH - left - count * (_GAP + 2 * _PADDING)
    inches_per_mm = min(room / sizes[:, 1].sum(), _TALLEST_PANEL / sizes[:, 0].max())
    widths = sizes[:, 1] * inches_per_mm + 2 * _PADDING
    height = sizes[:, 0].max() * inches_per_mm + 2 * _PADDING
    lefts = left + np.concatenate([[0], np.cumsum(widths + _GAP)])
    # Everything is placed in inches below the top left corner, and then the page is cut to fit.
    places, titles, top = [], [], _GAP
    for band in bands:
        first = top
        for row in band.rows:
            top += _CAPTION_HEIGHT if any(caption for _, caption in row) else 0
            first = top if row is band.rows[0] else first
            places += [(*cell, lefts[i], top, widths[i]) for i, cell in enumerate(row)]
            top += height + _GAP
        titles.append((band.title, (first + top) / 2))
    footer = (_KEY_HEIGHT if key else 0) + (_BAR_HEIGHT if jacobian_limit else 0)
    page = np.array([max(lefts[-1], 4.5), top + footer])
    shift = (page[0] - lefts[-1]) / 2
    figure = Figure(tuple(page), facecolor="white")

    def add_axes(x: float, y: float, across: float, down: float) -> Axes:
        return figure.add_axes(
            tuple(np.array([x, page[1] - y - down, across, down]) / np.tile(page, 2))
        )

    for index, (panel, caption, x, y, width) in enumerate(places):
        axes = add_axes(x + shift, y, width, height)
        _draw_panel(axes, panel, np.array([height, width]) / inches_per_mm, oriented)
        axes.set_title(caption, fontsize=8, pad=4)
        if index == 0:
            _draw_scale_bar(axes, panel, unit)
    for title, y in titles:
        place = (shift + left / 2) / page[0], 1 - y / page[1]
        figure.text(*place, title, rotation=90, ha="center", va="center", size=9, weight="bold")
    if jacobian_limit:
        _draw_colour_bar(add_axes(page[0] / 2 - 1.6, top + 0.06, 3.2, 0.12), jacobian_limit)
    if key:
        handles = [Patch(color=colour, label=words) for words, colour in key]
        figure.legend(
            handles=handles, loc="lower center", ncols=len(key), frameon=False,
            handlelength=0.9, handleheight=0.9, borderaxespad=0.2, columnspacing=1.5,
        )  # fmt: skip
    return figure


def _draw_panel(axes: Axes, panel: Panel, room: np.ndarray, oriented: bool) -> None:
    """`room` is the height and width of the axes in millimetres."""
    pixels = (np.moveaxis(panel.picture, 0, -1).clip(0, 1) * 255).round().astype(np.uint8)
    image = axes.imshow(pixels, interpolation="none", aspect="auto")
    rows, columns = panel.plane.shape[1:]
    frame = Rectangle((-0.5, -0.5), columns, rows, transform=image.get_transform())
    for stroke in panel.strokes:
        look: Any = {"linestyle": "", "marker": "o", "markersize": 2} if stroke.dots else {}
        (line,) = axes.plot(*stroke.points.T[::-1], color=stroke.colour, linewidth=0.45, **look)
        line.set_clip_path(frame)
    middle, half = (np.array([rows, columns]) - 1) / 2, room / panel.plane.spacing[1:] / 2
    axes.set(xlim=middle[1] + half[1] * np.array([-1, 1]), xticks=[], facecolor="black")
    axes.set(ylim=middle[0] + half[0] * np.array([1, -1]), yticks=[])
    axes.spines[:].set_visible(False)
    if oriented:
        edges = (0.5, 1, 0, -1), (0.5, 0, 0, 1), (0, 0.5, 1, 0), (1, 0.5, -1, 0)
        for letter, (x, y, *inward) in zip(letters(panel.plane), edges, strict=True):
            axes.annotate(
                letter, (x, y), 5.5 * np.array(inward), "axes fraction", "offset points",
                ha="center", va="center_baseline", size=7, color="white",
            )  # fmt: skip


def _draw_scale_bar(axes: Axes, panel: Panel, unit: str) -> None:
    across = np.ptp(axes.get_xlim()) * panel.plane.spacing[2]
    length = comparisons.round_length(across / 10)
    ends = 0.04, 0.04 + length / across
    axes.plot(
        ends,
        (0.03, 0.03),
        transform=axes.transAxes,
        linewidth=1.6,
        solid_capstyle="butt",
        color="white",
    )
    axes.annotate(
        f"{length:g} {unit}", (ends[0], 0.03), (0, 3), "axes fraction", "offset points",
        size=7, **_ON_PICTURE,
    )  # fmt: skip


def _draw_colour_bar(axes: Axes, limit: float) -> None:
    shares = np.linspace(0, 1, 256)[np.newaxis]
    colours = comparisons.JACOBIAN_SCALE.over(np.full((3, 1, 256), 0.75), shares)
    axes.imshow(np.moveaxis(colours, 0, -1), aspect="auto", extent=(-1, 1, 0, 1))
    ticks = np.linspace(-1, 1, 5)
    axes.set_xticks(ticks, [f"{value:.3g}" for value in limit**ticks], size=7)
    axes.set_yticks([])
    axes.tick_params(length=2, pad=2, width=0.5)
    axes.spines[:].set_linewidth(0.5)
    axes.set_xlabel("Jacobian: moving volume for each unit of fixed volume", labelpad=2)
    for x, side, words in (-0.03, "right", "Moving is smaller"), (1.03, "left", "Moving is larger"):
        axes.text(x, 0.5, words, transform=axes.transAxes, ha=side, va="center_baseline")
