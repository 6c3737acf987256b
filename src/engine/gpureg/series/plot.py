"""The picture of a series' motion."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from gpureg.quality.pictures.sheet import house_style

if TYPE_CHECKING:
    from gpureg.series.result import SeriesResult

_MARKS = {"doubtful": "#e69f00", "failed": "#c0392b"}


def save_motion_plot(
    result: SeriesResult, parameters: list[dict[str, float]], noun: str, path: Path
) -> None:
    is_known = np.isfinite(result.displacements)
    panels = {}
    for kind, unit in ("shift", result.unit), ("rotation", "degrees"):
        if names := [name for name in parameters[0] if name.startswith(kind)]:
            panels[f"{kind} ({unit})"] = {n[-1]: [row[n] for row in parameters] for n in names}
    panels[f"displacement ({result.unit})"] = {"": result.displacements.tolist()}
    panels["correlation"] = {"": [frame.correlation for frame in result.frames]}
    with house_style():
        figure = Figure((8, 1.7 * len(panels)), layout="constrained")
        rows = figure.subplots(len(panels), sharex=True)
        for axes, (label, curves) in zip(rows, panels.items(), strict=True):
            for name, values in curves.items():
                axes.plot(np.where(is_known, values, np.nan), ".-", ms=2, lw=1, label=name)
            for verdict, colour in _MARKS.items():
                if places := [frame.index for frame in result.frames if frame.verdict == verdict]:
                    axes.vlines(
                        places, 0, 1, colour, transform=axes.get_xaxis_transform(), alpha=0.5,
                        label=verdict if axes is rows[-1] else None,
                    )  # fmt: skip
            axes.set_ylabel(label)
            if axes.get_legend_handles_labels()[1]:
                axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
        rows[-1].set_xlabel(noun)
        rows[-1].xaxis.set_major_locator(MaxNLocator(integer=True))
        figure.savefig(path, dpi=110)
