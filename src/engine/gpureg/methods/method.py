"""The contract between a method and the runner."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

from gpureg.methods.problem import Problem
from gpureg.methods.settings import Settings
from gpureg.transforms.base import SpatialMap

S = TypeVar("S", bound=Settings)


class Controls(Generic[S]):
    """A stage's settings. The runner replaces them between iterations."""

    def __init__(self, settings: S) -> None:
        self.settings = settings

    def current(self) -> S:
        return self.settings

    def iterations(self, level: int) -> Iterator[int]:
        """Count up to this level's entry in `iterations`, which may change on the way."""
        iteration = 0
        while iteration < self._planned()[level]:
            yield iteration
            iteration += 1

    def fraction_done(self, level: int, iteration: int, costs: Sequence[float]) -> float:
        """How far the stage is after an iteration, given the cost of one on each level."""
        work = [count * cost for count, cost in zip(self._planned(), costs, strict=True)]
        return min((sum(work[:level]) + (iteration + 1) * costs[level]) / max(sum(work), 1e-9), 1.0)

    def _planned(self) -> tuple[int, ...]:
        return vars(self.settings)["iterations"]


@dataclass(frozen=True)
class Step:
    """What a method yields. `(level, iteration)` count from 0 and must rise from step to step.

    `map` is the whole transform so far, earlier stages included. It may share the method's
    buffers, so it holds only until the method is resumed, or for good after the last step.
    `figures` are further numbers to plot and report.
    """

    level: int
    iteration: int
    metric_name: str
    metric: float
    fraction_done: float
    map: SpatialMap
    figures: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Method:
    """A stage that users can ask for. `cost` is its usual time, relative to a linear stage."""

    summary: str
    settings: type[Settings]
    run: Callable[[Problem, Controls[Any]], Iterator[Step]]
    cost: float = 1.0
