"""On CUDA, work that is split to keep launches short or few gives what the CPU gives whole."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

from gpureg.backends import CPU
from gpureg.backends.cuda import currents, fields
from gpureg.methods.transport.convexity import make_convex
from host_cuda.arrays import events


def noise(shape, size=1.0, seed=0):
    return np.random.default_rng(seed).uniform(-size, size, shape).astype(np.float32)


def test_exact_sums_come_in_launches_of_bounded_size(host_cuda, monkeypatch):
    monkeypatch.setattr(currents, "_PAIRS_A_LAUNCH", 1000)

    def sums(backend):
        sources, targets = (backend.asarray(noise((2, 3, n), seed=n)) for n in (130, 50))
        out = backend.empty((2, 3, 50))
        backend.currents.exact_sums(tuple(sources), False, 0.5, tuple(targets), out)
        return backend.to_host(out)

    events.clear()
    np.testing.assert_allclose(sums(host_cuda), sums(CPU), atol=1e-5)
    assert events["add_exact_sums"] == 7  # 20 sources each


@pytest.mark.parametrize("most", [1, 40, 8192])
def test_folds_are_mended_alike_however_many_one_block_takes(host_cuda, monkeypatch, most):
    monkeypatch.setattr(fields, "_FOLDS_FOR_ONE_BLOCK", most)
    here = ndimage.gaussian_filter(noise((3, 9, 10, 21), 9), (0, 1, 1, 1))
    there = host_cuda.asarray(here)
    assert CPU.fields.mend_folds(here, 0.02, CPU.empty(here.shape)) == 0
    events.clear()
    left = host_cuda.fields.mend_folds(there, 0.02, host_cuda.empty(here.shape))
    assert (events["launch"], events["sync"]) == (2, 0)
    assert float(left) == 0
    assert (events["relax_folds"] > 0) == (most < 8192)
    np.testing.assert_allclose(there.get(), here, atol=1e-5)


def test_extra_sweeps_leave_a_convex_potential_as_it_is(host_cuda):
    here = CPU.zeros((3, 6, 7, 9))
    CPU.transport.add_gradient(here, 1, noise(here.shape[1:], 0.35), here)
    there = host_cuda.asarray(here)
    events.clear()
    assert make_convex(CPU, here)
    assert make_convex(host_cuda, there)
    assert 1 < events["sync"] < events["find_nonconvex"] / 2
    np.testing.assert_allclose(there.get(), here, atol=1e-5)


def test_tiles_fit_any_shape(host_cuda):
    @settings(max_examples=15)
    @given(st.tuples(st.integers(1, 4), st.integers(1, 35), st.integers(1, 70)), st.floats(0, 4.9))
    def check(shape, sigma):
        image, out = noise((2, *shape)), host_cuda.empty((2, *shape))
        host_cuda.filters.gaussian(host_cuda.asarray(image), sigma, out)
        expected = CPU.empty(image.shape)
        CPU.filters.gaussian(image, sigma, expected)
        np.testing.assert_allclose(out.get(), expected, atol=1e-5)

    check()
