"""Errors and warnings that are meant for users: one plain line that names the cause."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from importlib import import_module
from types import ModuleType

logger = logging.getLogger("gpureg")

_collectors: ContextVar[tuple[list[str], ...]] = ContextVar("warning_collectors", default=())


class GpuregError(Exception):
    """A failure that the user can act on; it is shown without a traceback."""


class InputError(GpuregError, ValueError):
    """A file, image or parameter that cannot be used.

    `field` names the input at fault ("fixed", "moving_mask", "flow.step"), so that a form can show
    the message beside it.
    """

    def __init__(self, message: str, field: str | None = None) -> None:
        super().__init__(message)
        self.field = field


class BackendError(GpuregError):
    """The backend that was asked for is missing, wrong or out of memory."""


def warn(message: str) -> None:
    """Log a warning, and add it to every open `collect_warnings` of this thread."""
    collectors = _collectors.get()
    if not any(message in collector for collector in collectors):
        logger.warning("%s", message)
    for collector in collectors:
        if message not in collector:
            collector.append(message)


@contextmanager
def collect_warnings(messages: list[str] | None = None) -> Iterator[list[str]]:
    """Gather this thread's warnings. The `warnings` module cannot do that per thread."""
    messages = [] if messages is None else messages
    token = _collectors.set((*_collectors.get(), messages))
    try:
        yield messages
    finally:
        _collectors.reset(token)


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say which extra brings it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise GpuregError(
            f"{purpose} needs {module}: install napari-gpureg with its '{extra}' extra"
        ) from error
