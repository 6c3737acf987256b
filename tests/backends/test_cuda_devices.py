"""Choosing a card, failing on it, and giving its memory back."""

import pickle
import sys
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import gpureg
import phantoms
from gpureg.backends import CPU, Backend, DeviceError, select_backend
from gpureg.backends.cuda import device, filters
from gpureg.backends.selection import examine
from gpureg.errors import collect_warnings


def choose(*arguments):
    with collect_warnings() as warnings:
        return select_backend(*arguments), warnings


def blur(backend):
    filters.gaussian(backend.zeros((4, 5, 6)), (1, 1, 1), backend.empty((4, 5, 6)))


def test_auto_takes_a_card_that_passes_the_self_check(cards):
    backend, warnings = choose("auto")
    assert (backend.name, backend.device, warnings) == ("cuda", 0, [])


def test_a_card_that_computes_wrongly_is_left_with_a_warning_every_time(cards, monkeypatch):
    monkeypatch.setattr(filters, "gaussian", lambda source, sigmas, out: out.fill(0))
    for _ in range(2):
        backend, (warning,) = choose("auto")
        assert backend.name == "cpu"
        assert "failed its self-check (core.gaussian" in warning
    with pytest.raises(gpureg.BackendError, match=r"CUDA cannot be used: .*self-check"):
        select_backend("cuda")


@pytest.mark.parametrize(("function", "case"), [("sqrt", "ufunc"), ("sort", "sort")])
def test_the_self_check_runs_cupys_own_kernels(cards, host_cuda, monkeypatch, function, case):
    monkeypatch.setitem(vars(host_cuda.xp), function, lambda array: array)
    assert f"library.{case}" in choose("auto")[0].reason


def test_no_card_is_no_cause_for_a_warning_unless_one_was_named(cards):
    cards.count = 0
    assert choose("auto")[1] == []
    assert "no NVIDIA device" in choose("auto", 0)[1][0]
    with pytest.raises(gpureg.BackendError, match="CUDA cannot be used: CuPy finds no"):
        select_backend("cuda")


@pytest.mark.parametrize(
    ("capability", "toolkit", "advice"),
    [
        ((5, 2), 12, "not supported"),
        ((5, 2), 13, "not supported"),
        ((6, 0), 12, None),
        ((7, 0), 13, "'cuda12' extra"),
        ((7, 5), 13, None),
    ],
)
def test_an_old_card_is_told_what_to_install(cards, monkeypatch, capability, toolkit, advice):
    cards.capability = capability
    monkeypatch.setattr(device, "toolkit_major", lambda: toolkit)
    backend, warnings = choose("auto")
    assert backend.name == ("cpu" if advice else "cuda")
    assert [advice in warning for warning in warnings] == [True] * bool(advice)


@pytest.mark.parametrize(("driver", "advice"), [(12040, "CUDA 12.4.*'cuda12'"), (11080, "driver$")])
def test_an_old_driver_is_named(cards, host_cuda, monkeypatch, driver, advice):
    def refuse():
        raise RuntimeError("cudaErrorInsufficientDriver: CUDA driver version is insufficient")

    cards.driver = driver
    monkeypatch.setattr(host_cuda.xp.cuda.runtime, "getDeviceCount", refuse)
    assert examine().is_unusable
    with pytest.raises(gpureg.BackendError, match=advice):
        select_backend("cuda")


def test_an_old_cupy_is_refused(cards, host_cuda, monkeypatch):
    monkeypatch.setattr(host_cuda.xp, "__version__", "13.6.0")
    assert "older than 14.1" in choose("auto")[1][0]


@pytest.mark.parametrize("has_driver", [False, True])
def test_a_cupy_that_does_not_load(cards, tmp_path, monkeypatch, has_driver):
    (tmp_path / "cupy.py").write_text("raise OSError('libcuda.so.1: invalid ELF header')")
    monkeypatch.setattr(device.shutil, "which", lambda name: has_driver)
    with monkeypatch.context() as patch:
        patch.syspath_prepend(tmp_path)
        patch.delitem(sys.modules, "cupy")
        backend, warnings = choose("auto")
    assert backend.reason == "CuPy does not load (OSError: libcuda.so.1: invalid ELF header)"
    assert len(warnings) == has_driver


def test_a_full_card_is_tried_again(cards):
    size, cards.memory = cards.memory, 0
    assert "out of memory" in choose("auto")[1][0]
    cards.memory = size
    assert select_backend("auto").name == "cuda"


@pytest.mark.parametrize("number", [2, -1, "0", 0.5])
def test_a_device_that_is_not_there_is_refused(cards, number):
    cards.count = 2
    with pytest.raises(gpureg.InputError) as caught:
        select_backend("auto", number)
    assert caught.value.field == "device"


def test_a_worker_thread_uses_the_callers_card_and_no_other(cards):
    def work():
        with backend.in_use():
            blur(backend)
        backend.release()
        return backend.free_memory()

    cards.count = 3
    cards.select(2)
    backend = select_backend("cuda")
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(work).result() == cards.memory - cards.used
    assert (backend.device, cards.contexts) == (2, {2})


def test_the_callers_card_is_selected_again(cards):
    cards.count = 2
    cards.select(0)
    with select_backend("cuda", 1).in_use():
        assert cards.current() == 1
    assert cards.current() == 0


def test_only_the_outermost_use_frees_the_pool(cards, host_cuda):
    with host_cuda.in_use():
        with host_cuda.in_use():
            pass
        assert cards.releases == 0
    assert cards.releases == 1


def test_a_kept_failure_keeps_no_array(cards, host_cuda):
    def work():
        array = host_cuda.zeros(1000)
        seen.append(weakref.ref(array))
        (lambda: blur(host_cuda) or array)()

    seen = []
    cards.fail()
    with (
        pytest.raises(DeviceError, match=r"GPU failed .*IllegalAddress") as caught,
        host_cuda.in_use(),
    ):
        work()
    assert seen[0]() is None
    assert caught.value.__context__ is None
    assert "\n" not in str(caught.value)


def test_running_out_of_gpu_memory_offers_the_cpu(cards, host_cuda):
    cards.memory = cards.used + 10_000
    with pytest.raises(DeviceError, match=r"GPU ran out.*--backend cpu"), host_cuda.in_use():
        host_cuda.zeros(10_000)
    with pytest.raises(gpureg.BackendError, match="GPU"):
        gpureg.register(*phantoms.pair(), backend=host_cuda)


def test_other_errors_are_not_blamed_on_the_gpu(backend):
    with pytest.raises(ZeroDivisionError), backend.in_use():
        1 / 0  # noqa: B018
    with (
        pytest.raises(gpureg.BackendError, match="the computer ran out") as caught,
        backend.in_use(),
    ):
        np.empty(1 << 60, np.uint8)
    assert not isinstance(caught.value, DeviceError)


def test_backends_and_their_errors_can_be_pickled():
    backend = Backend("cuda", "reason", 1)
    assert backend.filters is filters
    assert pickle.loads(pickle.dumps(backend)) == backend
    error = pickle.loads(pickle.dumps(DeviceError("it broke", "Mend it")))
    assert (str(error), error.cause) == ("it broke. Mend it", "it broke")
    assert CPU.free_memory() is None
