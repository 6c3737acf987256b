"""Undoing the stages that left a pair worse than they found it."""

from collections.abc import Sequence
from dataclasses import replace

from gpureg.backends import Backend
from gpureg.problem.inputs import Inputs
from gpureg.problem.problem import Problem
from gpureg.run.auto.recipes import Choice
from gpureg.run.preset import Preset, Stage
from gpureg.terms.support import support_of
from gpureg.transforms.base import SpatialMap

_CLEAR_LOSS = 0.1


def without_harm(
    inputs: Inputs, preset: Preset, ends: Sequence[SpatialMap], backend: Backend
) -> tuple[SpatialMap, Choice] | None:
    """`ends` are the start and then the map after each stage. `None` if all may stay."""
    problems = (Problem.of(inputs, end, False, backend, 0) for end in ends)
    supports = [support_of(problem, problem.start) for problem in problems]
    shares = [support.merit for support in supports]
    if not any(support.weight.any() for support in supports):
        return None
    kept = max(n for n, share in enumerate(shares) if share >= max(shares) - _CLEAR_LOSS)
    if all(support.is_chance for support in supports):
        kept, line = 0, "Nothing supports any pose, so the images are left where they lay."
    elif kept == len(preset.stages):
        return None
    else:
        undone = " and ".join(stage.method for stage in preset.stages[kept:])
        line = f"The support fell from {shares[kept]:.0%} to {shares[-1]:.0%}, so {undone} "
        line += "was undone." if kept + 1 == len(preset.stages) else "were undone."
    stages = preset.stages[:kept] or (Stage.create("pose", {"search": False}),)
    return ends[kept], Choice(replace(preset, stages=stages), (line,))
