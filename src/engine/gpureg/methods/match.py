"""`match`: a discrete search on self-similarity descriptors, for large motion in any contrast."""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import Literal

import numpy as np

from gpureg.backends import Array, Backend
from gpureg.errors import InputError
from gpureg.geometry import Grid
from gpureg.geometry.affines import compose_affine
from gpureg.methods.deformation import unfold
from gpureg.methods.method import Controls, Memory, Method, Step, Workload
from gpureg.methods.settings import Settings, parameter
from gpureg.problem.problem import Problem
from gpureg.problem.views import cubic_grid, paired_views, shared_grid
from gpureg.terms.descriptors import CostVolume, Descriptors
from gpureg.transforms.affine import Affine
from gpureg.transforms.base import SpatialMap
from gpureg.transforms.chain import chain
from gpureg.transforms.field import DenseField
from gpureg.transforms.landmarks import landmark_start

_COUPLINGS = np.array([0.0001, 0.003, 0.01, 0.03, 0.1, 0.3, 1]) / 12
_CONSISTENCY_ROUNDS = 8
_TRIMMING_ROUNDS = 15
_FLAT = 0.1  # of the cells' mean strength
_COARSENING = 1.6
_MOST_COSTS = 1 << 26
# A later stage squeezes further, so this one leaves it room.
_MIN_JACOBIAN = 0.15


class MatchSettings(Settings):
    transform: Literal["dense", "translation", "rigid", "similarity", "affine"] = parameter(
        "dense", "A shift for each cell, or one matrix that is fitted robustly to those shifts."
    )
    iterations: tuple[int, ...] = parameter(
        (1, 1), "Searches on each level. Each level before the last has cells 1.6 times as large.",
        low=0, high=100, live=True,
    )  # fmt: skip
    cells: int = parameter(
        48, "Cells along the longest side on the last level. More follow finer motion.",
        low=6, high=400, live=True,
    )  # fmt: skip
    reach: int = parameter(
        4, "The longest shift that is tried along each axis.",
        low=1, high=30, unit="cells", live=True,
    )  # fmt: skip
    smoothing: float = parameter(
        0.85, "Smoothing of the shifts. Larger is stiffer.",
        low=0.3, high=10, unit="cells", live=True,
    )  # fmt: skip
    cost_sigma: float = parameter(
        1.15, "The region that is matched as a whole. Raise it for noisy images.",
        low=0, high=4.9, unit="cells", live=True,
    )  # fmt: skip
    cell_size: int = parameter(
        3, "The side of a cell. Larger describes finer detail, and takes longer.",
        low=1, high=8, unit="voxels", live=True, advanced=True,
    )  # fmt: skip
    patch: int = parameter(
        1, "The distance between the patches that a descriptor compares. Raise it for speckle.",
        low=1, high=5, unit="voxels", live=True, advanced=True,
    )  # fmt: skip
    keep: float = parameter(
        0.5, "The share of the cells that a matrix is fitted to: those that agree with it best.",
        low=0.1, high=1, live=True, advanced=True,
    )  # fmt: skip


def match(problem: Problem, controls: Controls[MatchSettings]) -> Iterator[Step]:
    correction: SpatialMap = Affine()
    for level in range(len(controls.schedule)):
        for iteration in controls.iterations(level):
            settings, whole = controls.current(), chain(correction, problem.start)
            fixed, moving = _described(problem, controls, level, whole)
            overlap = Backend.to_host(fixed.weight * moving.weight)
            if overlap.sum() < 1:
                raise problem.no_overlap()
            there, cost = _coupled_search(fixed, moving, settings)
            back, _ = _coupled_search(moving, fixed, settings)
            shifts = _made_consistent(problem.backend, there, back)
            if settings.transform == "dense":
                unfold(problem.backend, shifts, _MIN_JACOBIAN)
                step: SpatialMap = DenseField(fixed.grid, shifts)
            else:
                telling = _where_not_flat(overlap, Backend.to_host(fixed.strength))
                step = _trimmed_fit(fixed.grid, Backend.to_host(shifts), telling, settings)
            correction = chain(step, correction)
            done = controls.fraction_done(level, iteration, [1.0] * len(controls.schedule))
            similarity = -float((Backend.to_host(cost) * overlap).sum() / overlap.sum())
            whole = problem.corrected_by(correction)
            yield Step(level, iteration, "−descriptor distance", similarity, done, whole)


def _described(
    problem: Problem, controls: Controls[MatchSettings], level: int, whole: SpatialMap
) -> list[Descriptors]:
    """Both images in fixed space, on as many cells as were asked for and as memory allows."""
    settings, backend, linear = controls.current(), problem.backend, Affine(whole.affine_part())
    asked = cells = settings.cells / _COARSENING ** controls.halvings(level)
    # One matrix must see what lies round a small view; a dense field stays within the images.
    margin = 0 if settings.transform == "dense" else settings.reach / cells
    while True:
        grid = shared_grid(problem, linear, cells * settings.cell_size, margin)
        if _cost_count(grid, cells, settings) <= _MOST_COSTS or cells < 6:
            break
        cells *= 0.9
    if cells < asked:
        controls.decide("The cells are larger, to bound the memory.", level, cells=round(cells))
    views = paired_views(problem, grid, whole.on(backend).positions(grid, backend))
    return [
        Descriptors.of(v, _cell_size(grid, cells, settings), settings.patch, 0.8 * settings.patch)
        for v in views
    ]


def _coupled_search(
    fixed: Descriptors, moving: Descriptors, settings: MatchSettings
) -> tuple[Array, Array]:
    """Each cell takes its best shift, drawn ever harder to its neighbours' (Heinrich 2014).

    Returns the shifts in cells, and what they cost.
    """
    backend = fixed.backend
    costs = CostVolume(fixed, moving, settings.reach, settings.cost_sigma)
    shifts = backend.zeros((3, *fixed.grid.shape))
    for coupling in _COUPLINGS.tolist():
        best = costs.best(shifts, coupling)
        backend.filters.gaussian(best[:3], settings.smoothing, shifts)
    return shifts, best[3]


def _made_consistent(backend: Backend, there: Array, back: Array) -> Array:
    """Each way round takes the mean of itself and the inverse of the other."""
    fields = [there, back]
    for _ in range(_CONSISTENCY_ROUNDS):
        means = [backend.empty(there.shape) for _ in fields]
        for own, other, mean in zip(fields, fields[::-1], means, strict=True):
            for axis in range(3):
                backend.sampling.warp(other[axis], np.eye(4), own, mean[axis])
            backend.vectors.combine(0.5, own, -0.5, mean, mean)
        fields = means
    return fields[0]


def _where_not_flat(overlap: np.ndarray, strength: np.ndarray) -> np.ndarray:
    """Cells of air all stay where they are, and would outvote the anatomy."""
    return overlap * (strength >= _FLAT * np.average(strength, weights=overlap))


def _trimmed_fit(
    grid: Grid, shifts: np.ndarray, overlap: np.ndarray, settings: MatchSettings
) -> SpatialMap:
    """Least trimmed squares, over the cells that both images show."""
    inside = overlap >= 0.5 * overlap.max()
    cells = np.argwhere(inside)
    sources, targets = grid.to_world(cells), grid.to_world(cells + shifts[:, inside].T)
    kept = np.arange(len(cells))
    for _ in range(_TRIMMING_ROUNDS):
        fitted = _fit(sources[kept], targets[kept], settings.transform, grid)
        gaps = ((fitted.map_points(sources) - targets) ** 2).sum(axis=1)
        kept = np.flatnonzero(gaps <= np.quantile(gaps, settings.keep))
    return fitted


def _fit(sources: np.ndarray, targets: np.ndarray, kind: str, grid: Grid) -> SpatialMap:
    """Cells that are too few or too flat to fix the kind of matrix still give a shift."""
    with suppress(InputError):
        if kind != "translation":
            return landmark_start(sources, targets, kind, (grid, grid)).map
    return Affine(compose_affine(offset=(targets - sources).mean(axis=0)))


def _cell_size(grid: Grid, cells: float, settings: MatchSettings) -> int:
    """An image with few voxels gets smaller cells, rather than fewer."""
    return min(max(round(max(grid.shape) / cells), 2), settings.cell_size)


def _cost_count(grid: Grid, across: float, settings: MatchSettings) -> int:
    cells = [-(-length // _cell_size(grid, across, settings)) for length in grid.shape]
    return math.prod(count * (2 * min(settings.reach, count - 1) + 1) for count in cells)


def _memory(settings: MatchSettings, load: Workload) -> Memory:
    margin = 0 if settings.transform == "dense" else settings.reach / settings.cells
    across = settings.cells * settings.cell_size
    grid = cubic_grid(load.region, load.region.corners(), across, margin)
    costs = 4 * min(_cost_count(grid, settings.cells, settings), _MOST_COSTS)
    searching, describing = costs + min(costs, 1 << 23), 96 * grid.size
    return Memory(max(searching + 8 * grid.size, describing) + 8 * load.region.size)


MATCH = Method(
    "Tries every shift of small cells: large motion, in any two contrasts.",
    MatchSettings,
    match,
    reads=frozenset({"images"}),
    memory=_memory,
    is_linear=lambda settings: settings.transform != "dense",
    cost=3,
)
