"""Keeping side work to a small share of a run's time."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

# A first call that loads or compiles kernels must not buy a long silence.
_LONGEST_REST = 0.6


class Pacer:
    """After each piece of `work`, asks for a rest long enough that it takes `share` of the time."""

    def __init__(self, share: float) -> None:
        self.share = share
        self.seconds_spent = 0.0
        self._due = 0.0

    @property
    def rest_left(self) -> float:
        return max(self._due - time.perf_counter(), 0.0)

    @contextmanager
    def work(self) -> Iterator[None]:
        began = time.thread_time()
        yield
        cost = time.thread_time() - began
        self.seconds_spent += cost
        self._due = time.perf_counter() + min(cost / self.share, _LONGEST_REST)
