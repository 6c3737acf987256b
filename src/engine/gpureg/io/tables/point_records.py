"""Points as a file lists them, before they are placed in the world."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from gpureg.geometry import Points

DESCRIPTION = "description"


class Record(NamedTuple):
    """One that has not been placed has no `position`. `notes` is what else is said of it."""

    position: np.ndarray | None
    label: str = ""
    notes: Mapping[str, str] = {}


@dataclass(frozen=True)
class Listing:
    """`space` is what the file states or implies; `doubt` says how, where that could be wrong."""

    records: list[Record]
    space: str
    doubt: str = ""
    format: str = ""
    fields: Mapping[str, Any] = field(default_factory=dict)


def records_of(points: Points, positions: np.ndarray) -> list[Record]:
    """The points at these positions, with the unplaced ones back in their rows."""
    count = len(positions)
    columns = dict(_columns(points.header.vertex_values, count))
    records = [
        Record(position, label, {name: str(values[row]) for name, values in columns.items()})
        for row, (position, label) in enumerate(
            zip(positions, points.labels or [""] * count, strict=True)
        )
    ]
    for row, label in sorted(points.header.unplaced.items()):
        records.insert(row, Record(None, label))
    return records


def _columns(arrays: Mapping[str, np.ndarray], count: int) -> Iterator[tuple[str, np.ndarray]]:
    for name, values in arrays.items():
        if len(values) == count:
            for index, column in enumerate(rows := values.reshape(count, -1).T):
                yield f"{name} {index}" if len(rows) > 1 else name, column
