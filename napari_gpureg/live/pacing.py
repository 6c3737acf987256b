"""Keeping side work to a small share of a run's work."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

# A first call that loads kernels, or a GPU that leaves the CPU idle, must not stop the previews.
_LONGEST_REST_SECONDS = 1.5


class Pacer:
    """After each piece of `work`, rests until that has become `share` of the process's CPU time."""

    def __init__(self, share: float) -> None:
        self.share = share
        self.seconds_spent = 0.0
        self._due_by_work = self._due_by_clock = 0.0

    @property
    def is_resting(self) -> bool:
        return time.process_time() < self._due_by_work and time.monotonic() < self._due_by_clock

    @contextmanager
    def work(self) -> Iterator[None]:
        began = time.thread_time()
        yield
        cost = time.thread_time() - began
        self.seconds_spent += cost
        self._due_by_work = time.process_time() + cost / self.share
        self._due_by_clock = time.monotonic() + _LONGEST_REST_SECONDS
