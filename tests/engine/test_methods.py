"""The linear stages and `flow` recover known maps."""

import numpy as np
import pytest

import gpureg
import phantoms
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
    assert mean_error(result.transform, wave, fixed) < 0.6
    assert result.report["folding"]["folded_voxels"] == 0


def test_default_stages_agree_across_backends(cuda):
    fixed, moving = phantoms.pair(grid=centred_grid((20, 22, 18), 4.0))
    settings = {"affine.samples": 4000, "affine.start": "centres", "flow.iterations": "10x10"}
    on_cpu = gpureg.register(fixed, moving, settings=settings, backend="cpu")
    on_cuda = gpureg.register(fixed, moving, settings=settings, backend=cuda)
    assert mean_error(on_cuda.transform, on_cpu.transform.map_points, fixed) < 0.15
    assert mean_error(on_cuda.transform, wave, fixed) < 1.2
