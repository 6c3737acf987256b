"""Everything that someone has chosen for a run: what to match, how to start, what to judge by."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, Generic, TypeVar, cast

import numpy as np

from gpureg.errors import InputError
from gpureg.geometry import Grid, Points, Shape, Volume
from gpureg.geometry.affines import about, compose_affine, rotation
from gpureg.problem.inputs import Inputs, Pair
from gpureg.transforms.affine import Affine
from gpureg.transforms.base import SpatialMap
from gpureg.transforms.chain import chain
from gpureg.transforms.transform import Transform

T = TypeVar("T")

SIDES = ("fixed", "moving")
SINGLES = ("main", "masks", "labels", "landmarks", "truth")
LISTS = ("channels", "shapes")
EMPTY: Pair[Any] = Pair(None, None)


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

    Either side of a pair may still be missing.
    `labels`, `truth` (points that are known to match) and a shape without a partner only follow
    the run. `landmark_start` is empty, or a kind of `landmark_start`; it goes before `init`.
    """

    main: Pair[T | None] = EMPTY
    masks: Pair[T | None] = EMPTY
    labels: Pair[T | None] = EMPTY
    landmarks: Pair[T | None] = EMPTY
    truth: Pair[T | None] = EMPTY
    channels: tuple[Pair[T | None], ...] = ()
    shapes: tuple[Pair[T | None], ...] = ()
    landmark_start: str = ""
    landmark_term: bool = False
    init: Transform | None = None
    nudge: Nudge = Nudge()
    is_oriented: bool = True
    """Whether the fixed side came with a header that tells left from right."""

    def things(self) -> Iterator[tuple[str, T]]:
        """Each thing that is there, after the name of its field."""
        for name in (*SINGLES, *LISTS):
            for pair in getattr(self, name) if name in LISTS else [getattr(self, name)]:
                yield from ((name, t) for t in (pair.fixed, pair.moving) if t is not None)

    def converted(self, convert: Callable[[T, str, str], Any]) -> Job[Any]:
        """The same job with `convert(thing, field, side)` in place of each thing."""

        def each(pair: Pair[T | None], name: str) -> Pair[Any]:
            fixed, moving = (
                None if (thing := getattr(pair, side)) is None else convert(thing, name, side)
                for side in SIDES
            )
            return replace(pair, fixed=fixed, moving=moving)

        changes: dict[str, Any] = {name: each(getattr(self, name), name) for name in SINGLES}
        for name in LISTS:
            changes[name] = tuple(each(pair, name) for pair in getattr(self, name))
        return replace(self, **changes)

    def placed(self, thing: T, field: str, side: str) -> Job[T]:
        """With a thing on one side of a field; in a list, in the first place that is free."""
        place: dict[str, Any] = {side: thing}
        if field not in LISTS:
            return replace(self, **{field: replace(getattr(self, field), **place)})
        pairs = list(getattr(self, field))
        free = [i for i, pair in enumerate(pairs) if getattr(pair, side) is None]
        if free:
            pairs[free[0]] = replace(pairs[free[0]], **place)
        else:
            pairs.append(replace(EMPTY, **place))
        changes: dict[str, Any] = {field: tuple(pairs)}
        return replace(self, **changes)

    def swapped(self) -> Job[T]:
        """Fixed for moving throughout. A nudge was made for the old direction, and is dropped."""

        def turned(pair: Pair[T | None]) -> Pair[T | None]:
            return replace(pair, fixed=pair.moving, moving=pair.fixed)

        changes: dict[str, Any] = {name: turned(getattr(self, name)) for name in SINGLES}
        changes |= {name: tuple(map(turned, getattr(self, name))) for name in LISTS}
        return replace(self, **changes, init=self.init and self.init.inverse(), nudge=Nudge())

    @property
    def is_complete(self) -> bool:
        """Whether there is a pair to register."""
        if self.main != EMPTY:
            return self.main.both is not None
        return any(pair.both for pair in (*self.channels, *self.shapes))


def inputs_of(job: Job[Any], sources: Mapping[str, str] | None = None) -> Inputs:
    """The part of a job that the stages work on."""
    main, shapes = job.main, [pair for pair in job.shapes if pair.both]
    if main.both and isinstance(main.fixed, Shape) != isinstance(main.moving, Shape):
        raise InputError("fixed and moving must both be images, or both shapes", "moving")
    if isinstance(main.fixed, Shape) or isinstance(main.moving, Shape):
        main, shapes = EMPTY, [main, *shapes] if main.both else shapes
    if any(not pair.both for pair in job.channels):
        raise InputError("each channel needs a fixed and a moving map", "channels")
    for name, pairs in (
        ("channels", job.channels),
        ("shapes", shapes),
        ("landmarks", [job.landmarks]),
    ):
        for pair in pairs:
            if not 0 <= pair.weight < np.inf:
                raise InputError(f"a weight in {name} must be 0 or more, not {pair.weight}", name)
    return Inputs(
        main.fixed, main.moving, job.masks.fixed, job.masks.moving,
        channels=cast("tuple[Pair[Volume], ...]", job.channels),
        shapes=cast("tuple[Pair[Shape], ...]", tuple(shapes)),
        landmarks=_paired_landmarks(job) if job.landmark_term else None,
        sources=sources or {},
    )  # fmt: skip


def start_of(job: Job[Any], inputs: Inputs) -> Transform | None:
    """The transform to start from; `None` leaves it to the headers and the first stage."""
    start, grids = job.init, (inputs.grids.fixed, inputs.grids.moving)
    if job.landmark_start:
        from gpureg.transforms.landmarks import landmark_start

        points = _paired_landmarks(job)
        with blaming("init"):
            start = landmark_start(points.fixed, points.moving, job.landmark_start, grids)
    if job.nudge != Nudge():
        undo = Affine(job.nudge.matrix(grids[0])).inverse()
        before = start.map if start else Affine(inputs.header_alignment)
        start = Transform(chain(undo, before), *grids)
    return start


@contextmanager
def blaming(field: str) -> Iterator[None]:
    """Lay the block's `InputError` at the door of one input."""
    try:
        yield
    except InputError as error:
        error.field = field
        raise


def centring_nudge(nudge: Nudge, start: SpatialMap, grids: Pair[Grid]) -> Nudge:
    """`nudge`, which is part of `start`, moved on until the two grids' centres meet."""
    gap = grids.fixed.centre - start.inverse().map_points(grids.moving.centre[np.newaxis])[0]
    return replace(nudge, shift=tuple((nudge.shift + gap).round(2).tolist()))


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


def _paired_landmarks(job: Job[Any]) -> Pair[Points]:
    if scored_landmarks(job):
        return cast("Pair[Points]", job.landmarks)
    sides = job.landmarks.fixed, job.landmarks.moving
    counts = (0 if points is None else len(points.vertices) for points in sides)
    message = "landmarks come in pairs, but there are {} fixed and {} moving"
    raise InputError(message.format(*counts), "landmarks")
