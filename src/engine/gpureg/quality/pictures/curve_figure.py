"""The metric of each stage of a run, with its levels and its tuning marked."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from gpureg.quality.pictures.sheet import WIDTH, house_style

_COLUMNS, _ROW_HEIGHT = 3, 2.1
_CURVE_COLOUR, _MARK_COLOUR = "#1f5fa8", "#c8500a"
_NEAREST_NUMBERS = 0.04  # of a plot's width


@dataclass(frozen=True)
class Mark:
    """A parameter's change; `after` counts its stage's iterations from 1."""

    number: int
    after: int
    change: Mapping[str, Any]


@dataclass(frozen=True)
class StageCurve:
    """A stage of `report.json`, and the changes that were made while it ran."""

    stage: Mapping[str, Any]
    marks: list[Mark]


def stage_curves(report: Mapping[str, Any], preset: Mapping[str, Any]) -> list[StageCurve]:
    curves, planned, count = [], iter(preset["stages"]), 0
    for stage in report["stages"]:
        # A stage of no iterations is in the preset alone.
        entry: Any = next((entry for entry in planned if entry["method"] == stage["method"]), {})
        marks, levels = [], stage["levels"]
        for change in entry.get("changes", ()):
            if change["iteration"] < levels.count(change["level"]):
                count += 1
                marks.append(
                    Mark(count, levels.index(change["level"]) + change["iteration"] + 1, change)
                )
        curves.append(StageCurve(stage, marks))
    return curves


def draw_curves(curves: Sequence[StageCurve]) -> Figure:
    columns = min(len(curves), _COLUMNS)
    rows = -(-len(curves) // columns)
    with house_style():
        figure = Figure((WIDTH, rows * _ROW_HEIGHT), layout="constrained")
        for index, curve in enumerate(curves):
            _draw_stage(figure.add_subplot(rows, columns, index + 1), curve)
    return figure


def _draw_stage(axes: Axes, curve: StageCurve) -> None:
    stage = curve.stage
    levels, values = np.array(stage["levels"]), np.array(stage["curve"], float)
    iterations = np.arange(1, len(values) + 1)
    for rank, level in enumerate(np.unique(levels)):
        at = iterations[levels == level]
        marker = "." if len(at) == 1 else ""
        axes.plot(at, values[at - 1], color=_CURVE_COLOUR, linewidth=1.2, marker=marker)
        if rank % 2:
            axes.axvspan(at[0] - 0.5, at[-1] + 0.5, color="0.94", linewidth=0, zorder=0)
    last_numbered = -np.inf
    for mark in curve.marks:
        axes.axvline(mark.after + 0.5, color=_MARK_COLOUR, linewidth=0.7, linestyle=(0, (3, 2)))
        if mark.after - last_numbered > _NEAREST_NUMBERS * len(values):
            last_numbered = mark.after
            axes.text(
                mark.after + 0.5, 1.01, str(mark.number), transform=axes.get_xaxis_transform(),
                color=_MARK_COLOUR, ha="center", va="bottom", size=7,
            )  # fmt: skip
    axes.set_title(stage["method"], size=9, weight="bold", pad=11)
    axes.set(xlabel="Iteration", ylabel=stage["metric_name"], xlim=(0.5, len(values) + 0.5))
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    axes.spines[["top", "right"]].set_visible(False)
