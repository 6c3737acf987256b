"""Running a stream of jobs on threads or on Dask, with only a few of them in memory at once."""

from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import islice
from pathlib import Path
from typing import TypeVar

from gpureg.execute.cluster import connected
from gpureg.execute.jobs import Job, Outcome, attempt

Key = TypeVar("Key")

_JOBS_A_WORKER, _USUAL_WORKERS = 4, 8


def on_threads(jobs: Iterable[tuple[Key, Job]], threads: int) -> Iterator[tuple[Key, Outcome]]:
    """In order. With one thread they run on this one, and their kernels may use them all."""
    if threads == 1:
        yield from ((key, attempt(job, _unheard, None)) for key, job in jobs)
        return
    running: deque[tuple[Key, Future[Outcome]]] = deque()
    with ThreadPoolExecutor(threads, thread_name_prefix="gpureg-frame") as pool:
        try:
            for key, job in jobs:
                running.append((key, pool.submit(attempt, job, _unheard, 1)))
                if len(running) > threads:
                    key, future = running.popleft()
                    yield key, future.result()
            yield from ((key, future.result()) for key, future in running)
        finally:
            pool.shutdown(cancel_futures=True)


def on_dask(
    jobs: Iterable[tuple[Key, Job]],
    workers: int | None,
    scheduler: str | None,
    backend: str,
    device: int | None,
    threads: int | None,
) -> Iterator[tuple[Key, Outcome]]:
    """In order. The frames travel with their jobs, so the workers need no shared folder."""
    jobs, always_there = iter(jobs), Path(Path.cwd().anchor)
    with connected(workers, scheduler, backend, threads, always_there, device) as cluster:
        while some := list(islice(jobs, _JOBS_A_WORKER * (workers or _USUAL_WORKERS))):
            outcomes = dict(cluster.run([job for _, job in some], lambda: None))
            yield from ((key, outcomes[place]) for place, (key, _) in enumerate(some))


def _unheard(fraction: float) -> None:
    pass
