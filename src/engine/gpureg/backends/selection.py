"""Choosing a backend, and saying why."""

from functools import cache

from gpureg.backends.backend import CPU, Backend
from gpureg.errors import BackendError, InputError, logger

CHOICES = ("auto", "cpu", "cuda")


def select_backend(choice: str | Backend = "auto") -> Backend:
    """`auto` is CUDA when a device passes a short self-check, and otherwise the CPU."""
    if isinstance(choice, Backend):
        return choice
    if choice not in CHOICES:
        raise InputError(f"unknown backend {choice!r}: choose {', '.join(CHOICES)}", "backend")
    if choice == "cpu":
        return CPU
    backend = best_backend()
    if choice == "cuda" and backend.name != "cuda":
        raise BackendError(f"CUDA cannot be used: {backend.reason}")
    return backend


@cache
def best_backend() -> Backend:
    backend = _try_cuda()
    logger.info("using the %s backend: %s", backend.name, backend.reason)
    return backend


def _try_cuda() -> Backend:
    try:
        from gpureg.backends.cuda.device import device_name

        cuda = Backend("cuda", f"{device_name()} passed the self-check")
        from gpureg.backends.checks import self_check

        self_check(cuda)
    except BackendError as error:
        return Backend("cpu", str(error))
    return cuda
