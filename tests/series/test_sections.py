import numpy as np
import pytest

import gpureg
from series.films import errors, grid_of, jitter, motion, scene

GRID, COUNT = grid_of((100, 100, 1)), 14
STACK = gpureg.Grid((100, 100, COUNT), GRID.affine)


def section(index, matrix, slant=0.0):
    """The tissue changes slowly with depth, and leans by `slant` a section."""
    back = np.linalg.inv(matrix)
    points = GRID.points() @ back[:3, :3].T + back[:3, 3] - (slant * (index - COUNT / 2), 0, 0)
    return scene(points, size=30) + 0.3 * scene(np.add(points, (0, 0, index)), seed=4, size=35)


def stack(matrices, slant=0.0):
    slices = [section(index, matrix, slant) for index, matrix in enumerate(matrices)]
    return gpureg.Volume(np.concatenate(slices, axis=2).astype(np.float32), STACK)


def test_torn_and_missing_sections_are_bypassed_and_listed():
    truth = jitter(COUNT, 6, 170)
    cut = stack(truth)
    cut.data[:, :, 3] = 0
    cut.data[:55, :, 9] = np.roll(cut.data[:55, :, 9], 9, axis=1)
    result = gpureg.register_series(cut, sections=True)
    assert {f.index: f.verdict for f in result.flagged} == {3: "failed", 9: "doubtful"}
    assert "bypassed" in result.frames[9].reason
    # The tissue's change with depth passes for a little motion, in a whole stack too.
    whole = errors(gpureg.register_series(stack(truth), sections=True), truth, relative=True)
    assert np.delete(errors(result, truth, relative=True), (3, 9)).max() < whole.max() + 0.1 < 0.6
    aligned = result.aligned
    assert aligned.grid == STACK
    assert np.corrcoef(*(aligned.data[25:75, 25:75, z].ravel() for z in (8, 10)))[0, 1] > 0.9


@pytest.mark.parametrize("contrast", [1, -1])
def test_a_reference_keeps_a_real_slant(contrast):
    truth = [motion((1, 2, 0), (0, 0, 3)) @ matrix for matrix in jitter(COUNT, 4, 10)]
    whole = stack([np.eye(4)] * COUNT, slant=0.6)
    reference = whole.with_data(whole.data if contrast > 0 else 1000 - whole.data)
    cut = stack(truth, slant=0.6)
    assert errors(gpureg.register_series(cut, sections=True), truth, relative=True).max() > 3
    assert (
        errors(gpureg.register_series(cut, sections=True, reference=reference), truth).max() < 0.4
    )
