"""Running a kernel on several threads.

Kernels release the GIL and run on a plain thread pool. Numba's own `parallel=True` is avoided: its
default scheduler aborts the process when two threads enter it, and it triples the compile time.
"""

import math
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache

import numpy as np

from gpureg.errors import InputError

# Handing work to another thread costs about as much as this many voxels of a light kernel.
_MIN_WORK_PER_THREAD = 100_000
_CACHE_LINE = 64  # bytes
_MAX_THREADS = 256

_limit: ContextVar[int | None] = ContextVar("thread_limit", default=None)


def thread_count() -> int:
    return _limit.get() or _usable_cores()


@contextmanager
def thread_limit(count: int | None) -> Iterator[None]:
    """Limit the kernels that this thread launches; `None` leaves the limit as it is."""
    if count is not None and not 1 <= count <= _MAX_THREADS:
        raise InputError(f"threads must be from 1 to {_MAX_THREADS}, not {count}", "threads")
    token = _limit.set(count or _limit.get())
    try:
        yield
    finally:
        _limit.reset(token)


def in_parallel(
    kernel: Callable[..., object],
    count: int,
    work: int,
    *arguments: object,
    scratch: Sequence[int | tuple[int, ...]] = (),
) -> None:
    """Call `kernel(first, last, *arguments, *scratch)` on parts that together cover `range(count)`.

    `work` is the job's size in voxels. The parts depend on the thread count, so a kernel that
    sums must keep one partial sum for each index, not for each part. Each part gets float32 zeros
    of its own for each shape in `scratch`.
    """
    parts = max(1, min(thread_count(), count, work // _MIN_WORK_PER_THREAD))

    def run(part: int) -> None:
        own = map(_aligned_zeros, scratch)
        kernel(count * part // parts, count * (part + 1) // parts, *arguments, *own)

    others = {_pool().submit(run, part): part for part in range(1, parts)}
    try:
        run(0)
        for other, part in others.items():
            # On a busy machine, a thread may not even have begun by now.
            if other.cancel():
                run(part)
            else:
                other.result()
    except BaseException:
        wait(others)
        raise


def _aligned_zeros(shape: int | tuple[int, ...]) -> np.ndarray:
    """Lanes that straddle two cache lines take twice as long to load."""
    size = shape if isinstance(shape, int) else math.prod(shape)
    block = np.zeros(size + _CACHE_LINE // 4, np.float32)
    start = -block.ctypes.data % _CACHE_LINE // 4
    return block[start : start + size].reshape(shape)


@cache
def _usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(_MAX_THREADS, thread_name_prefix="gpureg-kernel")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)
