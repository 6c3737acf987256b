import os
from importlib.util import find_spec
from inspect import signature
from pathlib import Path

import pytest
from hypothesis import settings

from gpureg.backends import CPU, Backend
from gpureg.backends.selection import examine, forget_verdicts
from host_cuda import library
from host_cuda.cards import cards as pretended_cards
from mock_cuda.process import MockProcess

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")

_mock_process = MockProcess()


def pytest_pyfunc_call(pyfuncitem):
    """A `real_cupy` test runs in the mock driver's process, so its arguments are pickled."""
    if pyfuncitem.get_closest_marker("real_cupy") is None:
        return None
    if find_spec("cupy") is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("CuPy is not installed")
    arguments = {name: pyfuncitem.funcargs[name] for name in signature(pyfuncitem.obj).parameters}
    if failure := _mock_process.run_test(pyfuncitem.path, pyfuncitem.originalname, arguments):
        pytest.fail(failure, pytrace=False)
    return True


def pytest_sessionfinish():
    _mock_process.close()


@pytest.fixture(scope="session")
def data():
    """The folder of real scans, which is not part of the repository."""
    default = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("GPUREG_DATA", default))
    if not folder.is_dir():
        missing = pytest.fail if os.environ.get("CI") else pytest.skip
        missing("no real data: set GPUREG_DATA to its folder")
    return folder


@pytest.fixture
def host_cuda():
    """The CUDA backend, with its kernels compiled for and run on the host."""
    pytest.importorskip("cupy", reason="the stand-in checks its names against the real CuPy")
    examine()  # settled now, so that `auto` never picks the stand-in
    with library.installed():
        yield Backend("cuda", "the host stand-in")


@pytest.fixture
def cards(host_cuda):
    """A machine on which `auto` finds the stand-in. See `host_cuda.cards` for what can be set.

    The self-check launches and allocates too: to get past it, call `select_backend()` first.
    """
    forget_verdicts()
    yield pretended_cards
    forget_verdicts()


@pytest.fixture
def device_cuda():
    backend = examine().backend
    if backend.name != "cuda":
        pytest.skip(backend.reason)
    return backend


@pytest.fixture(params=["host_cuda", pytest.param("device_cuda", marks=pytest.mark.gpu)])
def cuda(request):
    return request.getfixturevalue(request.param)


@pytest.fixture(params=["cpu", "host_cuda"])
def backend(request):
    return CPU if request.param == "cpu" else request.getfixturevalue(request.param)


@pytest.fixture
def small_jobs_are_split(monkeypatch):
    """Otherwise jobs of a test's size would stay on one thread, however many were asked for."""
    monkeypatch.setattr("gpureg.backends.threads._MIN_WORK_PER_THREAD", 500)
