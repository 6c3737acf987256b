"""Moments of a run that can be gone back to, within a memory budget."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gpureg.run.preset import Position
from gpureg.transforms.base import SpatialMap
from gpureg.transforms.chain import pieces_of

BUDGET_BYTES = 256 * 2**20


@dataclass(frozen=True, eq=False)
class Moment:
    """The map after an iteration. `index` counts iterations through the whole run.

    The map's last `shared` pieces are another run's, and take no more memory.
    """

    index: int
    position: Position
    map: SpatialMap
    shared: int = 0

    @cached_property
    def size(self) -> int:
        return _bytes_in(pieces_of(self.map)[: -self.shared or None])


class Timeline:
    """`moments` is replaced, never changed, so the GUI may read it while the worker adds."""

    def __init__(self, moments: tuple[Moment, ...] = (), budget: int = BUDGET_BYTES) -> None:
        self.moments, self.budget = moments, budget
        self.size = sum(moment.size for moment in moments)

    def add(self, moment: Moment) -> None:
        """The newest moment is always kept; others go where they free most and are missed least."""
        kept, size = [*self.moments, moment], self.size + moment.size
        while size > self.budget and len(kept) > 1:
            gaps = {i: kept[i + 1].index - kept[i - 1].index for i in range(1, len(kept) - 1)}
            size -= kept.pop(min(gaps, key=lambda i: gaps[i] / kept[i].size, default=0)).size
        self.moments, self.size = tuple(kept), size

    def up_to(self, last: Moment) -> "Timeline":
        return Timeline(tuple(m for m in self.moments if m.index <= last.index), self.budget)


def _bytes_in(value: Any) -> int:
    if isinstance(value, SpatialMap):
        value = list(value.to_record().values())
    if isinstance(value, list):
        return sum(map(_bytes_in, value))
    return value.nbytes if isinstance(value, np.ndarray) else 0
