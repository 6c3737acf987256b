"""The linear stages and `flow` recover known maps."""

import numpy as np
import pytest

import gpureg
import phantoms
from benchmarks import brains
from gpureg.geometry.affines import apply_affine, compose_affine, rotation
from phantoms import centred_grid, mean_error, other_contrast, wave

SHIFT = [4.0, -3.0, 2.0]
TURN = rotation([0.1, -0.15, 0.2])
MATRICES = {
    "translation": compose_affine(offset=SHIFT),
    "rigid": compose_affine(TURN, SHIFT),
    "similarity": compose_affine(1.1 * TURN, SHIFT),
    "affine": compose_affine(TURN @ [[1.1, 0.05, 0], [0, 0.95, -0.06], [0, 0, 1.05]], SHIFT),
}


def linear_map(matrix):
    return lambda points: apply_affine(matrix, points)


@pytest.mark.parametrize("stage", MATRICES)
def test_linear_stage_recovers_its_kind_across_contrasts(stage):
    truth = linear_map(MATRICES[stage])
    fixed, moving = phantoms.pair(truth, contrast=other_contrast)
    assert mean_error(gpureg.register(fixed, moving, stages=stage).transform, truth, fixed) < 0.25


@pytest.mark.parametrize("metric", ["correlation", "squared-difference"])
def test_linear_stage_with_other_metrics(metric):
    truth = linear_map(MATRICES["rigid"])
    fixed, moving = phantoms.pair(truth)
    result = gpureg.register(fixed, moving, stages="rigid", settings={"rigid.metric": metric})
    assert mean_error(result.transform, truth, fixed) < 0.2
    linear = result.transform.matrix[:3, :3]
    np.testing.assert_allclose(linear @ linear.T, np.eye(3), atol=1e-9)


@pytest.mark.parametrize("shape", [(40, 44, 36), (80, 88)])
@pytest.mark.parametrize("metric", ["local-correlation", "squared-difference", "mi"])
def test_flow_recovers_a_wave(metric, shape):
    grid = centred_grid(shape, 80 / shape[0])
    contrast = other_contrast if metric == "mi" else lambda values: values
    fixed, moving = phantoms.pair(grid=grid, contrast=contrast)
    result = gpureg.register(fixed, moving, settings={"flow.metric": metric})
    assert mean_error(result.transform, wave, fixed) < 0.8
    assert result.report["folding"]["folded_voxels"] == 0


def test_default_stages_agree_across_backends(cuda):
    fixed, moving = phantoms.pair(grid=centred_grid((20, 22, 18), 4.0))
    settings = {"affine.samples": 4000, "affine.start": "centres", "flow.iterations": "10x10"}
    on_cpu = gpureg.register(fixed, moving, settings=settings, backend="cpu")
    on_cuda = gpureg.register(fixed, moving, settings=settings, backend=cuda)
    # A voxel that overshoots loses its momentum, so rounding decides where each one ends. On the
    # CPU alone, changing the input's last bits moves the map by 0.17 mm, with a deviation of 0.025
    # over six draws. CUDA's rounding is one more such draw: the bound is four deviations above.
    assert mean_error(on_cuda.transform, on_cpu.transform.map_points, fixed) < 0.27
    assert mean_error(on_cuda.transform, wave, fixed) < 1.2


@pytest.mark.parametrize("shape", [(24, 26, 22), (60, 64)])
def test_flow_never_folds_even_with_no_smoothing(shape):
    rng = np.random.default_rng(0)
    settings = {"flow.fluid_sigma": 0, "flow.elastic_sigma": 0, "flow.iterations": "10x20"}
    result = gpureg.register(rng.random(shape), rng.random(shape), stages="flow", settings=settings)
    moved = result.transform.displacement().data.squeeze()[..., : len(shape)]
    gradients = np.stack(np.gradient(moved, axis=range(len(shape))), axis=-1)
    assert np.abs(moved).max() > 1
    assert np.linalg.det(np.eye(len(shape)) + gradients).min() > 0


def test_a_stage_builds_on_a_deformable_one():
    fixed, moving = phantoms.pair(lambda points: wave(points, 4))
    errors = [
        mean_error(
            gpureg.register(
                fixed, moving, stages=stages, settings={"1.iterations": "3x0"}
            ).transform,
            lambda points: wave(points, 4),
            fixed,
        )
        for stages in ("flow", "flow,rigid,flow")
    ]
    assert errors[1] < min(1, 0.8 * errors[0])


def test_landmarks_move_what_the_images_cannot():
    grid = centred_grid((64, 64), 1.25)
    disc = gpureg.Volume(np.linalg.norm(grid.points(), axis=-1) < 32, grid)
    start, end = np.array([[-5.0, 0, 0], [12, 10, 0]]), np.array([[-9.0, 5, 0], [12, 5, 0]])

    def miss(weight):
        settings = {"flow.landmark_weight": weight}
        result = gpureg.register(
            disc, disc, stages="flow", landmarks=(start, end), settings=settings
        )
        return np.linalg.norm(result.transform.map_points(start) - end, axis=1).max()

    assert miss(1) < 1 < 4 < miss(0)


@pytest.mark.parametrize("mode", ["shrink", "smooth"])
def test_flow_on_the_other_pyramids(mode):
    fixed, moving = phantoms.pair()
    result = gpureg.register(fixed, moving, settings={"flow.pyramid": mode})
    assert mean_error(result.transform, wave, fixed) < 0.8


def test_an_image_stays_put_on_itself():
    fixed, _ = phantoms.pair()
    assert mean_error(gpureg.register(fixed, fixed).transform, lambda points: points, fixed) < 0.45


def test_real_brains(data):
    result = gpureg.register(brains.scan(data, 1), brains.scan(data, 2))
    assert brains.dice(data, result.transform, 1, 2) > 0.70
    assert result.report["folding"]["folded_voxels"] == 0
    fixed = result.inputs.fixed
    points = fixed.grid.to_world(np.argwhere(fixed.data > 0)[::11])
    round_trip = result.apply(result.apply(points, inverse=True)) - points
    assert np.linalg.norm(round_trip, axis=1).mean() < 0.01
