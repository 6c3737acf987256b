"""Which landmark of one set belongs to which of another."""

from collections.abc import Iterable
from dataclasses import replace

from gpureg.errors import InputError, warn
from gpureg.geometry.headers import ShapeHeader
from gpureg.geometry.shapes import Points

_MOST_LISTED = 8


def paired(fixed: Points, moving: Points) -> tuple[Points, Points]:
    """The landmarks that have a partner, in the fixed set's order.

    They pair by name if each has its own and at least half of the shorter list's names are in the
    other, and otherwise by row. One that has not been placed leaves with its partner.

    Examples
    --------
    >>> fixed = Points([(0, 0), (1, 0)], ("AC", "PC"))
    >>> paired(fixed, Points([(6, 0), (5, 0)], ("PC", "AC")))[1].vertices[:, 0].tolist()
    [5.0, 6.0]
    """
    fixed_rows, moving_rows = _rows(fixed), _rows(moving)
    fixed_names, moving_names = (
        [name.strip().casefold() for name, _ in rows] for rows in (fixed_rows, moving_rows)
    )
    shared = set(fixed_names) & set(moving_names) - {""}
    are_distinct = all(len(set(names)) == len(names) for names in (fixed_names, moving_names))
    if shared and are_distinct and 2 * len(shared) >= min(len(fixed_rows), len(moving_rows)):
        partners = dict(zip(moving_names, moving_rows, strict=True))
        named = zip(fixed_names, fixed_rows, strict=True)
        pairs = [(row, partners[name]) for name, row in named if name in shared]
        rows = zip(fixed_names + moving_names, fixed_rows + moving_rows, strict=True)
        if alone := [row[0] or "one with no name" for name, row in rows if name not in shared]:
            warn(f"landmarks pair by name: leaving out {_listed(alone)}, which only one set has")
    elif len(fixed_rows) == len(moving_rows):
        pairs = list(zip(fixed_rows, moving_rows, strict=True))
        if any(a != b and {a, b} & shared for a, b in zip(fixed_names, moving_names, strict=True)):
            warn("the landmarks' names are repeated or mostly differ: they pair by order")
    else:
        counts = f"{len(fixed_rows)} fixed and {len(moving_rows)} moving"
        raise InputError(f"landmarks come in pairs, but there are {counts}", "landmarks")
    if unplaced := [a[0] or str(n) for n, (a, b) in enumerate(pairs, 1) if None in (a[1], b[1])]:
        warn(f"leaving out the landmark pairs that are not placed on both: {_listed(unplaced)}")
    kept = [(a, b) for (_, a), (_, b) in pairs if a is not None and b is not None]
    return _picked(fixed, [a for a, _ in kept]), _picked(moving, [b for _, b in kept])


def _rows(points: Points) -> list[tuple[str, int | None]]:
    """The name and vertex of each landmark as it was listed; an unplaced one has no vertex."""
    labels = points.labels or [""] * len(points.vertices)
    rows: list[tuple[str, int | None]] = [(name, index) for index, name in enumerate(labels)]
    for row, name in sorted(points.header.unplaced.items()):
        rows.insert(row, (name, None))
    return rows


def _picked(points: Points, indices: list[int]) -> Points:
    count = len(points.vertices)
    if indices == list(range(count)) and not points.header.unplaced:
        return points
    labels = tuple(points.labels[index] for index in indices) if points.labels else ()
    values = {k: v[indices] for k, v in points.header.vertex_values.items() if len(v) == count}
    return replace(
        points, vertices=points.vertices[indices], labels=labels, header=ShapeHeader(values)
    )


def _listed(names: Iterable[str]) -> str:
    names = list(names)
    return ", ".join(names[:_MOST_LISTED] + ["..."] * (len(names) > _MOST_LISTED))
