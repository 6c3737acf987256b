"""One piece of a study, wherever it runs: its warnings, its failure, and its chance to stop."""

from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, TypeAlias

from gpureg.backends.threads import thread_limit
from gpureg.errors import GpuregError, collect_warnings, logger

Job: TypeAlias = Callable[[], Any]
"""A module's function with its arguments bound. It takes and returns paths, never volumes."""

Listener: TypeAlias = Callable[[float], None]

_listener: ContextVar[Listener | None] = ContextVar("job_listener", default=None)


class Cancelled(GpuregError):
    """The study was cancelled. The registrations that it finished are kept."""

    def __init__(self, message: str = "cancelled; finished registrations are kept") -> None:
        super().__init__(message)


@dataclass(frozen=True)
class Outcome:
    """`failure` is empty if the job succeeded."""

    value: Any = None
    failure: str = ""
    warnings: list[str] = field(default_factory=list)


def pulse(fraction: float = 0.0) -> None:
    """Say how far the current job is. This raises `Cancelled` if its study has ended."""
    if (listener := _listener.get()) is not None:
        listener(fraction)


def attempt(job: Job, listener: Listener, threads: int | None) -> Outcome:
    token = _listener.set(listener)
    try:
        with collect_warnings() as warnings, thread_limit(threads):
            pulse()
            return Outcome(job(), warnings=warnings)
    except Cancelled:
        raise
    except Exception as error:
        return Outcome(failure=explained(error), warnings=warnings)
    finally:
        _listener.reset(token)


def explained(error: BaseException) -> str:
    if isinstance(error, GpuregError):
        return str(error)
    if isinstance(error, MemoryError):
        return "the computer ran out of memory"
    logger.debug("a job failed", exc_info=error)
    return f"something unexpected went wrong ({type(error).__name__}: {error})"
