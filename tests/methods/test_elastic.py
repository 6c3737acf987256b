"""`elastic`: sliding, and what it does about folds."""

import numpy as np
from scipy import ndimage

import gpureg
import phantoms
from gpureg import Volume

GRID = phantoms.centred_grid((96, 96), 1.0)
TEXTURE = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=GRID.shape), (1.5, 1.5, 0))


def textured(true_map):
    indices = np.moveaxis(GRID.to_voxels(true_map(GRID.points())), -1, 0)
    return Volume(ndimage.map_coordinates(TEXTURE, indices, mode="mirror"), GRID), Volume(
        TEXTURE, GRID
    )


def sliding(points):
    return points + np.sign(points[..., :1]) * np.array([0, 5, 0])


def test_two_slabs_slide_past_each_other_more_sharply_than_in_a_flow():
    pair, points = textured(sliding), GRID.points()[:, 16:-16].reshape(-1, 3)

    def errors(stage, settings=None):
        transform = gpureg.register(*pair, stages=stage, settings=settings).transform
        return np.linalg.norm(transform.map_points(points) - sliding(points), axis=1)

    flow, default, fine = (
        errors("flow"),
        errors("elastic"),
        errors("elastic", {"elastic.spacing": 2}),
    )
    # The jump is spread over a spacing or two of the knots on each side.
    for found, spacing in (default, 4), (fine, 2):
        beyond = np.abs(points[:, 0]) > 2 * spacing
        assert found[beyond].mean() < min(0.05, flow[beyond].mean() / 3)


def test_it_follows_smooth_motion_in_a_volume_of_thick_oblique_slices():
    turn = np.array([[0.8, -0.6, 0], [0.6, 0.8, 0], [0, 0, 1]])
    grid = phantoms.centred_grid((48, 48, 20), (1.5, 1.5, 3), turn)
    fixed, moving = phantoms.pair(grid=grid)
    result = gpureg.register(fixed, moving, stages="elastic")
    # Half of the finest side of a voxel; it begins 2.5 mm off.
    assert phantoms.mean_error(result.transform, phantoms.wave, fixed) < 0.75


def test_folds_are_smoothed_away_or_else_reported():
    pair = Volume(TEXTURE, GRID), Volume(TEXTURE[::-1], GRID)
    guarded, free = (
        gpureg.register(
            *pair,
            stages="elastic",
            settings={"elastic.stiffness": 0.005, "elastic.no_folding": guard},
        )
        for guard in (True, False)
    )
    assert free.transform.jacobian().data.min() < 0
    assert any("elastic folds" in warning for warning in free.warnings)
    assert guarded.transform.jacobian().data.min() > 0
    assert not any("folds" in warning for warning in guarded.warnings)
