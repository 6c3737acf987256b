"""Where a pair lies: the cheap start first, and dearer ones while the images support none."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from gpureg.backends import Backend
from gpureg.errors import InputError
from gpureg.methods.catalogue import find_method
from gpureg.methods.method import Controls
from gpureg.methods.pose import find_pose
from gpureg.methods.starts.tilts import best_start, stretched
from gpureg.problem.background import foreground_size, without_background
from gpureg.problem.inputs import Inputs, Pair
from gpureg.problem.problem import Problem
from gpureg.run.preset import Stage
from gpureg.run.preset_files import load_preset
from gpureg.terms.support import SURE, Support, support_of
from gpureg.transforms.affine import Affine
from gpureg.transforms.base import SpatialMap
from gpureg.transforms.chain import chain

Way = Literal["given", "nearby", "speckle", "search"]

# Of two footings with about the same support, the cheaper one is kept.
_CLEAR_GAIN = 0.05
# Two adults' brains differ by less.
_MUCH_LARGER = 1.5
# A brain that lies back to front has a support of 0.65.
_ENOUGH = 0.8
# Under this, even the less likely ways are worth their time.
_LOST = 0.35


@dataclass(frozen=True, eq=False)
class Footing:
    """The `correction` that was found in some `way`, with some `background` ignored.

    A search began with the rigid `pose`.
    """

    way: Way
    background: str
    problem: Problem
    correction: SpatialMap
    support: Support
    pose: np.ndarray | None = None

    @classmethod
    def of(cls, way: Way, background: str, problem: Problem, correction: SpatialMap) -> "Footing":
        support = support_of(problem, chain(correction, problem.start))
        return cls(way, background, problem, correction, support)

    @property
    def whole(self) -> SpatialMap:
        return chain(self.correction, self.problem.start)

    @property
    def merit(self) -> float:
        return 0.0 if self.support.is_scant else self.support.merit


class Survey:
    """`between` is called between the steps of the work, and may raise to end it."""

    def __init__(
        self,
        inputs: Inputs,
        start: SpatialMap,
        is_first: bool,
        backend: Backend,
        seed: int,
        between: Callable[[], None],
    ) -> None:
        self._inputs, self._between = inputs, between
        self._problem_of = lambda inputs: Problem.of(inputs, start, is_first, backend, seed)

    def best_footing(self) -> Footing:
        readings = [plain := self._cheapest("neither", self._problem_of(self._inputs))]
        smaller, larger = sorted(plain.problem.prepared[0].sides, key=foreground_size)
        is_part = foreground_size(larger) > _MUCH_LARGER * foreground_size(smaller)
        if smaller.background is not None and (is_part or plain.merit < SURE):
            masked = without_background(self._inputs, "smaller")
            readings += _unless_refused(lambda: self._cheapest("smaller", self._problem_of(masked)))
        best = _best(readings, _CLEAR_GAIN if is_part else 3 * _CLEAR_GAIN)
        if not plain.problem.is_first:
            return best
        if best.merit < _LOST and best.support.grid.ndim == 3:
            best = _best([best, *_unless_refused(lambda: self._through_speckle(readings[-1]))])
        for reading in readings[-1:] if best.way == "speckle" else readings:
            if best.merit < (_ENOUGH if reading is plain or is_part else _LOST):
                best = _best([best, *self._searched(reading)])
        return best

    def _searched(self, reading: Footing) -> list[Footing]:
        pose = find_pose(reading.problem, self._between).matrix
        if np.array_equal(pose, np.eye(4)):
            return []
        fitted = stretched(reading.problem, pose)
        found = (
            Footing.of("search", reading.background, reading.problem, correction)
            for correction in (Affine(pose), fitted)
        )
        return [replace(_best([*found], 0), pose=pose)]

    def _cheapest(self, background: str, problem: Problem) -> Footing:
        self._between()
        if not problem.is_first:
            return Footing.of("given", background, problem, Affine())
        matrix, support = best_start(problem, "affine", True, np.random.default_rng(problem.seed))
        assert support is not None
        return Footing("nearby", background, problem, Affine(matrix), support)

    def _through_speckle(self, reading: Footing) -> Footing:
        """Mutual information leads away from good headers where one image is ultrasound."""
        self._between()
        correction = rehearsed(load_preset("ultrasound").stages[0], reading.problem)
        return Footing.of("speckle", reading.background, reading.problem, correction)


def rehearsed(stage: Stage, problem: Problem) -> SpatialMap:
    """The correction that a stage comes to, unwatched."""
    near = replace(problem, origins=Pair(np.zeros(3), np.zeros(3)))
    *_, last = find_method(stage.method).run(near, Controls(stage.settings))
    return chain(last.map, problem.start.inverse())


def _best(footings: list[Footing], gain: float = _CLEAR_GAIN) -> Footing:
    best = footings[0]
    for footing in footings[1:]:
        if footing.merit > best.merit + gain:
            best = footing
    return best


def _unless_refused(find: Callable[[], Footing]) -> list[Footing]:
    """A reading may leave nothing to match, as the inside of a binary mask does."""
    try:
        return [find()]
    except InputError:
        return []
