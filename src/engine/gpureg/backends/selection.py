"""Choosing a backend, and saying why."""

from functools import cache
from numbers import Integral
from typing import NamedTuple

from gpureg.backends.backend import CPU, Backend
from gpureg.backends.cuda import device as cuda_device
from gpureg.backends.failures import DeviceError, DeviceMemoryError, Explaining, cause_of, summary
from gpureg.errors import BackendError, InputError, logger, warn

CHOICES = ("auto", "cpu", "cuda")


class Verdict(NamedTuple):
    """The best backend. `is_unusable` says that it is the CPU although there is a card."""

    backend: Backend
    is_unusable: bool = False


def select_backend(choice: str | Backend = "auto", device: int | None = None) -> Backend:
    """`auto` is CUDA when the GPU passes a short self-check, and otherwise the CPU.

    `device` is the GPU's number, by default this thread's current one in CuPy.
    """
    if isinstance(choice, Backend):
        return choice
    if choice not in CHOICES:
        raise InputError(f"unknown backend {choice!r}: choose {', '.join(CHOICES)}", "backend")
    _check_number(device)
    if choice == "cpu":
        return CPU
    backend, is_unusable = examine(device)
    if backend.name == "cpu" and choice == "cuda":
        raise BackendError(f"CUDA cannot be used: {backend.reason}")
    if backend.name == "cpu" and (is_unusable or device is not None):
        warn(f"running on the CPU, because {backend.reason}")
    return backend


def examine(device: int | None = None) -> Verdict:
    _check_number(device)
    if isinstance(count := _count(), Verdict):
        return count
    if device is not None and device >= count:
        known = "only GPU 0" if count == 1 else f"GPUs 0 to {count - 1}"
        raise InputError(f"there is no GPU {device}: this machine has {known}", "device")
    try:
        with Explaining(on_device=True):
            device = cuda_device.current() if device is None else int(device)
        return _checked(device)
    except DeviceError as error:
        return _refusal(error)


def device_count() -> int:
    """How many GPUs CuPy sees, usable or not. This opens no context."""
    return 0 if isinstance(count := _count(), Verdict) else count


def forget_verdicts() -> None:
    _count.cache_clear()
    _checked.cache_clear()


def _check_number(device: int | None) -> None:
    if device is not None and not (isinstance(device, Integral) and device >= 0):
        raise InputError(f"device must be a GPU's number, from 0, not {device!r}", "device")


@cache
def _count() -> int | Verdict:
    try:
        return cuda_device.count()
    except BackendError as error:
        return _refusal(error)


@cache
def _checked(device: int) -> Verdict:
    from gpureg.backends.checks import self_check

    try:
        with Explaining(on_device=True):
            card = cuda_device.describe(device)
            cuda_device.check_supported(card)
        backend = Backend("cuda", f"{card.name} passed the self-check", device)
        self_check(backend)
    except DeviceMemoryError:
        raise  # and so not remembered: another program may have filled the card for now
    except Exception as error:
        return _refusal(error)
    logger.info("using the cuda backend: %s", backend.reason)
    return Verdict(backend)


def _refusal(error: Exception) -> Verdict:
    if not isinstance(error, BackendError):
        error = DeviceError(f"the GPU failed its self-check ({summary(error)})")
    reason = cause_of(error)
    logger.info("using the cpu backend: %s", reason)
    return Verdict(Backend("cpu", reason), isinstance(error, DeviceError))
