"""Running jobs on Dask: a cluster of our own on loopback, or a scheduler that is given."""

import logging
import os
import signal
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any, NamedTuple

from gpureg.backends.selection import device_count, examine
from gpureg.backends.threads import thread_count
from gpureg.errors import GpuregError, InputError, logger, require
from gpureg.execute.cards import Seat, assigned, plan_workers, share_out_gpus
from gpureg.execute.jobs import Cancelled, Job, Outcome, attempt, explained
from gpureg.interrupts import uninterrupted

_LOOPBACK = "127.0.0.1"
_CONNECT_SECONDS = 10
_POLL_SECONDS = 0.1
_LOCAL_CONFIG = {
    # Dask opens an HTTP port even without a dashboard; ours serves nothing.
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.worker.profile.enabled": False,
}

_IGNORE_CTRL_C = "import signal\nsignal.signal(signal.SIGINT, signal.SIG_IGN)"

_no_printing = logging.NullHandler()


class Placement(NamedTuple):
    """What a worker is told with each job. The file `alive` is there as long as the study is."""

    alive: Path
    threads: int | None
    devices: Mapping[Any, int]


class Cluster:
    def __init__(self, client: Any, placement: Placement) -> None:
        self._client, self._placement = client, placement

    def run(self, jobs: Sequence[Job], tick: Callable[[], None]) -> Iterator[tuple[int, Outcome]]:
        """Each job's index and outcome, as they finish. `tick` is called often, and may raise."""
        finished: SimpleQueue[Any] = SimpleQueue()
        futures = self._client.map(_work, jobs, placement=self._placement, pure=False)
        waiting = {future.key: index for index, future in enumerate(futures)}
        try:
            for future in futures:
                future.add_done_callback(finished.put)
            while waiting:
                tick()
                try:
                    future = finished.get(timeout=_POLL_SECONDS)
                except Empty:
                    self._check_connection()
                    continue
                try:
                    yield waiting[future.key], self._outcome(future)
                    del waiting[future.key]
                except TimeoutError:
                    # Its worker died before handing the result over, so Dask is doing it again.
                    future.add_done_callback(finished.put)
        finally:
            if waiting and self._client.status == "running":
                self._client.cancel(futures)

    def _outcome(self, future: Any) -> Outcome:
        from distributed import KilledWorker

        try:
            return future.result(timeout=1)
        except TimeoutError:
            raise
        except KilledWorker:
            return Outcome(failure="every worker that tried it died, perhaps for lack of memory")
        except Cancelled:
            raise GpuregError(
                f"a worker cannot see {self._placement.alive.parents[1]}: workers need the "
                "inputs, the output folder and the store under the same paths"
            ) from None
        except Exception as error:
            self._check_connection()
            raise GpuregError(f"the cluster could not run a job: {explained(error)}") from error

    def _check_connection(self) -> None:
        if self._client.status != "running":
            raise GpuregError("the scheduler has gone; run this again to resume")


@contextmanager
def connected(
    workers: int | None,
    scheduler: str | None,
    backend: str,
    threads: int | None,
    alive: Path,
    device: int | None = None,
) -> Iterator[Cluster]:
    distributed = require("distributed", "cohort", "running on workers")
    with ExitStack() as stack:
        is_shared_out = backend != "cpu" and device is None
        if workers is not None:
            processes, jobs_each = plan_workers(workers, backend, device)
            is_shared_out = is_shared_out and examine().backend.name == "cuda"
            threads = threads or max(thread_count() // workers, 1)
            with uninterrupted(), _deaf_children():
                scheduler = stack.enter_context(_local_cluster(processes, jobs_each))
        try:
            client = distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            message = f"no Dask scheduler answers at {scheduler}"
            raise InputError(message, "scheduler") from error
        stack.enter_context(client)
        seats = dict(client.run(_seat, on_error="ignore").values()) if is_shared_out else {}
        yield Cluster(client, Placement(alive, threads, share_out_gpus(seats)))


@contextmanager
def _local_cluster(processes: int, jobs_each: int) -> Iterator[str]:
    import dask
    from distributed import LocalCluster

    with (
        dask.config.set(_LOCAL_CONFIG),
        LocalCluster(
            n_workers=processes,
            threads_per_worker=jobs_each,
            host=_LOOPBACK,
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": f"{_LOOPBACK}:0"},
            memory_limit=0,
            silence_logs=logging.CRITICAL,
            preload=[_IGNORE_CTRL_C],
        ) as cluster,
    ):
        yield cluster.scheduler_address


@contextmanager
def _deaf_children() -> Iterator[None]:
    """A terminal sends Ctrl-C to the workers too, but it is for the study to close them.

    What starts in this block inherits its signal mask. Windows has none, so there a worker hears
    Ctrl-C until its preload has run.
    """
    if sys.platform == "win32":
        yield
        return
    from multiprocessing import resource_tracker

    resource_tracker.ensure_running()  # Starting it later would clear the mask.
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _seat(dask_worker: Any) -> tuple[Any, Seat]:
    visible = os.environ.get("CUDA_VISIBLE_DEVICES")
    return dask_worker.name, Seat(dask_worker.ip, visible, device_count())


def _work(job: Job, placement: Placement) -> Outcome:
    from distributed import get_worker

    def check_alive(fraction: float) -> None:
        if not placement.alive.exists():
            raise Cancelled

    # Warnings travel back with the outcome.
    logger.addHandler(_no_printing)
    worker = get_worker()
    threads = placement.threads or max(thread_count() // worker.state.nthreads, 1)
    with assigned(placement.devices.get(worker.name)):
        return attempt(job, check_alive, threads)
