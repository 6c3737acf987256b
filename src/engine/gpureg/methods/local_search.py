"""`local-search`: mutual information with no derivatives (Han, Hibbard and Willcut, 2009)."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from gpureg.backends import Array
from gpureg.backends.scalars import Scalar
from gpureg.methods.deformation import Deformation
from gpureg.methods.method import Controls, Memory, Method, Step, Workload
from gpureg.methods.settings import Settings, parameter
from gpureg.problem.contrast import starting_contrast_difference
from gpureg.problem.levels import Level, extra_levels, level_costs, pyramid
from gpureg.problem.problem import Problem
from gpureg.problem.pyramid import PyramidMode
from gpureg.terms.metrics.mutual_information import MutualInformation
from gpureg.transforms.field import DenseField

# Mutual information has risen if it beats its best so far by this share.
_LEAST_RISE = 2e-4
_UNDOING = "No move gained anything on this level, so it was undone."
_STIFFENING = "The contrasts differ, so the search is stiffer, weighted, and by regions."
_SKIPPING = "The contrasts differ, so only the last two levels run."


class LocalSearchSettings(Settings):
    iterations: tuple[int, ...] = parameter(
        (30, 35, 12),
        "The most iterations on each level. The last is the full resolution; each before it "
        "halves that.",
        low=0, high=10_000, live=True,
    )  # fmt: skip
    step: float = parameter(
        0.49, "The longest move in one iteration. Under half a voxel, a move cannot fold.",
        low=0.01, high=0.49, unit="voxels", live=True,
    )  # fmt: skip
    fluid_sigma: float = parameter(
        1.0, "Smoothing of each update. Larger moves wider regions together.",
        low=0, high=30, unit="voxels", live=True,
    )  # fmt: skip
    elastic_sigma: float = parameter(
        0.7, "Smoothing of the whole field. Larger is stiffer.",
        low=0, high=5, unit="voxels", live=True,
    )  # fmt: skip
    patience: int = parameter(
        5, "A level ends after so many iterations in which mutual information has not risen.",
        low=1, high=10_000, live=True, advanced=True,
    )  # fmt: skip
    regions: int = parameter(
        1, "Regions along the longest side, each with its own histogram. More withstand shading.",
        low=1, high=16, live=True,
    )  # fmt: skip
    weighted: bool = parameter(
        False, "Count both searches by what they gain, so that noise has less say.", live=True
    )
    adapt: bool = parameter(
        True, "Across contrasts, search stiffly, by regions, and on the last two levels only.",
        advanced=True,
    )  # fmt: skip
    bins: int = parameter(32, "Histogram bins for each image.", low=8, high=64, advanced=True)
    pyramid: PyramidMode = parameter(
        "resample", "How coarse levels are made from the smoothed images.", advanced=True
    )


def local_search(problem: Problem, controls: Controls[LocalSearchSettings]) -> Iterator[Step]:
    problem = replace(problem, image_pairs=problem.image_pairs[:1])
    controls.add_levels(extra_levels(problem.grid))
    level_count = len(controls.schedule)
    costs, field = level_costs(problem, level_count), None
    unlike = controls.current().adapt and starting_contrast_difference(problem) > 0.5
    # On coarse levels, unlike contrasts blur into edges that are in different places.
    first = level_count - 2 if unlike and any(controls.schedule[-2:]) else 0
    if first > 0:
        skipping = (0,) * first + controls.schedule[first:]
        controls.decide(_SKIPPING, iterations=skipping)
    for level in pyramid(problem, level_count, controls.current().pyramid):
        if level.index < first or not controls.schedule[level.index]:
            continue
        deformation = Deformation(level, field)
        warped, rise, before = problem.backend.empty(level.grid.shape), _Rise(), field
        for iteration in controls.iterations(level.index):
            settings = _stiffened(controls) if unlike else controls.current()
            level.pairs[0].warp(deformation.field, warped)
            measured = _search(level, warped, deformation, settings)
            deformation.smooth_update(settings.fluid_sigma / level.side_lengths)
            # After the smoothing, so that a wide one does not slow the search to a crawl.
            problem.backend.search.rescale(deformation.update, settings.step)
            deformation.advance(settings.elastic_sigma / level.side_lengths)
            information, field = float(measured), deformation.map
            done = controls.fraction_done(level.index, iteration, costs)
            whole = problem.corrected_by(field)
            rise.note(information, controls.current())
            step = Step(level.index, iteration, MutualInformation.label, information, done, whole)
            yield step
            if rise.has_stopped(controls.current()):
                break
        if rise.is_in_vain:
            controls.decide(_UNDOING, level.index)
            field, whole = (
                before,
                problem.corrected_by(before or DenseField(level.grid, deformation.field * 0)),
            )
            yield replace(step, iteration=step.iteration + 1, map=whole)


def _stiffened(controls: Controls[LocalSearchSettings]) -> LocalSearchSettings:
    """Left loose, the search would reshape the tissues of unlike images to suit the histogram."""
    settings = controls.current()
    values: dict[str, Any] = {
        "fluid_sigma": 14 * settings.fluid_sigma,
        "step": 0.6 * settings.step,
        "regions": max(settings.regions, 12),
        "bins": max(settings.bins, 48),
        "weighted": True,
    }
    controls.decide(_STIFFENING, **values)
    return settings.model_copy(update=values)


def _search(
    level: Level, warped: Array, deformation: Deformation, settings: LocalSearchSettings
) -> Scalar:
    """Write each voxel's best move to the deformation's `update`; return the mutual information."""
    kernels, pair = deformation.backend.search, level.pairs[0]
    fixed, weight = pair.fixed.values, pair.weight(deformation.field)
    side = _region_side(fixed.shape, settings)
    counts = kernels.count_pairs(fixed, warped, weight, side, settings.bins)
    scores, information = kernels.pointwise_scores(counts)
    lengths = np.maximum(level.side_lengths, 1)
    kernels.best_moves(fixed, warped, scores, side, settings.weighted, lengths, deformation.update)
    if weight is not None:
        deformation.update[...] *= weight
    return information


def _region_side(shape: tuple[int, ...], settings: LocalSearchSettings) -> int:
    return -(-max(shape) // settings.regions)


class _Rise:
    """Counts the iterations since the last rise. Tuning starts it afresh: the goal has moved."""

    def __init__(self) -> None:
        self._settings: LocalSearchSettings | None = None
        self._best, self._idle, self._rises = 0.0, 0, 0

    def note(self, information: float, settings: LocalSearchSettings) -> None:
        self._idle += 1
        if settings != self._settings or information > self._best * (1 + _LEAST_RISE):
            self._settings, self._best, self._idle = settings, information, 0
            self._rises += 1

    @property
    def is_in_vain(self) -> bool:
        """Whether the level was best as it began. Where nothing is to be gained, noise leads."""
        return self._rises == 1 and self._idle > 1

    def has_stopped(self, settings: LocalSearchSettings) -> bool:
        return settings == self._settings and self._idle >= settings.patience


def _memory(settings: LocalSearchSettings, load: Workload) -> Memory:
    """Stiffening, which cannot be known beforehand, adds up to 90 MB of histograms."""
    shape, voxels = load.region.shape, load.region.size
    regions = math.prod(-(-length // _region_side(shape, settings)) for length in shape)
    return Memory(45 * voxels + 22 * regions * settings.bins**2, kept=12 * voxels)


LOCAL_SEARCH = Method(
    "Each voxel looks for its best match among its neighbours, by mutual information.",
    LocalSearchSettings,
    local_search,
    reads=frozenset({"images"}),
    memory=_memory,
    cost=8,
)
