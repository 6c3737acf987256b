"""The CPU kernels against SciPy, closed forms and finite differences."""

import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

import gpureg
from gpureg.backends import CPU
from gpureg.backends.checks.inputs import MATRIX
from gpureg.backends.threads import thread_limit
from gpureg.geometry.affines import apply_affine

shapes = st.tuples(st.integers(1, 6), st.integers(1, 7), st.integers(1, 40))


def noise(shape, low=0.0, high=1.0, seed=0):
    return np.random.default_rng(seed).uniform(low, high, shape).astype(np.float32)


def interpolated(image, positions):
    return ndimage.map_coordinates(image, positions, order=1, mode="nearest")


def mapped(positions):
    return np.moveaxis(apply_affine(MATRIX, np.moveaxis(positions, 0, -1)), -1, 0)


@given(shapes, shapes)
def test_warp(source, target):
    image, field, out = noise(source), noise((3, *target), -3, 3), CPU.empty(target)
    CPU.sampling.warp(image, MATRIX, field, out)
    expected = interpolated(image, mapped(np.indices(target) + field))
    np.testing.assert_allclose(out, expected, atol=2e-5)


def test_wild_positions_read_the_edge_and_nothing_else():
    field, out = np.zeros((3, 1, 1, 4), np.float32), CPU.empty((1, 1, 4))
    field[2] = [np.nan, np.inf, -np.inf, 1e30]
    CPU.sampling.warp(np.full((3, 3, 3), 7, np.float32), np.eye(4), field, out)
    assert (out == 7).all()


def test_sampled_gradient_is_that_of_the_interpolant():
    image, points = noise((6, 7, 8)), np.floor(noise((3, 50), 0, 5)) + noise((3, 50), 0.1, 0.9, 1)
    values, inside, gradients = CPU.empty(50), CPU.empty(50), CPU.empty((3, 50))
    bounds = np.array([(0, 0, 2), (9, 9, 9)])
    CPU.sampling.sample_with_gradient(image, np.eye(4), bounds, points, values, gradients, inside)
    for gradient, nudge in zip(gradients, 0.05 * np.eye(3)[..., np.newaxis], strict=True):
        change = interpolated(image, points + nudge) - interpolated(image, points - nudge)
        np.testing.assert_allclose(gradient, change / 0.1, atol=1e-4)
    np.testing.assert_array_equal(inside, points[2] >= 2)


@given(shapes, st.tuples(*[st.sampled_from([0, 0.45, 1.1, 2.3, 4.99])] * 3))
def test_gaussian(shape, sigmas):
    image, out = noise((2, *shape)), CPU.empty((2, *shape))
    CPU.filters.gaussian(image, np.array(sigmas), out)
    expected = ndimage.gaussian_filter(image, (0, *sigmas), mode="nearest", truncate=3)
    np.testing.assert_allclose(out, expected, atol=1e-5)


@given(shapes, st.tuples(*[st.sampled_from([0, 5, 12, 60])] * 3))
def test_wide_gaussian(shape, sigmas):
    image, out = noise((2, *shape)), CPU.empty((2, *shape))
    CPU.filters.gaussian(image, np.array(sigmas), out)
    expected = ndimage.gaussian_filter(image, (0, *sigmas), mode="nearest", truncate=6)
    np.testing.assert_allclose(out, expected, atol=5e-4)


@given(shapes)
def test_compose(shape):
    field, update, out = (
        noise((3, *shape), -4, 4),
        noise((3, *shape), -1, 1, 1),
        CPU.empty((3, *shape)),
    )
    CPU.fields.compose(field, update, out)
    expected = update + [interpolated(part, np.indices(shape) + update) for part in field]
    np.testing.assert_allclose(out, expected, atol=2e-5)


@pytest.mark.parametrize("radius", [1, 2, 3, 8])
@pytest.mark.parametrize("shape", [(9, 8, 21), (1, 20, 32), (3, 1, 5)])
def test_local_correlation(radius, shape):
    fixed, warped, weight = (noise(shape, seed=seed) for seed in range(3))
    f, m = fixed.astype(float), warped.astype(float)

    def mean(values):
        return ndimage.uniform_filter(values, 2 * radius + 1, mode="nearest")

    spreads = (mean(f * f) - mean(f) ** 2 + 1e-3) * (mean(m * m) - mean(m) ** 2 + 1e-3)
    expected = (mean(f * m) - mean(f) * mean(m)) ** 2 / spreads - 0.05 * (2 * f - 0.5 - m) ** 2
    total = CPU.correlation.local_correlation(
        fixed, warped, weight, radius, 1e-3, (0.1, 2, -0.5), None, CPU.empty(fixed.shape)
    )
    assert total == pytest.approx((weight * expected).sum(), rel=1e-4)


def test_folds_are_found_where_central_differences_miss_them():
    field, marks = np.zeros((3, 4, 4, 20), np.float32), CPU.empty((4, 4, 20))
    field[2, 2, 2, 17] = 1.2
    assert (1 + np.gradient(field[2], axis=2)).min() > 0
    assert CPU.fields.find_folds(field, 0.0, marks) == 2
    assert np.argwhere(marks).tolist() == [[2, 2, 17], [2, 2, 18]]


@pytest.mark.parametrize("shape", [(6, 7, 19), (1, 12, 20)])
def test_folds_are_mended_by_averaging_round_them(shape):
    field, marks = noise((3, *shape), -0.45, 0.45), CPU.empty(shape)
    expected, rounds = field.copy(), 0
    while CPU.fields.find_folds(expected, 0.02, marks):
        means = ndimage.uniform_filter(expected, (1, 3, 3, 3), mode="nearest")
        expected, rounds = np.where(ndimage.binary_dilation(marks), means, expected), rounds + 1
    assert rounds > 0
    assert CPU.fields.mend_folds(field, 0.02, CPU.empty(field.shape)) == 0
    np.testing.assert_allclose(field, expected, atol=1e-6)


def test_folds_that_averaging_cannot_mend_are_counted(backend):
    """Averaging keeps a mirror image as it is, but for the ends."""
    field = np.zeros((3, 1, 1, 400), np.float32)
    field[2] = -2 * np.arange(400)
    field = backend.asarray(field)
    left = float(backend.fields.mend_folds(field, 0.02, backend.empty(field.shape)))
    assert left == backend.fields.find_folds(field, 0.02, backend.empty((1, 1, 400))) > 300


@pytest.mark.usefixtures("small_jobs_are_split")
def test_kernels_may_be_entered_from_many_threads_at_once():
    image = noise((40, 60, 70))

    def smoothed(threads):
        out = CPU.empty(image.shape)
        with thread_limit(threads):
            CPU.filters.gaussian(image, 1.0, out)
        return out

    with ThreadPoolExecutor(4) as pool:
        for result in pool.map(smoothed, [2, 3, 4] * 8):
            np.testing.assert_array_equal(result, smoothed(1))


def test_kernels_run_on_a_processor_without_wide_vectors(tmp_path):
    script = """
import numpy as np
from gpureg.backends import CPU
image, out = np.arange(60, dtype="f4").reshape(1, 3, 20), CPU.empty((1, 3, 20))
CPU.sampling.warp(image, np.eye(4), np.full((3, 1, 3, 20), 0.5, "f4"), out)
print(out[0, 0, 18], out[0, 2, 19])
"""
    plain = {
        "NUMBA_CPU_NAME": "generic",
        "NUMBA_CPU_FEATURES": "",
        "NUMBA_CACHE_DIR": str(tmp_path),
    }
    printed = subprocess.check_output([sys.executable, "-c", script], env=os.environ | plain)
    assert printed.split() == [b"28.5", b"59.0"]


def test_kernels_are_cached_where_the_package_is_not_writable(tmp_path):
    """A file in place of `__pycache__` stops even the superuser."""
    package = tmp_path / "site" / "gpureg"
    shutil.copytree(Path(gpureg.__file__).parent, package, ignore=lambda *_: ["__pycache__"])
    (package / "backends" / "cpu" / "__pycache__").touch()
    script = """
import numpy as np
from gpureg.backends import CPU
CPU.points.transform(np.eye(4), CPU.zeros((3, 4)))
print(sum(CPU.points._transform.stats.cache_hits.values()), CPU.points.__file__)
"""
    home = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "LOCALAPPDATA"), str(tmp_path / "home"))
    variables = os.environ | home | {"PYTHONPATH": str(package.parent), "NUMBA_CACHE_DIR": ""}
    for hits in 0, 1:
        printed = subprocess.check_output([sys.executable, "-c", script], env=variables, text=True)
        assert printed.startswith(f"{hits} {package}")
