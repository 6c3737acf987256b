"""Running jobs on Dask: a cluster of our own on loopback, or a scheduler that is given."""

import logging
import os
import threading
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any, NamedTuple

from gpureg.backends.threads import thread_count
from gpureg.errors import GpuregError, InputError, logger, require, warn
from gpureg.execute.jobs import Cancelled, Job, Outcome, attempt, explained

_LOOPBACK = "127.0.0.1"
_CONNECT_SECONDS = 10
_POLL_SECONDS = 0.1
_LOCAL_CONFIG = {
    # Dask opens an HTTP port even without a dashboard; ours serves nothing.
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.worker.profile.enabled": False,
}

_one_job_to_a_gpu = threading.Lock()
_no_printing = logging.NullHandler()


class Seat(NamedTuple):
    """Workers with equal seats see the same GPUs."""

    host: str
    visible: str | None
    gpu_count: int


class Placement(NamedTuple):
    """What a worker is told with each job. The file `alive` is there as long as the study is."""

    alive: Path
    threads: int | None
    devices: Mapping[Any, int] | None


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
    workers: int | None, scheduler: str | None, backend: str, threads: int | None, alive: Path
) -> Iterator[Cluster]:
    distributed = require("distributed", "cohort", "running on workers")
    with ExitStack() as stack:
        if workers is not None:
            if backend != "cpu" and 0 < (count := gpu_count()) < workers:
                warn(f"starting one worker to a GPU: {count}, not {workers}")
                workers = count
            threads = threads or max(thread_count() // workers, 1)
            scheduler = stack.enter_context(_local_cluster(workers))
        try:
            client = distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            message = f"no Dask scheduler answers at {scheduler}"
            raise InputError(message, "scheduler") from error
        stack.enter_context(client)
        seats = None if backend == "cpu" else dict(client.run(_seat, on_error="ignore").values())
        yield Cluster(client, Placement(alive, threads, seats and share_out_gpus(seats)))


def share_out_gpus(seats: Mapping[Any, Seat]) -> dict[Any, int]:
    """The device of each worker that has a GPU, by the worker's name."""
    devices, taken = {}, Counter[Seat]()
    for name, seat in seats.items():
        if seat.gpu_count:
            devices[name] = taken[seat] % seat.gpu_count
            taken[seat] += 1
    for seat, count in taken.items():
        if count > seat.gpu_count:
            warn(f"{count} workers on {seat.host} share {seat.gpu_count} GPUs: start one to a GPU")
    return devices


def gpu_count() -> int:
    try:
        import cupy

        return int(cupy.cuda.runtime.getDeviceCount())
    except Exception:
        return 0


@contextmanager
def _local_cluster(workers: int) -> Iterator[str]:
    import dask
    from distributed import LocalCluster

    with (
        dask.config.set(_LOCAL_CONFIG),
        LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host=_LOOPBACK,
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": f"{_LOOPBACK}:0"},
            memory_limit=0,
            silence_logs=logging.CRITICAL,
        ) as cluster,
    ):
        yield cluster.scheduler_address


def _seat(dask_worker: Any) -> tuple[Any, Seat]:
    visible = os.environ.get("CUDA_VISIBLE_DEVICES")
    return dask_worker.name, Seat(dask_worker.ip, visible, gpu_count())


def _work(job: Job, placement: Placement) -> Outcome:
    from distributed import get_worker

    def check_alive(fraction: float) -> None:
        if not placement.alive.exists():
            raise Cancelled

    # Warnings travel back with the outcome.
    logger.addHandler(_no_printing)
    worker = get_worker()
    with ExitStack() as stack:
        if placement.devices is not None and gpu_count():
            import cupy

            stack.enter_context(_one_job_to_a_gpu)
            stack.enter_context(cupy.cuda.Device(placement.devices.get(worker.name, 0)))
        threads = placement.threads or max(thread_count() // worker.state.nthreads, 1)
        return attempt(job, check_alive, threads)
