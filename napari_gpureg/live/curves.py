"""A run's history as curves to plot."""

from __future__ import annotations

from bisect import bisect_left
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import groupby

import numpy as np

from gpureg.run.preset import Position, Preset
from gpureg.run.progress import Progress
from gpureg.run.scores import LANDMARK_ERROR, TRUE_ERROR
from gpureg.run.work import Readings

_IN_MILLIMETRES = (LANDMARK_ERROR, TRUE_ERROR, "wasserstein distance")
_LOGARITHMIC = ("mean curl", "mass residual")
_NOT_PLOTTED = ("converged",)
# A dragged slider changes a value on many iterations in a row; only the last mark gets words.
_SAME_GESTURE_SECONDS = 0.5


@dataclass(frozen=True, eq=False)
class Curve:
    """`stage` is `None` for a score that runs through all stages. `rank` picks its colour.

    `band` is the part of the plot's height that it fills. A metric's values on different levels
    cannot be compared, so each level is drawn from where the last ended: `joins` are their indices.
    """

    name: str
    stage: int | None
    rank: int
    indices: np.ndarray
    values: np.ndarray
    joins: tuple[int, ...] = ()
    band: tuple[float, float] = (0.0, 1.0)

    @cached_property
    def _heights(self) -> np.ndarray:
        if self.name in _LOGARITHMIC:
            return np.log10(np.where(self.values > 0, self.values, np.nan))
        heights = self.values.astype(float)
        # The last level keeps its true values, for the axis.
        for join in self.joins:
            heights[:join] += np.nan_to_num(heights[join] - heights[join - 1])
        return heights

    @cached_property
    def limits(self) -> tuple[float, float]:
        finite = self._heights[np.isfinite(self._heights)]
        low, high = (float(finite.min()), float(finite.max())) if finite.size else (0.0, 1.0)
        margin = 0.0 if high - low > 1e-6 * abs(high) else max(abs(high) * 0.05, 1e-9)
        return low - margin, high + margin

    @property
    def shares(self) -> np.ndarray:
        """The values from 0 at the bottom of the plot to 1 at its top."""
        return np.interp(self._heights, self.limits, self.band)

    @property
    def ticks(self) -> list[tuple[float, str]]:
        """Shares of the plot's height, each with the value there."""
        count = 3 if self.band[1] - self.band[0] > 0.7 else 2
        heights, shares = np.linspace(*self.limits, count), np.linspace(*self.band, count)
        if self.name in _LOGARITHMIC:
            words = [f"{10**height:.0e}" for height in heights]
        else:
            words = [f"{h:.3g}" if abs(h) >= 0.01 else f"{h:.1g}" for h in heights]
        return list(zip(shares.tolist(), words, strict=True))

    def caption_at(self, index: int, unit: str = "mm") -> str:
        value = self.values[max(int(np.searchsorted(self.indices, index, "right")) - 1, 0)]
        return f"{self.name} {value:.3g}{unit_of(self.name, unit)}"


@dataclass(frozen=True)
class Curves:
    """`marks` are the iterations after which a parameter changed, with words for the change."""

    all: list[Curve] = field(default_factory=list)
    stages: list[int] = field(default_factory=list)
    level_starts: list[int] = field(default_factory=list)
    marks: list[tuple[int, str]] = field(default_factory=list)
    stage_starts: list[tuple[int, str]] = field(default_factory=list)

    @classmethod
    def of(cls, history: list[Progress], readings: Readings, preset: Preset) -> Curves:
        history, readings = list(history), list(readings)  # The worker goes on appending.
        scores = readings[0][1] if readings else {}
        curves = _stage_curves(history, first_figure_rank=len(scores) + 1)
        at = np.array([index for index, _ in readings])
        for rank, name in enumerate(scores, 1):
            curves.append(
                Curve(name, None, rank, at, np.array([r.get(name, np.nan) for _, r in readings]))
            )
        positions = [progress.position for progress in history]
        starts = [i for i in range(1, len(history)) if positions[i][:2] != positions[i - 1][:2]]
        named = [(int(c.indices[0]), history[c.indices[0]].stage) for c in curves if not c.rank]
        return cls(curves, [p.stage for p in positions], starts, _marks(history, preset), named)

    @property
    def length(self) -> int:
        return len(self.stages)

    def of_stage_at(self, index: int) -> list[Curve]:
        """The curves that go with an iteration, its metric first."""
        stage = self.stages[min(index, self.length - 1)] if self.stages else None
        return [curve for curve in self.all if curve.stage in (stage, None)]


def _stage_curves(history: list[Progress], first_figure_rank: int) -> list[Curve]:
    curves, first = [], 0
    for stage, group in groupby(history, lambda progress: progress.position.stage):
        steps = list(group)
        at = np.arange(first, first := first + len(steps))
        metric = np.array([step.metric for step in steps])
        joins = tuple(i for i in range(1, len(steps)) if steps[i].level != steps[i - 1].level)
        curves.append(Curve(steps[-1].metric_name, stage, 0, at, metric, joins))
        names = [name for name in steps[-1].figures if name not in _NOT_PLOTTED]
        for rank, name in enumerate(names, first_figure_rank):
            values = np.array([step.figures.get(name, np.nan) for step in steps])
            curves.append(Curve(name, stage, rank, at, values))
    return _chained(curves)


def _chained(curves: list[Curve]) -> list[Curve]:
    """With each stage's metric in a band that begins where the last stage's ended."""
    bottoms, end = {}, 0.0
    for curve in curves:
        if curve.rank == 0:
            first, last = np.nan_to_num(curve.shares[[0, -1]]).tolist()
            bottoms[curve], end = end - first, end - first + last
    low = min(bottoms.values(), default=0.0)
    span = max(bottoms.values(), default=0.0) + 1 - low
    bands = {c: ((bottom - low) / span, (bottom + 1 - low) / span) for c, bottom in bottoms.items()}
    return [replace(curve, band=bands.get(curve, curve.band)) for curve in curves]


def _marks(history: list[Progress], preset: Preset) -> list[tuple[int, str]]:
    marks: list[tuple[int, str]] = []
    last_name = ""
    for number, stage in enumerate(preset.stages):
        for change in stage.changes:
            position = Position(number, change.level, change.iteration)
            index = bisect_left(history, position, key=lambda progress: progress.position)
            if index == len(history):
                break
            if change.name == last_name and (
                history[index].elapsed - history[marks[-1][0]].elapsed < _SAME_GESTURE_SECONDS
            ):
                marks[-1] = marks[-1][0], ""
            last_name = change.name
            marks.append((index, f"{change.name.replace('_', ' ')} = {value_text(change.value)}"))
    return marks


def value_text(value: object) -> str:
    if isinstance(value, tuple):
        return " × ".join(map(value_text, value))
    return f"{value:g}" if isinstance(value, float) else str(value)


def place_of(progress: Progress) -> str:
    return f"{progress.stage}, level {progress.level + 1}, iteration {progress.iteration + 1}"


def unit_of(name: str, length: str = "mm") -> str:
    return f" {length}" if name in _IN_MILLIMETRES else ""
