"""`ffd`: the free-form deformation of Modat et al. (2010)."""

from collections.abc import Iterator
from functools import partial

from gpureg.methods.method import Controls, Memory, Method, Step, Workload
from gpureg.methods.settings import Settings, parameter
from gpureg.methods.splines import settings as shared
from gpureg.methods.splines.control_points import (
    add_penalties,
    spacing_for,
    spline_levels,
    spline_memory,
)
from gpureg.methods.splines.unfolding import without_folds
from gpureg.optimise.conjugate_gradient import ConjugateAscent
from gpureg.problem.levels import Level, level_costs
from gpureg.problem.problem import Problem
from gpureg.problem.pyramid import PyramidMode
from gpureg.problem.region import find_region
from gpureg.terms.metrics.tiled_information import NormalisedInformation
from gpureg.terms.metrics.tiles import Tiles
from gpureg.terms.models import SplineModel
from gpureg.terms.spline_images import SplineImageTerm
from gpureg.terms.term import Objective

_BRAIN_SPACING = 5.0  # mm
# At a weight of 1, a landmark outweighs the image round a control point.
_LANDMARK_SCALE = 2.0


class FfdSettings(Settings):
    spacing: float = shared.spacing()
    iterations: tuple[int, ...] = parameter(
        (60, 60, 35),
        "The most iterations on each level. The last level is the full resolution.",
        low=0, high=10_000, live=True,
    )  # fmt: skip
    bending_weight: float = parameter(
        0.04, "The share of the objective that is bending energy. Larger is stiffer.",
        low=0, high=0.999, live=True,
    )  # fmt: skip
    no_folding: bool = shared.no_folding()
    step: float = parameter(
        2.0, "The longest move of a control point in one iteration.",
        low=0.01, high=10, unit="voxels", live=True, advanced=True,
    )  # fmt: skip
    tolerance: float = parameter(
        0.002, "A level ends when its last iterations each add less than this share of its gain.",
        low=0, high=1, live=True, advanced=True,
    )  # fmt: skip
    cross_contrast_stiffening: float = shared.cross_contrast_stiffening()
    landmark_weight: float = shared.landmark_weight()
    bins: int = parameter(
        24, "The most histogram bins for each image.", low=8, high=96, advanced=True
    )
    tile_size: int = shared.tile_size()
    pyramid: PyramidMode = shared.pyramid()


def ffd(problem: Problem, controls: Controls[FfdSettings]) -> Iterator[Step]:
    for level, model in spline_levels(problem, controls, "ffd", _BRAIN_SPACING):
        steps = _ascend(problem, controls, level, model)
        yield from without_folds(steps, problem, controls, model.map)


def _ascend(
    problem: Problem, controls: Controls[FfdSettings], level: Level, model: SplineModel
) -> Iterator[Step]:
    objective, images = objective_of(problem, controls, level, model)
    objective.measure()
    ascent = ConjugateAscent(objective, level.grid.voxel_size)
    costs, whole = level_costs(problem, len(controls.schedule)), problem.corrected_by(model.map)
    for iteration in controls.iterations(level.index):
        settings = controls.current()
        for image in images:
            image.reweigh()
        ascent.advance(settings.step)
        done = controls.fraction_done(level.index, iteration, costs)
        label, figures = NormalisedInformation.label, {"objective": float(objective.value)}
        yield Step(level.index, iteration, label, images[0].similarity, done, whole, figures)
        if ascent.has_converged(settings.tolerance) and controls.current() == settings:
            return


def objective_of(
    problem: Problem, controls: Controls[FfdSettings], level: Level, model: SplineModel
) -> tuple[Objective[SplineModel], list[SplineImageTerm]]:
    """`(1 - alpha) NMI - alpha P`, less the landmarks' energy; and its image terms."""
    now, objective, images = controls.current, Objective(model), []
    tiles = Tiles(problem, now().tile_size, controls.halvings(level.index))
    regions = [find_region(problem, level, model.map, index) for index in range(len(level.pairs))]
    for pair, region in zip(level.pairs, regions, strict=True):
        metric = controls.metric_for_points(pair.metric, "mi")
        images.append(SplineImageTerm(problem, pair, region, model, tiles, now().bins, metric))
        objective.add(images[-1], partial(lambda w: w * (1 - now().bending_weight), pair.share))
    add_penalties(
        objective, problem, controls, level, regions[0],
        bending=lambda: now().bending_weight,
        landmarks=lambda: (1 - now().bending_weight) * _LANDMARK_SCALE * now().landmark_weight,
    )  # fmt: skip
    return objective, images


def _memory(settings: FfdSettings, load: Workload) -> Memory:
    spacing = spacing_for(load.region, settings.spacing, _BRAIN_SPACING)
    return spline_memory(load, spacing, per_voxel=64, per_node=96, unfolds=settings.no_folding)


FFD = Method(
    "A B-spline free-form deformation on normalised mutual information.",
    FfdSettings,
    ffd,
    reads=frozenset({"images", "channels", "landmarks"}),
    memory=_memory,
    cost=8,
)
