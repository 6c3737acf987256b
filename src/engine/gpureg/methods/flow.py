"""`flow`: a greedy diffeomorphic flow, the default deformable stage."""

from collections.abc import Iterator
from typing import Literal

from gpureg.backends import Array
from gpureg.methods.deformation import Deformation
from gpureg.methods.levels import Level, level_costs, pyramid
from gpureg.methods.method import Controls, Method, Step
from gpureg.methods.problem import Problem
from gpureg.methods.settings import Settings, parameter
from gpureg.metrics.choice import make_metric

# The running mean of each voxel's squared force forgets at this rate.
_DECAY = 0.9
_FINAL_STEP_SHARE = 0.4


class FlowSettings(Settings):
    metric: Literal["local-correlation", "squared-difference", "mi"] = parameter(
        "local-correlation",
        "What to match. Local correlation suits most pairs; mi suits different modalities.",
    )
    iterations: tuple[int, ...] = parameter(
        (100, 50, 10),
        "Iterations on each level. The last is the full resolution; each before it halves that.",
        low=0, high=10_000, live=True,
    )  # fmt: skip
    step: float = parameter(
        0.5, "The longest move in one iteration. It falls to 40% of this over a level.",
        low=0.01, high=1, unit="voxels", live=True,
    )  # fmt: skip
    fluid_sigma: float = parameter(
        1.2, "Smoothing of each update. Larger moves wider regions together.",
        low=0, high=10, unit="voxels", live=True,
    )  # fmt: skip
    elastic_sigma: float = parameter(
        0.5, "Smoothing of the whole field after each update. Larger is stiffer.",
        low=0, high=5, unit="voxels", live=True,
    )  # fmt: skip
    radius: int = parameter(
        2, "Half the width of the box for local correlation.",
        low=1, high=8, unit="voxels", advanced=True,
    )  # fmt: skip
    bins: int = parameter(32, "Histogram bins for mi.", low=8, high=96, advanced=True)


def flow(problem: Problem, controls: Controls[FlowSettings]) -> Iterator[Step]:
    level_count = len(controls.current().iterations)
    costs, deformation = level_costs(problem, level_count), None
    for level in pyramid(problem, level_count):
        if not controls.current().iterations[level.index]:
            continue
        deformation = Deformation(problem.backend, level.grid, deformation)
        force = _Force(problem, level, controls.current())
        for iteration in controls.iterations(level.index):
            settings = controls.current()
            similarity = force.compute(deformation.field, out=deformation.update)
            deformation.smooth_update(settings.fluid_sigma / level.side_lengths)
            force.limit(deformation.update, _step_length(settings, level, iteration))
            deformation.advance(settings.elastic_sigma / level.side_lengths)
            done = controls.fraction_done(level.index, iteration, costs)
            whole = problem.corrected_by(deformation.map)
            yield Step(level.index, iteration, force.metric.label, similarity, done, whole)


def _step_length(settings: FlowSettings, level: Level, iteration: int) -> float:
    progress = iteration / max(settings.iterations[level.index] - 1, 1)
    return settings.step * (1 - (1 - _FINAL_STEP_SHARE) * progress)


class _Force:
    """The direction in which each voxel should move to raise the similarity."""

    def __init__(self, problem: Problem, level: Level, settings: FlowSettings) -> None:
        self._kernels, self._level, backend = problem.backend.fields, level, problem.backend
        self.metric = make_metric(
            settings.metric, backend, level.fixed.values, bins=settings.bins, radius=settings.radius
        )
        self._warped, self._slope = backend.empty(level.grid.shape), backend.empty(level.grid.shape)
        self._power = backend.zeros(level.grid.shape)

    def compute(self, field: Array, out: Array) -> float:
        """Write the force, and return the similarity."""
        level = self._level
        warped, weight = level.warp(field, self._warped), level.weight(field)
        similarity = self.metric.evaluate(warped, weight, self._slope)
        self._kernels.image_force(warped, self._slope, level.side_lengths**-2, out)
        return similarity

    def limit(self, force: Array, step: float) -> None:
        """Let weak edges move as fast as strong ones, and none by more than `step`."""
        lengths = self._level.side_lengths
        self._kernels.normalise(force, self._power, lengths, _DECAY, self.metric.faint_force, step)


FLOW = Method("A fast deformable flow that never folds. Start here.", FlowSettings, flow, cost=5)
