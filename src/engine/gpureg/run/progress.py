"""What a run tells its watchers."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from gpureg.run.preset import Position, Preset


@dataclass(frozen=True)
class Progress:
    """One finished iteration.

    Attributes
    ----------
    position : tuple of int
        The stage, the level and the iteration, each from 0.
    stage : str
        The name of the stage's method, such as "flow".
    metric_name : str
        What `metric` measures.
    metric : float
        Its value. Values on different levels cannot be compared.
    figures : mapping of str to float
        Further numbers that the stage reports.
    fraction_done : float
        How far the whole run is, from 0 to 1.
    elapsed : float
        The seconds since the run began, without pauses.
    """

    position: Position
    stage: str
    metric_name: str
    metric: float
    figures: Mapping[str, float]
    fraction_done: float
    elapsed: float

    @property
    def level(self) -> int:
        """The pyramid level, from 0 for the coarsest."""
        return self.position.level

    @property
    def iteration(self) -> int:
        """The iteration on this level, from 0."""
        return self.position.iteration

    @property
    def seconds_left(self) -> float:
        """An estimate from the pace so far."""
        return self.elapsed * (1 - self.fraction_done) / max(self.fraction_done, 1e-3)


@dataclass(frozen=True)
class StageDecision:
    """Something that a stage chose for itself. `str` gives it as one line.

    Attributes
    ----------
    stage : int
        The stage's place in the run, from 0.
    method : str
        The name of its method.
    level : int or None
        The level that it holds on, from 0, or `None` for all.
    reason : str
        Why, as a sentence.
    values : mapping
        The parameters that were in force because of it.
    """

    stage: int
    method: str
    level: int | None
    reason: str
    values: Mapping[str, Any]

    def __str__(self) -> str:
        level = "" if self.level is None else f", level {self.level + 1}"
        values = ", ".join(f"{name} = {brief_text(value)}" for name, value in self.values.items())
        return f"{self.method}{level}: {self.reason}" + (f" ({values})" if values else "")


def decisions_of(preset: Preset) -> list[StageDecision]:
    return [
        StageDecision(index, stage.method, decision.level, decision.reason, decision.values)
        for index, stage in enumerate(preset.stages)
        for decision in stage.decisions
    ]


def brief_text(value: object) -> str:
    """A value as `--set` takes it, to four digits."""
    if isinstance(value, tuple):
        return "x".join(map(brief_text, value))
    return f"{value:.4g}" if isinstance(value, float) else str(value)
