"""Where a worker waits between iterations, and other threads get a word in."""

import threading
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, TypeVar

T = TypeVar("T")


class Gate:
    """Pause, single step and stop; and tasks that must run on the worker while it stands still."""

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._tasks: deque[tuple[Callable[[], Any], Future[Any]]] = deque()
        self._passes = 0
        self._closed = False
        self.paused = False
        self.stopped = False

    def pause(self) -> None:
        with self._changed:
            self.paused, self._passes = True, 0

    def resume(self) -> None:
        with self._changed:
            self.paused = False
            self._changed.notify_all()

    def step(self) -> None:
        with self._changed:
            self._passes = self._passes + 1 if self.paused else 0
            self.paused = True
            self._changed.notify_all()

    def stop(self) -> None:
        with self._changed:
            self.stopped = True
            self._changed.notify_all()

    def submit(self, task: Callable[[], T]) -> Future[T]:
        """Have the worker run `task` at the gate. Once the gate is closed, it runs here and now."""
        future: Future[T] = Future()
        with self._changed:
            if not self._closed:
                self._tasks.append((task, future))
                self._changed.notify_all()
                return future
        _settle(task, future)
        return future

    def wait(self) -> None:
        """For the worker: run the tasks, and return when it may go on or must stop."""
        while True:
            self._run_tasks()
            with self._changed:
                if self.stopped or not self.paused:
                    return
                if self._passes:
                    self._passes -= 1
                    return
                if not self._tasks:
                    self._changed.wait()

    def close(self) -> None:
        with self._changed:
            self._closed = True
        self._run_tasks()

    def _run_tasks(self) -> None:
        # Only those waiting now: a busy submitter must not starve the run.
        for _ in range(len(self._tasks)):
            _settle(*self._tasks.popleft())


def _settle(task: Callable[[], T], future: Future[T]) -> None:
    if future.set_running_or_notify_cancel():
        try:
            future.set_result(task())
        except Exception as error:
            future.set_exception(error)
