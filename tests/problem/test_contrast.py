"""Telling how two images are related, and what `flow` and `local-search` make of it."""

import numpy as np
import pytest

import gpureg
import phantoms
from gpureg.backends import CPU
from gpureg.problem.contrast import likeness, starting_contrast_difference
from gpureg.problem.inputs import Inputs
from gpureg.problem.levels import level_at
from gpureg.problem.problem import Problem
from gpureg.transforms.affine import Affine

GRID = phantoms.centred_grid()
HEAD = gpureg.Volume(phantoms.head(GRID.points()), GRID)
STRANGER = HEAD.with_data(phantoms.head(GRID.points(), seed=1))
BRIGHTER = HEAD.with_data(3 * HEAD.data)


def inverted(values):
    return np.where(values > 40, 230 - values, values)


def problem(moving):
    return Problem.of(Inputs(HEAD, moving), Affine(), False, CPU, 0)


@pytest.mark.parametrize(
    ("moving", "expected"), [(BRIGHTER, 0), (HEAD.with_data(inverted(HEAD.data)), 1)]
)
def test_opposed_edges_mean_another_contrast(moving, expected):
    assert starting_contrast_difference(problem(moving)) == expected


@pytest.mark.parametrize(("moving", "expected"), [(BRIGHTER, 1), (STRANGER, 0)])
def test_only_the_same_anatomy_is_alike(moving, expected):
    level = level_at(problem(moving), GRID.voxel_size)
    assert likeness(level.pairs[0], CPU.zeros((3, *level.grid.shape))) == expected


@pytest.mark.parametrize("stage", ["flow", "local-search"])
def test_a_stage_is_stiffer_across_contrasts_unless_told_not_to_adapt(stage):
    fixed, moving = phantoms.pair(lambda points: phantoms.wave(points, 1), contrast=inverted)

    def roughness(adapt):
        result = gpureg.register(fixed, moving, stages=stage, settings={f"{stage}.adapt": adapt})
        return result.transform.jacobian().data[fixed.data > 50].std()

    assert roughness(adapt=True) < 0.7 * roughness(adapt=False)
