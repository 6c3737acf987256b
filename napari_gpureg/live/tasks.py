"""Running a function off the GUI thread."""

from __future__ import annotations

import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from qtpy.QtCore import QObject, Qt, Signal

from gpureg.errors import GpuregError, collect_warnings, logger


class BackgroundTask(QObject):
    """Calls `function` on a thread after `start`. The signals arrive on the GUI thread.

    Nothing is signalled once `parent` has been deleted or `abandon` called.
    """

    done = Signal(object)
    failed = Signal(object)
    """Carries the exception; `plain_words` makes a line of it."""
    finished = Signal()
    """Follows either of the others."""
    _returned = Signal(object, object)

    def __init__(self, function: Callable[[], Any], parent: QObject) -> None:
        super().__init__(parent)
        self.warnings: list[str] = []
        self.is_running = False
        self._function: Callable[[], Any] | None = function
        self._returned.connect(self._deliver, Qt.ConnectionType.QueuedConnection)

    def start(self) -> BackgroundTask:
        self.is_running = True
        threading.Thread(target=self._work, name="gpureg-task", daemon=True).start()
        return self

    def abandon(self) -> None:
        self.is_running = False

    def _work(self) -> None:
        function, self._function = self._function, None
        assert function is not None
        result, failure = None, None
        try:
            with collect_warnings(self.warnings):
                result = function()
        except Exception as error:
            failure = error
        with suppress(RuntimeError):  # Qt has deleted this object along with its parent.
            self._returned.emit(result, failure)

    def _deliver(self, result: Any, failure: Exception | None) -> None:
        wanted, self.is_running = self.is_running, False
        if wanted:
            if failure is None:
                self.done.emit(result)
            else:
                self.failed.emit(failure)
            self.finished.emit()
        self.setParent(None)


def plain_words(error: BaseException) -> str:
    """One line for the user. A fault of ours also leaves its traceback in the log."""
    if isinstance(error, GpuregError):
        text = str(error)
        return text[:1].upper() + text[1:] if text.split(" ")[0].isalpha() else text
    if isinstance(error, MemoryError):
        return "The computer ran out of memory. Crop the images with a mask, or downsample them"
    logger.error("unexpected failure", exc_info=error)
    return f"Something unexpected went wrong ({type(error).__name__}: {error})"


class LatestTask(QObject):
    """Runs one function at a time. Of those submitted meanwhile, only the newest is run next."""

    done = Signal(object)
    failed = Signal(object)

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self._running: BackgroundTask | None = None
        self._waiting: Callable[[], Any] | None = None
        self.warnings: list[str] = []

    @property
    def is_busy(self) -> bool:
        return self._running is not None

    def submit(self, function: Callable[[], Any]) -> None:
        self._waiting = function
        if self._running is None:
            self._start_next()

    def abandon(self) -> None:
        if self._running is not None:
            self._running.abandon()
        self._running = self._waiting = None

    def _start_next(self) -> None:
        function, self._waiting, self._running = self._waiting, None, None
        if function is not None:
            self._running = BackgroundTask(function, self)
            self._running.done.connect(self._succeed)
            self._running.failed.connect(self._fail)
            self._running.start()

    def _succeed(self, result: Any) -> None:
        self.warnings = self._running.warnings if self._running else []
        self._start_next()
        self.done.emit(result)

    def _fail(self, error: Exception) -> None:
        self._start_next()
        self.failed.emit(error)
