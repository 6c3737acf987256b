"""What the mock driver catches and counts, and how real CuPy's memory and errors are handled."""

from concurrent.futures import ThreadPoolExecutor
from unittest.mock import patch

import numpy as np
import pytest

from benchmarks.suites.launches import count_iteration
from gpureg.backends import Backend, DeviceError
from gpureg.backends.checks.library import fft
from gpureg.backends.cuda import device, tables
from host_cuda.arrays import hooked, to_device
from host_cuda.cards import cards
from mock_cuda import driver
from mock_cuda.mirror import Mismatch, mirrored_backend

pytestmark = pytest.mark.real_cupy

# With nothing but the mock under it, this computes no values.
REAL = Backend("cuda", "real CuPy")
MOST_IN_AN_ITERATION = {
    "affine": (2, 1),
    "flow": (10, 1),
    "ffd": (25, 4),
    "asgd": (18, 2),
    "local-search": (11, 1),
    "currents": (25, 1),
    "transport": (38, 3),
}


def test_a_call_that_only_numpy_takes_is_caught():
    with mirrored_backend() as backend, pytest.raises(Mismatch, match="refuses gradient"):
        backend.xp.gradient(backend.zeros((4, 4, 4)), axis=[0, 1])


@pytest.mark.parametrize("what", ["type", "dtype", "shape", "contiguous", "view"])
def test_another_kind_of_result_is_caught(what):
    def copy(array):
        return to_device(array.memory.copy())

    real = {
        "type": lambda array: array.get(),
        "dtype": lambda array: array.astype("f8"),
        "shape": lambda array: array[:2].copy(),
        "contiguous": lambda array: array.copy().T,
        "view": lambda array: array,
    }[what]
    with mirrored_backend() as backend, pytest.raises(Mismatch, match=f" {what} is"):
        hooked("copy", copy, real)(backend.zeros((4, 4)))


def test_cupys_own_launches_and_syncs_are_counted():
    with mirrored_backend() as backend:
        array, before = backend.asarray(np.arange(4)), driver.counts.copy()
        assert float((2 * array + 1).sum()) == 16
    assert driver.counts - before == {"launch": 3, "sync": 1, "downloaded": 4}


@pytest.mark.parametrize("stage", MOST_IN_AN_ITERATION)
def test_launches_and_syncs_in_an_iteration(stage):
    (launches, syncs), counted = MOST_IN_AN_ITERATION[stage], count_iteration(stage).events
    assert 0 < counted["launch"] <= launches, counted
    assert counted["sync"] <= syncs, counted


def test_the_pool_the_plans_and_the_tables_are_given_back():
    REAL.release()
    with REAL.in_use():
        REAL.empty(1 << 20)
        assert REAL.free_memory() == cards.memory
        tables.on_device(np.arange(3))
        fft(REAL, np.random.default_rng(0))
        assert REAL.xp.fft.config.get_plan_cache().get_curr_size()
        assert REAL.free_memory() < cards.memory
    assert driver.allocated == {}


def test_a_limit_on_the_pool_counts_and_a_kept_failure_holds_no_memory():
    def work():
        kept = REAL.empty(1 << 19, np.uint8)
        return kept, REAL.empty(1 << 20, np.uint8)

    REAL.release()
    pool = REAL.xp.get_default_memory_pool()
    pool.set_limit(1 << 20)
    try:
        assert REAL.free_memory() == 1 << 20
        with pytest.raises(DeviceError, match="GPU ran out of memory") as _kept, REAL.in_use():
            work()
        assert driver.allocated == {}
    finally:
        pool.set_limit(0)


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("runtime", "failed .*cudaErrorIllegalAddress"),
        ("allocation", "ran out of memory"),
        ("nvrtc", "failed .*CompileException.*nonsense"),
        ("sort", "ran out of memory"),
        ("cufft", "failed .*CUFFT_EXEC_FAILED"),
        ("cufft's plan", "ran out of memory"),
        ("cufft's library", "failed .*ImportError: libcufft"),
    ],
)
def test_a_failure_is_one_line_about_the_gpu(source, cause):
    from cupy.cuda import compiler, cufft, thrust
    from cupy_backends.cuda.api.runtime import CUDARuntimeError

    def throw(error):
        raise error

    def fail_in(owner, name, error, action):
        with patch.object(owner, name, side_effect=error):
            action(REAL.zeros(8, np.complex64))

    def fail_in_plan(method, error):
        fail_in(cufft.Plan1d, method, error, REAL.fft.fft)

    failures = {
        "runtime": lambda: throw(CUDARuntimeError(700)),
        "allocation": lambda: throw(CUDARuntimeError(2)),
        "nvrtc": lambda: compiler.compile_using_nvrtc("nonsense x;"),
        "sort": lambda: fail_in(thrust, "sort", MemoryError(), REAL.xp.sort),
        "cufft": lambda: fail_in_plan("fft", cufft.CuFFTError("CUFFT_EXEC_FAILED")),
        "cufft's plan": lambda: fail_in_plan("__init__", cufft.CuFFTError("CUFFT_ALLOC_FAILED")),
        "cufft's library": lambda: fail_in_plan("__init__", ImportError("libcufft.so.12")),
    }
    with pytest.raises(DeviceError, match=f"^the GPU {cause}") as caught, REAL.in_use():
        failures[source]()
    assert "\n" not in str(caught.value)


def test_a_new_thread_touches_only_its_own_card():
    def work():
        with second.in_use():
            return (second.zeros(4) + 1).device.id

    second = Backend("cuda", "real CuPy", 1)
    cards.reset()
    cards.count = 2
    try:
        with ThreadPoolExecutor(1) as pool:
            assert pool.submit(work).result() == 1
        assert device.describe(0).capability == cards.capability
        assert cards.contexts == {1}
    finally:
        cards.reset()
