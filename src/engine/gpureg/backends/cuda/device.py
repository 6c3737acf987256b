"""The CUDA devices: which there are, whether they can be used, selecting one, and its memory."""

import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from gpureg.backends.cuda import tables
from gpureg.backends.cuda.launcher import cupy
from gpureg.backends.failures import DeviceError, summary
from gpureg.errors import BackendError

_OLDEST = (6, 0)  # the first with atomic sums of doubles
_OLDEST_FOR_CUDA_13 = (7, 5)
_OLDEST_CUPY = (14, 1)  # before it, a sort that runs out of memory gives rubbish in silence


class Card(NamedTuple):
    name: str
    capability: tuple[int, int]
    memory: int


def count() -> int:
    """At least 1. Otherwise a `DeviceError` if a card is there, and a `BackendError` if none is."""
    try:
        runtime = cupy().cuda.runtime
    except Exception as error:
        if isinstance(error, ModuleNotFoundError) and error.name == "cupy":
            raise BackendError("CuPy is not installed (the 'cuda12' or 'cuda13' extra)") from None
        kind = DeviceError if shutil.which("nvidia-smi") else BackendError
        raise kind(f"CuPy does not load ({summary(error)})") from None
    try:
        if found := runtime.getDeviceCount():
            return found
        status = "cudaErrorNoDevice"
    except Exception as error:
        status = str(error).partition(":")[0]
    # With no driver at all, the status is that of an old one.
    if status == "cudaErrorNoDevice" or not (driver := runtime.driverGetVersion()):
        raise BackendError(f"CuPy finds no NVIDIA device ({status})")
    if driver // 1000 < toolkit_major():
        other = ", or install the 'cuda12' extra in place of 'cuda13'" * (driver // 1000 == 12)
        raise DeviceError(
            f"the NVIDIA driver is for CUDA {driver_version()}, and CuPy for CUDA "
            f"{toolkit_major()}: update the driver{other}"
        )
    raise DeviceError(f"the NVIDIA driver does not start ({status})")


def current() -> int:
    return cupy().cuda.runtime.getDevice()


def describe(device: int) -> Card:
    """This opens no context."""
    found = cupy().cuda.runtime.getDeviceProperties(device)
    name = found["name"].decode(errors="replace")
    return Card(name, (found["major"], found["minor"]), found["totalGlobalMem"])


def check_supported(card: Card) -> None:
    has = f"{card.name} has compute capability {card.capability[0]}.{card.capability[1]}"
    if card.capability < _OLDEST:
        raise DeviceError(f"{has}, and cards below 6.0 are not supported")
    if card.capability < _OLDEST_FOR_CUDA_13 and toolkit_major() >= 13:
        raise DeviceError(
            f"{has}, which CUDA 13 cannot compile for: uninstall cupy-cuda13x, and install the "
            "'cuda12' extra"
        )
    if tuple(map(int, cupy().__version__.split(".")[:2])) < _OLDEST_CUPY:
        raise DeviceError(
            f"CuPy {cupy().__version__} is older than 14.1: install the 'cuda{toolkit_major()}' "
            "extra again"
        )


def toolkit_major() -> int:
    return cupy().cuda.driver.get_build_version() // 1000


def driver_version() -> str:
    """The newest CUDA that the driver can run, which `nvidia-smi` prints too."""
    version = cupy().cuda.runtime.driverGetVersion()
    return f"{version // 1000}.{version % 1000 // 10}"


@contextmanager
def selected(device: int | None) -> Iterator[None]:
    """Like `cupy.cuda.Device`, but it goes back only to a device that this thread has used.

    Selecting a device opens a context on it, of some hundred MB, and every thread starts on 0.
    """
    before = current()
    if device is None or device == before:
        yield
        return
    was_used = cupy().cuda.driver.ctxGetCurrent()
    cupy().cuda.runtime.setDevice(device)
    try:
        yield
    finally:
        if was_used:
            cupy().cuda.runtime.setDevice(before)


def free_memory() -> int:
    pool = cupy().get_default_memory_pool()
    free = cupy().cuda.runtime.memGetInfo()[0] + pool.free_bytes()
    return min(free, limit - pool.used_bytes()) if (limit := pool.get_limit()) else free


def release() -> None:
    # The pool cuts small arrays out of large blocks, which they would then keep.
    tables.forget()
    # Plans belong to a thread, and hold blocks of the pool. Asking for them would load cuFFT.
    if "cupy.cuda.cufft" in sys.modules:
        cupy().fft.config.get_plan_cache().clear()
    cupy().get_default_memory_pool().free_all_blocks()
    cupy().get_default_pinned_memory_pool().free_all_blocks()
