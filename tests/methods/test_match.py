"""`match`: large motion in any contrast, a robust matrix, no folds and bounded memory."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import gpureg
import phantoms
from gpureg import Volume
from gpureg.methods import match
from gpureg.terms.descriptors import CostVolume

SOLID, PLANE = phantoms.centred_grid((56, 60, 52), 1.4), phantoms.centred_grid((176, 176), 0.5)


def far(points):
    return phantoms.wave(points, 3.0) + np.array([6, -5, 0])


def matched(fixed, moving, **settings):
    settings = {f"match.{name}": value for name, value in settings.items()}
    return gpureg.register(fixed, moving, stages="match", settings=settings)


@pytest.mark.parametrize("grid", [SOLID, PLANE], ids=["3D", "2D"])
def test_it_follows_large_motion_across_contrasts(grid):
    fixed, moving = phantoms.pair(far, grid, contrast=lambda v: (200 - v) * np.clip(v / 40, 0, 1))
    # It begins 8 mm off, and cells are 1.5 to 3 mm wide.
    assert phantoms.mean_error(matched(fixed, moving).transform, far, fixed) < 1


def test_a_rigid_fit_ignores_a_part_that_moves_on_its_own():
    turn = Rotation.from_rotvec((0, 0, 6), degrees=True).as_matrix()

    def rigid(points):
        return points @ turn.T + (3, -2, 0)

    def with_loose_part(points):
        return rigid(points) + (points[..., 1:2] > 12) * np.array([-6, 0, 0])

    fixed, moving = phantoms.pair(with_loose_part, PLANE)
    trimmed, plain = (matched(fixed, moving, transform="rigid", keep=k).transform for k in (0.5, 1))
    linear = trimmed.map.affine_part()[:3, :3]
    np.testing.assert_allclose(linear @ linear.T, np.eye(3), atol=1e-6)
    assert phantoms.mean_error(trimmed, rigid, fixed) < 0.3
    assert phantoms.mean_error(plain, rigid, fixed) > 0.6


@pytest.mark.parametrize("iterations", [(1,), (1, 1)])
def test_it_does_not_fold_between_unrelated_images(iterations):
    fixed, moving = (Volume(phantoms.head(PLANE.points(), seed=n), PLANE) for n in (0, 1))
    result = matched(fixed, moving, smoothing=0.3, cost_sigma=0.5, iterations=iterations)
    jacobians = result.transform.jacobian().data
    assert jacobians.max() > 2
    assert jacobians.min() > 0


def test_cells_grow_until_the_costs_fit_in_memory(monkeypatch):
    sizes = []

    class Counted(CostVolume):
        def __init__(self, *given):
            super().__init__(*given)
            sizes.append(self.costs.size)

    monkeypatch.setattr(match, "CostVolume", Counted)
    monkeypatch.setattr(match, "_MOST_COSTS", 60_000)
    fixed, moving = phantoms.pair(far, PLANE)
    result = matched(fixed, moving)
    assert 30_000 < max(sizes) <= 60_000
    assert any("bound the memory" in decision.reason for decision in result.decisions)
    assert phantoms.mean_error(result.transform, far, fixed) < 1.5
