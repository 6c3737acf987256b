"""Everything that someone has chosen for a run: what to match, how to start, what to judge by."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, Generic, TypeVar, cast

import numpy as np

from gpureg.errors import InputError
from gpureg.geometry import Grid, Points, Shape, Volume
from gpureg.geometry.affines import about, apply_affine, compose_affine, rotation
from gpureg.geometry.pairing import paired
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
_SMALLEST_SCALE = 1e-3


@dataclass(frozen=True)
class Nudge:
    """A move of the moving image by hand: RAS millimetres, and degrees about the fixed centre.

    `stretch` comes first: the nine entries of what else a matrix may hold, such as a mirror.
    """

    shift: tuple[float, ...] = (0.0, 0.0, 0.0)
    turn: tuple[float, ...] = (0.0, 0.0, 0.0)
    scale: float = 1.0
    stretch: tuple[float, ...] = (1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0)

    def matrix(self, fixed: Grid) -> np.ndarray:
        """On a 2D grid, the parts that would leave its plane are left out."""
        across = _across(fixed)
        within = np.eye(3) - across
        turn = np.radians(across @ self.turn if fixed.ndim == 2 else self.turn)
        linear = rotation(turn) @ (self.scale * within + across) @ np.reshape(self.stretch, (3, 3))
        return compose_affine(offset=within @ self.shift) @ about(fixed.centre, linear)

    def followed_by(self, motion: np.ndarray, fixed: Grid) -> Nudge:
        """This nudge and then a matrix in fixed space, in numbers short enough for a form."""
        from scipy.spatial.transform import Rotation

        matrix, across = motion @ self.matrix(fixed), _across(fixed)
        within = np.eye(3) - across
        linear = within @ matrix[:3, :3] @ within
        scale = float(abs(np.linalg.det(linear + across)) ** (1 / fixed.ndim))
        if not scale > _SMALLEST_SCALE:
            raise InputError("that would flatten the moving image", "moving")
        # The normal outweighs the rest, so that a mirrored plane is never turned over.
        left, _, right = np.linalg.svd(linear / scale + across / _SMALLEST_SCALE)
        turn = left * [1, 1, np.linalg.det(left @ right)] @ right
        stretch = turn.T @ (linear / scale + across)
        shift = apply_affine(matrix, fixed.centre) - fixed.centre
        return Nudge(
            _rounded(shift, 2 - int(np.floor(np.log10(fixed.voxel_size)))),
            _rounded(Rotation.from_matrix(turn).as_rotvec(degrees=True), 2),
            round(scale, 4),
            _rounded(stretch.ravel(), 5),
        )


def _across(grid: Grid) -> np.ndarray:
    return np.outer(grid.normal, grid.normal) if grid.ndim == 2 else np.zeros((3, 3))


def _rounded(values: np.ndarray, digits: int) -> tuple[float, ...]:
    return tuple((values.round(digits) + 0.0).tolist())


@dataclass(frozen=True)
class Job(Generic[T]):
    """The things may be layers or numbers in a file; the methods need volumes and shapes.

    Either side of a pair may still be missing.
    `labels`, `truth` (points that are known to match) and a shape without a partner only follow
    the run. `landmark_start` is empty, or a kind of `landmark_start`; it goes before `init`.
    While `is_placing`, landmarks pair by row, those with no partner yet wait for one, and the rows
    in `landmarks_off` are not used. Otherwise `paired` decides.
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
    landmarks_off: tuple[int, ...] = ()
    is_placing: bool = False
    init: Transform | None = None
    nudge: Nudge = Nudge()
    is_oriented: bool = True
    """Whether the fixed side came with a header that tells left from right."""
    carried: Volume | None = None
    """The moving image with all its channels, where only some of them are matched."""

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

    def starting_at(self, transform: Transform) -> Job[T]:
        return replace(self, init=transform, landmark_start="", nudge=Nudge())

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
        from gpureg.run.outlines import against_image

        def of(pair: Pair[Any]) -> Inputs:
            return inputs_of(replace(job, main=pair), sources)

        return against_image(main, of, lambda inputs: start_of(job, inputs))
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
        sources=sources or {}, carried=job.carried,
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
    """The pairs of landmarks that are in use, if there are any."""
    try:
        return _paired_landmarks(job).sides
    except InputError:
        return None


def is_same_item(first: Volume | Shape, second: Volume | Shape) -> bool:
    if isinstance(first, Volume) and isinstance(second, Volume):
        if first.grid != second.grid or first.name != second.name:
            return False
        same_memory = first.data.__array_interface__ == second.data.__array_interface__
        return same_memory or np.array_equal(first.data, second.data)
    if isinstance(first, Volume) or type(first) is not type(second):
        return False
    # A layer that is scaled gives its points back a rounding away.
    here, there = first.vertices, second.vertices
    if here.shape != there.shape or not np.allclose(here, there, rtol=1e-12, atol=1e-12):
        return False
    others = vars(first).keys() - {"vertices", "header"}
    return all(np.array_equal(getattr(first, key), getattr(second, key)) for key in others)


def _paired_landmarks(job: Job[Any]) -> Pair[Points]:
    counts = [0 if points is None else len(points.vertices) for points in job.landmarks.sides]
    if not min(counts):
        message = "landmarks come in pairs, but there are {} fixed and {} moving"
        raise InputError(message.format(*counts), "landmarks")
    if not job.is_placing:
        return Pair(*paired(*cast("Pair[Points]", job.landmarks).sides), job.landmarks.weight)
    rows = [row for row in range(min(counts)) if row not in job.landmarks_off]
    if not rows:
        raise InputError("every pair of landmarks is switched off", "landmarks")
    fixed, moving = (_rows_of(cast("Points", points), rows) for points in job.landmarks.sides)
    return Pair(fixed, moving, job.landmarks.weight)


def _rows_of(points: Points, rows: list[int]) -> Points:
    if len(rows) == len(points.vertices):
        return points
    labels = points.labels and tuple(points.labels[row] for row in rows)
    return replace(points, vertices=points.vertices[rows], labels=labels)
