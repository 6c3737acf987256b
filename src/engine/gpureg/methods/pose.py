"""`pose`: a global start. Every shift is tried for each rotation, and in 2D for its mirror."""

from collections.abc import Callable, Generator, Iterator
from itertools import count, islice, permutations, product, takewhile
from typing import Any, cast

import numpy as np

from gpureg.errors import warn
from gpureg.geometry import Grid
from gpureg.geometry.affines import about, apply_affine, compose_affine, rotation
from gpureg.methods.method import Controls, Memory, Method, Step, Workload
from gpureg.methods.settings import Settings, parameter
from gpureg.methods.starts.shifts import Pose, ShiftSearch
from gpureg.methods.starts.tilts import refined
from gpureg.problem.problem import Problem
from gpureg.terms.models import free_axes
from gpureg.terms.support import support_of
from gpureg.transforms.affine import Affine
from gpureg.transforms.chain import chain

_ACROSS = {2: 96, 3: 24}
_TURNS_A_STEP = 10
_DISTINCT = np.radians(25)
# Multiples of these fill the unit interval, and the unit cube, most evenly (Roberts 2018).
_GOLDEN, _SPREAD_IN_3D = (5**0.5 - 1) / 2, 1.2207440846 ** -np.arange(1.0, 4)
# The best of all poses between two images of noise has a significance of about 2.
_BY_CHANCE = 3.0
# The headers' pose wins unless another has this much more support.
_CLEAR_GAIN = 0.05
# Two people's brains fit about as well mirrored, and that would swap left and right.
_FOR_A_MIRROR = 0.75
_LEAST_SUPPORT = 0.17


class PoseSettings(Settings):
    search: bool = parameter(True, "Search for the pose. If not, `turn` and `shift` give it.")
    iterations: int = parameter(
        20, "Tens of rotations to try. More are closer together.",
        low=0, high=1000, live=True,
    )  # fmt: skip
    mirror: bool = parameter(True, "Try mirrored poses too, in 2D. A volume is never mirrored.")
    finalists: int = parameter(
        4, "The best poses that are refined and compared with the headers' pose.",
        low=1, high=30, live=True,
    )  # fmt: skip
    detail: float = parameter(
        1.0, "Larger searches on finer voxels: slower, and surer for fine texture.",
        low=0.5, high=4, advanced=True,
    )  # fmt: skip
    turn: tuple[float, ...] = parameter(
        (0.0, 0.0, 0.0), "With no search: the RAS axis of the rotation, as long as its angle.",
        low=-360, high=360, unit="degrees", length=3, advanced=True,
    )  # fmt: skip
    shift: tuple[float, ...] = parameter(
        (0.0, 0.0, 0.0), "With no search: how far the fixed image's centre moves, in RAS.",
        low=-1e12, high=1e12, unit="mm", length=3, advanced=True,
    )  # fmt: skip
    mirrored: bool = parameter(False, "With no search: mirror the image first.", advanced=True)


def pose(problem: Problem, controls: Controls[PoseSettings]) -> Iterator[Step]:
    settings, grid = controls.current(), problem.inputs.grids.fixed.canonical()
    if settings.search:
        found = yield from _search(problem, controls)
        values = values_of(found.matrix, grid)
        controls.decide("This pose had the most support.", **values)
    else:
        found = Pose(0.0, _matrix_of(settings, grid))
    if np.linalg.det(found.matrix) < 0:
        warn("the moving image fits best mirrored, so it was mirrored: check that it was flipped")
    whole = problem.corrected_by(Affine(found.matrix))
    yield Step(int(settings.search), 0, "significance", found.significance, 1.0, whole)


def find_pose(problem: Problem, between: Callable[[], None] = lambda: None) -> Pose:
    """With the default settings, once for a pair. `between` is called between the iterations."""
    fixed, moving = problem.prepared[0].sides
    key = "pose", moving, problem.seed, problem.to_moving.tobytes()
    steps = _search(problem, Controls(PoseSettings()))
    while key not in fixed.findings:
        try:
            next(steps)
        except StopIteration as end:
            fixed.findings[key] = end.value
        between()
    return cast(Pose, fixed.findings[key])


def _search(problem: Problem, controls: Controls[PoseSettings]) -> Generator[Step, None, Pose]:
    settings, grid = controls.current(), problem.prepared[0].fixed.grid
    search = ShiftSearch(problem, round(_ACROSS[grid.ndim] * settings.detail), turning=True)
    poses, turns = [search.best_with(np.eye(3))], _turns(grid, settings.mirror)
    for iteration in takewhile(lambda done: done < controls.current().iterations, count()):
        poses += [search.best_with(turn) for turn in islice(turns, _TURNS_A_STEP)]
        best = max(poses, key=_significance)
        done, whole = (
            min((iteration + 1) / max(controls.current().iterations, 1), 1),
            problem.corrected_by(Affine(best.matrix)),
        )
        yield Step(0, iteration, "significance", best.significance, 0.8 * done, whole)
    poses = [each for each in poses if each.significance > _BY_CHANCE]
    if not (finalists := _distinct(poses, controls.current().finalists)):
        return Pose(0.0, np.eye(4))
    if grid.ndim == 3:
        finalists = [_best_near(search, each) for each in finalists]
    finalists.insert(0, Pose(0.0, np.eye(4)))
    matrices = [each.matrix for each in finalists]
    matrices = refined(problem, "rigid", matrices, search.voxel_size / 2, problem.seed)
    shares = [support_of(problem, chain(Affine(m), problem.start)).merit for m in matrices]
    shares = [
        s * _FOR_A_MIRROR ** (np.linalg.det(m) < 0) for s, m in zip(shares, matrices, strict=True)
    ]
    shares[0] += _CLEAR_GAIN
    winner = int(np.argmax(shares))
    if shares[winner] < max(support_of(problem, problem.start).merit, _LEAST_SUPPORT):
        return finalists[0]
    return finalists[winner]._replace(matrix=matrices[winner])


def _turns(grid: Grid, mirror: bool) -> Iterator[np.ndarray]:
    """Rotations without end, spread evenly wherever they are cut off."""
    if grid.ndim == 2:
        for index in count(1):
            turn = rotation(grid.normal * 2 * np.pi * (index * _GOLDEN % 1))
            yield from (turn, turn @ _mirror(grid)) if mirror else (turn,)
    # Quarter turns first: they are what a wrong header gives. Then Shoemake's uniform rotations.
    for order, signs in product(permutations(range(3)), product((1, -1), repeat=3)):
        if np.linalg.det(turn := np.eye(3)[:, order] * signs) > 0:
            yield turn
    for index in count(1):
        share, first, second = index * _SPREAD_IN_3D % 1 * (1, 2 * np.pi, 2 * np.pi)
        near, far = np.sqrt(1 - share), np.sqrt(share)
        axis = np.array([near * np.sin(first), near * np.cos(first), far * np.sin(second)])
        yield rotation(2 * np.arccos(far * np.cos(second)) * axis / np.linalg.norm(axis))


def _best_near(search: ShiftSearch, start: Pose) -> Pose:
    """The rotations of the wide search are too far apart for a fit to close the gap."""
    for angle in np.radians([14, 7]):
        nudges = (rotation(sign * angle * axis) for axis in np.eye(3) for sign in (1, -1))
        for nudge in nudges:
            start = max(start, search.best_with(nudge @ start.matrix[:3, :3]), key=_significance)
    return start


def _distinct(poses: list[Pose], most: int) -> list[Pose]:
    chosen: list[Pose] = []
    for each in sorted(poses, key=_significance, reverse=True):
        between = (each.matrix[:3, :3] @ other.matrix[:3, :3].T for other in chosen)
        if all(np.trace(turn) < 1 + 2 * np.cos(_DISTINCT) for turn in between):
            chosen.append(each)
        if len(chosen) == most:
            break
    return chosen


def _significance(each: Pose) -> float:
    return each.significance


def _mirror(grid: Grid) -> np.ndarray:
    across = free_axes(grid)[0][0]
    return np.eye(3) - 2 * np.outer(across, across)


def values_of(matrix: np.ndarray, grid: Grid) -> dict[str, Any]:
    """The parameters that give a rigid correction, perhaps mirrored, with no search."""
    from scipy.spatial.transform import Rotation

    mirrored = bool(np.linalg.det(matrix) < 0)
    turn = Rotation.from_matrix(matrix[:3, :3] @ _mirror(grid) if mirrored else matrix[:3, :3])
    shift = apply_affine(matrix, grid.centre) - grid.centre
    degrees = np.degrees(turn.as_rotvec())
    return {"turn": tuple(degrees.tolist()), "shift": tuple(shift.tolist()), "mirrored": mirrored}


def _matrix_of(settings: PoseSettings, grid: Grid) -> np.ndarray:
    turn = rotation(np.radians(settings.turn)) @ (_mirror(grid) if settings.mirrored else np.eye(3))
    return compose_affine(offset=settings.shift) @ about(grid.centre, turn)


def _memory(settings: PoseSettings, load: Workload) -> Memory:
    """The pyramids; and the spectra and a support's costs, which hardly depend on the images."""
    return Memory(6 * load.region.size + 50e6 * settings.detail**3 * settings.search)


POSE = Method(
    "Finds any rotation and shift, across contrasts and for partial views.",
    PoseSettings,
    pose,
    reads=frozenset({"images"}),
    memory=_memory,
    is_linear=lambda _: True,
    cost=3,
)
