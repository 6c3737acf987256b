"""Sharing GPUs among jobs. Reading, bias correction and writing go on while another job has one."""

import threading
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple

from gpureg.backends import select_backend
from gpureg.backends.selection import device_count, examine
from gpureg.errors import warn
from gpureg.execute.jobs import pulse

_POLL_SECONDS = 0.1

_assigned: ContextVar[int | None] = ContextVar("assigned_card", default=None)
_turns: defaultdict[int | None, threading.Lock] = defaultdict(threading.Lock)


class Seat(NamedTuple):
    """Workers with equal seats see the same GPUs."""

    host: str
    visible: str | None
    gpu_count: int


def plan_workers(workers: int, backend: str, device: int | None) -> tuple[int, int]:
    """How many processes to start for that many workers, and how many jobs each runs at once.

    Every process that uses a GPU takes some hundred MB of it, so each GPU gets only one.
    """
    if backend == "cpu" or examine(device).backend.name == "cpu":
        return workers, 1
    processes = min(workers, device_count()) if device is None else 1
    return processes, workers // processes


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


@contextmanager
def assigned(device: int | None) -> Iterator[None]:
    token = _assigned.set(device)
    try:
        yield
    finally:
        _assigned.reset(token)


@contextmanager
def card_turn(backend: str, device: int | None = None) -> Iterator[int | None]:
    """Wait until no other job of this process is on the GPU, and give the `device` to run on.

    That is the worker's own, unless one is named. A job that will run on the CPU does not wait.
    """
    device = _assigned.get() if device is None else device
    chosen = select_backend(backend, device)
    if chosen.name == "cpu":
        yield device
        return
    turn = _turns[chosen.device]
    while not turn.acquire(timeout=_POLL_SECONDS):
        pulse()
    try:
        yield chosen.device
    finally:
        turn.release()
