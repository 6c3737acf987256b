"""What a run tells its watchers."""

from collections.abc import Mapping
from dataclasses import dataclass

from gpureg.run.preset import Position


@dataclass(frozen=True)
class Progress:
    """One finished iteration. `stage` is the method's name; times are seconds without pauses."""

    position: Position
    stage: str
    metric_name: str
    metric: float
    figures: Mapping[str, float]
    fraction_done: float
    elapsed: float

    @property
    def level(self) -> int:
        return self.position.level

    @property
    def iteration(self) -> int:
        return self.position.iteration

    @property
    def seconds_left(self) -> float:
        return self.elapsed * (1 - self.fraction_done) / max(self.fraction_done, 1e-3)
