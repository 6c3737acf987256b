"""Everything that someone has chosen for a run: what to match, how to start, what to judge by."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Generic, TypeVar

import numpy as np

from gpureg.errors import InputError
from gpureg.geometry import Grid, Points, Shape, Volume
from gpureg.geometry.affines import about, compose_affine, rotation
from gpureg.problem.inputs import Inputs, Pair
from gpureg.quality.measures.gauges import Gauges
from gpureg.transforms.affine import Affine
from gpureg.transforms.base import SpatialMap
from gpureg.transforms.chain import chain
from gpureg.transforms.transform import Transform

T = TypeVar("T")

SIDES = ("fixed", "moving")
SINGLES = ("main", "masks", "labels", "landmarks", "truth")
LISTS = ("channels", "shapes")
LANDMARK_ERROR, TRUE_ERROR = "landmark error", "error against the truth"


@dataclass(frozen=True)
class Couple(Generic[T]):
    """A fixed and a moving thing, either of which may be missing."""

    fixed: T | None = None
    moving: T | None = None
    weight: float = 1.0

    @property
    def both(self) -> tuple[T, T] | None:
        return None if self.fixed is None or self.moving is None else (self.fixed, self.moving)


@dataclass(frozen=True)
class Nudge:
    """A move of the moving image by hand: RAS millimetres, and degrees about the fixed centre."""

    shift: tuple[float, ...] = (0.0, 0.0, 0.0)
    turn: tuple[float, ...] = (0.0, 0.0, 0.0)
    scale: float = 1.0

    def matrix(self, fixed: Grid) -> np.ndarray:
        """On a 2D grid, the parts that would leave its plane are left out."""
        across = np.outer(fixed.normal, fixed.normal) if fixed.ndim == 2 else np.zeros((3, 3))
        within = np.eye(3) - across
        turn = np.radians(across @ self.turn if fixed.ndim == 2 else self.turn)
        linear = rotation(turn) @ (self.scale * within + across)
        return compose_affine(offset=within @ self.shift) @ about(fixed.centre, linear)


@dataclass(frozen=True)
class Job(Generic[T]):
    """The things may be layers or numbers in a file; the methods need volumes and shapes.

    `labels`, `truth` (points that are known to match) and a shape without a partner only follow
    the run. `landmark_start` is empty, or a kind of `landmark_start`; it goes before `init`.
    """

    main: Couple[T] = Couple()
    masks: Couple[T] = Couple()
    labels: Couple[T] = Couple()
    landmarks: Couple[T] = Couple()
    truth: Couple[T] = Couple()
    channels: tuple[Couple[T], ...] = ()
    shapes: tuple[Couple[T], ...] = ()
    landmark_start: str = ""
    landmark_term: bool = False
    init: Transform | None = None
    nudge: Nudge = Nudge()
    is_oriented: bool = True
    """Whether the fixed side came with a header that tells left from right."""

    def things(self) -> Iterator[tuple[str, T]]:
        """Each thing that is there, after the name of its field."""
        for name in (*SINGLES, *LISTS):
            for couple in getattr(self, name) if name in LISTS else [getattr(self, name)]:
                yield from ((name, t) for t in (couple.fixed, couple.moving) if t is not None)

    def converted(self, convert: Callable[[T, str, str], Any]) -> Job[Any]:
        """The same job with `convert(thing, field, side)` in place of each thing."""

        def each(couple: Couple[T], name: str) -> Couple[Any]:
            fixed, moving = (
                None if (thing := getattr(couple, side)) is None else convert(thing, name, side)
                for side in SIDES
            )
            return Couple(fixed, moving, couple.weight)

        changes: dict[str, Any] = {name: each(getattr(self, name), name) for name in SINGLES}
        for name in LISTS:
            changes[name] = tuple(each(couple, name) for couple in getattr(self, name))
        return replace(self, **changes)

    def placed(self, thing: T, field: str, side: str) -> Job[T]:
        """With a thing on one side of a field; in a list, in the first place that is free."""
        place: dict[str, Any] = {side: thing}
        if field not in LISTS:
            return replace(self, **{field: replace(getattr(self, field), **place)})
        couples = list(getattr(self, field))
        free = [i for i, couple in enumerate(couples) if getattr(couple, side) is None]
        if free:
            couples[free[0]] = replace(couples[free[0]], **place)
        else:
            couples.append(Couple(**place))
        changes: dict[str, Any] = {field: tuple(couples)}
        return replace(self, **changes)

    def swapped(self) -> Job[T]:
        """Fixed for moving throughout. A nudge was made for the old direction, and is dropped."""

        def turned(couple: Couple[T]) -> Couple[T]:
            return Couple(couple.moving, couple.fixed, couple.weight)

        changes: dict[str, Any] = {name: turned(getattr(self, name)) for name in SINGLES}
        changes |= {name: tuple(map(turned, getattr(self, name))) for name in LISTS}
        return replace(self, **changes, init=self.init and self.init.inverse(), nudge=Nudge())

    @property
    def is_complete(self) -> bool:
        """Whether there is a pair to register."""
        if self.main != Couple():
            return self.main.both is not None
        return any(couple.both for couple in (*self.channels, *self.shapes))


def inputs_of(job: Job[Any]) -> Inputs:
    main, shapes = job.main, [couple for couple in job.shapes if couple.both]
    if main.both and isinstance(main.fixed, Shape) != isinstance(main.moving, Shape):
        raise InputError("fixed and moving must both be images, or both shapes", "moving")
    if isinstance(main.fixed, Shape) or isinstance(main.moving, Shape):
        main, shapes = Couple(), [main, *shapes] if main.both else shapes
    if any(not couple.both for couple in job.channels):
        raise InputError("each channel needs a fixed and a moving map", "channels")
    return Inputs(
        main.fixed, main.moving, job.masks.fixed, job.masks.moving,
        channels=tuple(Pair(c.fixed, c.moving, c.weight) for c in job.channels),  # type: ignore[arg-type]
        shapes=tuple(Pair(c.fixed, c.moving, c.weight) for c in shapes),  # type: ignore[arg-type]
        landmarks=Pair(*_paired_landmarks(job)) if job.landmark_term else None,
    )  # fmt: skip


def start_of(job: Job[Any], inputs: Inputs) -> Transform | None:
    """The transform to start from; `None` leaves it to the headers and the first stage."""
    start: SpatialMap | None = job.init.map if job.init else None
    if job.landmark_start:
        from gpureg.transforms.landmarks import landmark_start

        grids = inputs.grids.fixed, inputs.grids.moving
        start = landmark_start(*_paired_landmarks(job), job.landmark_start, grids).map
    if job.nudge != Nudge():
        undo = Affine(job.nudge.matrix(inputs.grids.fixed)).inverse()
        start = chain(undo, start or Affine(inputs.header_alignment))
    return None if start is None else Transform(start, inputs.grids.fixed, inputs.grids.moving)


def centring_nudge(nudge: Nudge, start: SpatialMap, grids: Pair[Grid]) -> Nudge:
    """`nudge`, which is part of `start`, moved on until the two grids' centres meet."""
    gap = grids.fixed.centre - start.inverse().map_points(grids.moving.centre[np.newaxis])[0]
    return replace(nudge, shift=tuple((nudge.shift + gap).round(2).tolist()))


def gauges_of(job: Job[Any]) -> Gauges:
    named = {LANDMARK_ERROR: scored_landmarks(job), TRUE_ERROR: job.truth.both}
    return Gauges(job.labels.both, {name: pair for name, pair in named.items() if pair})


def scored_landmarks(job: Job[Any]) -> tuple[Points, Points] | None:
    """The landmarks, if they pair up."""
    both = job.landmarks.both
    return both if both and 0 < len(both[0].vertices) == len(both[1].vertices) else None


def is_same_item(first: Volume | Shape, second: Volume | Shape) -> bool:
    if isinstance(first, Volume) and isinstance(second, Volume):
        if first.grid != second.grid or first.name != second.name:
            return False
        same_memory = first.data.__array_interface__ == second.data.__array_interface__
        return same_memory or np.array_equal(first.data, second.data)
    if isinstance(first, Volume) or type(first) is not type(second):
        return False
    return all(np.array_equal(value, getattr(second, key)) for key, value in vars(first).items())


def _paired_landmarks(job: Job[Any]) -> tuple[Points, Points]:
    if both := scored_landmarks(job):
        return both
    sides = job.landmarks.fixed, job.landmarks.moving
    counts = (0 if points is None else len(points.vertices) for points in sides)
    message = "landmarks come in pairs, but there are {} fixed and {} moving"
    raise InputError(message.format(*counts), "landmarks")
