"""The contract between a stage and the runner."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, NamedTuple, TypeVar

from gpureg.geometry import Grid
from gpureg.methods.settings import Settings
from gpureg.problem.inputs import InputKind
from gpureg.problem.problem import Problem
from gpureg.transforms.base import SpatialMap

S = TypeVar("S", bound=Settings)


@dataclass(frozen=True)
class Decision:
    """Something that a stage chose for itself: `reason` is a sentence for the user.

    `values` are the parameters that are in force because of it, on `level`, or with `None` on all.
    """

    reason: str
    values: Mapping[str, Any] = field(default_factory=dict)
    level: int | None = None


class Controls(Generic[S]):
    """A stage's settings, which the runner replaces between iterations, and its decisions."""

    def __init__(self, settings: S) -> None:
        self.settings = settings
        self.decisions: list[Decision] = []
        self._added_levels = 0

    def current(self) -> S:
        return self.settings

    def decide(self, reason: str, level: int | None = None, **values: Any) -> None:
        """Tell the user. A later decision with the same reason and level replaces this one."""
        others = [d for d in self.decisions if (d.reason, d.level) != (reason, level)]
        self.decisions = [*others, Decision(reason, values, level)]

    def metric_for_points(self, asked: str, own: str) -> str:
        """The metric that a pair asks for, unless that cannot be had at points; else `own`."""
        if asked == "local-correlation":
            self.decide("Local correlation needs whole images, so another metric stands in.")
        return own if asked in ("", "local-correlation") else asked

    @property
    def schedule(self) -> tuple[int, ...]:
        """The iterations on each level, coarse to fine, with the levels that were added."""
        iterations = vars(self.settings)["iterations"]
        return iterations[:1] * self._added_levels + iterations

    def halvings(self, level: int) -> int:
        """How many levels follow this one."""
        return len(self.schedule) - 1 - level

    def add_levels(self, count: int) -> None:
        """Repeat the first level on `count` coarser ones. A single level is meant to be alone."""
        if count and len(self.schedule) > 1:
            self._added_levels = count
            reason = "The image is large, so the pyramid has more levels."
            self.decide(reason, iterations=self.schedule)

    def iterations(self, level: int) -> Iterator[int]:
        """Count up to this level's entry in `schedule`, which may change on the way."""
        iteration = 0
        while iteration < self.schedule[level]:
            yield iteration
            iteration += 1

    def fraction_done(self, level: int, iteration: int, costs: Sequence[float]) -> float:
        """How far the stage is after an iteration, given the cost of one on each level."""
        work = [count * cost for count, cost in zip(self.schedule, costs, strict=True)]
        return min((sum(work[:level]) + (iteration + 1) * costs[level]) / max(sum(work), 1e-9), 1.0)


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


class Workload(NamedTuple):
    """The fixed voxels that a stage works on, and the number of image pairs on them."""

    region: Grid
    pairs: int = 1


class Memory(NamedTuple):
    """In bytes, beyond the prepared images: a stage's peak, and what stays once it has ended."""

    working: float
    kept: float = 0


@dataclass(frozen=True)
class Method(Generic[S]):
    """A stage that users can ask for, and all that the rest of the engine knows about it.

    It can make use of the inputs in `reads`. `cost` is its usual time, relative to a linear stage.
    """

    summary: str
    settings: type[S]
    run: Callable[[Problem, Controls[S]], Iterator[Step]]
    reads: frozenset[InputKind]
    memory: Callable[[S, Workload], Memory]
    is_linear: Callable[[S], bool] = lambda _: False
    cost: float = 1.0


def per_voxel(working: float, kept: float = 0, per_pair: float = 0) -> Callable[..., Memory]:
    """The `memory` of a stage that takes so many bytes a voxel, and more for each further pair."""

    def memory(_: Settings, load: Workload) -> Memory:
        voxels = load.region.size
        return Memory(voxels * (working + per_pair * max(load.pairs - 1, 0)), voxels * kept)

    return memory
