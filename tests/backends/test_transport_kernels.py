"""The transport kernels, against NumPy's linear algebra and finite differences."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from gpureg.backends import CPU
from gpureg.geometry.affines import compose_affine, rotation
from gpureg.methods.transport import matrices
from gpureg.methods.transport.convexity import make_convex

SHAPE = 6, 7, 19
seeds = st.integers(0, 10_000)


def gradient_map(potential):
    faces, field = CPU.zeros((3, *SHAPE)), CPU.empty((3, *SHAPE))
    CPU.transport.add_gradient(faces, 1, CPU.asarray(potential), faces)
    CPU.transport.centre(faces, field)
    return faces, field


def hessians(potential):
    """Those of `|x|^2 / 2 + potential` by long differences, and with the lesser diagonal."""
    padded, inner = np.pad(potential, 2, "symmetric"), (slice(2, -2),) * 3
    long = np.array([np.gradient(slope) for slope in np.gradient(padded)])[:, :, *inner]
    long = np.moveaxis(long, (0, 1), (-2, -1)) + np.eye(3)
    lesser = long.copy()
    for axis in range(3):
        short = 1 + ndimage.correlate1d(potential, [1, -2, 1], axis, mode="nearest")
        lesser[..., axis, axis] = np.minimum(long[..., axis, axis], short)
    return long, lesser


@given(seeds)
def test_dents_are_as_deep_as_the_least_eigenvalue(seed):
    potential, depths = np.random.default_rng(seed).normal(0, 0.3, SHAPE), CPU.empty(SHAPE)
    CPU.transport.find_nonconvex(*gradient_map(potential), 100, 0, depths)
    least = np.linalg.eigvalsh(hessians(potential)[1])[..., 0]
    np.testing.assert_allclose(-depths, least, atol=3e-3)


@given(seeds)
def test_mending_leaves_no_fold(seed):
    faces, field = gradient_map(np.random.default_rng(seed).normal(0, 1.5, SHAPE))
    assert not matrices.has_positive_eigenvalues(CPU, matrices.jacobians(CPU, field))
    assert make_convex(CPU, faces)
    CPU.transport.centre(faces, field)
    jacobians = np.moveaxis(matrices.jacobians(CPU, field), (0, 1), (-2, -1))
    assert np.linalg.eigvalsh(jacobians).min() > 0


@given(seeds)
def test_the_eigenvalue_test_agrees_with_numpy(seed):
    for matrix in np.eye(3) + np.random.default_rng(seed).normal(size=(20, 3, 3)):
        verdict = matrices.has_positive_eigenvalues(CPU, CPU.asarray(matrix[..., None]))
        assert verdict == (np.linalg.eigvals(matrix).real.min() > 0)


# The penalty's derivative is rounded off where two eigenvalues nearly meet.
@pytest.mark.parametrize(("least", "spread", "slack"), [(1e-3, 0.04, 1e-3), (0.7, 0.15, 0.15)])
def test_the_gradient_of_the_mass_residual(least, spread, slack):
    rng = np.random.default_rng(0)
    fixed, moving = rng.uniform(0.2, 1, (2, *SHAPE)).astype(np.float32)
    potential, matrix = rng.normal(0, spread, SHAPE), compose_affine(rotation([0.1, 0, 0.05]), 0.2)
    limits = floor, softness, _ = 0.1, 0.2, least

    def mass_residual(potential):
        long, lesser = hessians(potential)
        shifts = np.array(np.gradient(np.pad(potential, 1, "edge")))[:, 1:-1, 1:-1, 1:-1]
        positions = np.tensordot(matrix[:3, :3], np.indices(SHAPE) + shifts, 1) + 0.2
        density = ndimage.map_coordinates(moving, positions, float, order=1, mode="nearest")
        excess = np.abs(np.linalg.det(long) * (density - floor) - (fixed - floor))
        lack = np.maximum(least - np.linalg.eigvalsh(lesser)[..., 0], 0)
        penalty = np.where(lack < least, lack**2 / (2 * least), lack - least / 2)
        return (excess - softness * np.log1p(excess / softness) + penalty).sum()

    slope, work = CPU.empty(SHAPE), CPU.empty((12, *SHAPE))
    CPU.mass_residual.negative_gradient(
        *gradient_map(potential), fixed, moving, matrix, limits, work, slope
    )
    for voxel in (0, 0, 0), (5, 3, 18), (2, 6, 15), (3, 3, 16), (1, 4, 7), (4, 0, 1):
        nudge = np.zeros(SHAPE)
        nudge[voxel] = 1e-6
        expected = (mass_residual(potential - nudge) - mass_residual(potential + nudge)) / 2e-6
        np.testing.assert_allclose(slope[voxel], expected, atol=slack)
