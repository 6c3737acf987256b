"""How often the host starts work on a GPU, and waits for it. No GPU is needed.

The CUDA kernels run on the host, so the run takes the path that a card would take. Every call is
repeated on real CuPy over the tests' mock driver, which counts. For one row, kernel by kernel:

    python -m benchmarks.suites.launches flow
"""

import argparse
import os
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from inspect import isfunction
from itertools import pairwise
from pathlib import Path
from statistics import median
from types import SimpleNamespace
from typing import Any, NamedTuple
from unittest.mock import patch

from numba.extending import is_jitted

import gpureg
from benchmarks.brains import HELD_OUT_PAIRS, scan
from benchmarks.harness import Bench
from gpureg.backends import Backend
from gpureg.backends.cuda import launcher

ROOT = Path(__file__).parents[2]
sys.path.append(str(ROOT / "tests"))

# Launches and syncs: for the whole default run, and for one iteration of a stage.
TARGETS = {"default": (1200, 200), "flow": (10, 1), "ffd": (25, 4), "transport": (120, 4)}
HOST_SHARE_TARGET = 0.08

_ITERATIONS = 6
_SETTINGS: dict[str, dict[str, Any]] = {
    "flow": {"step": 0.3},
    "affine": {"step": 0.3, "start": "headers", "samples": 2000},
    "ffd": {"spacing": 15},
    "asgd": {"spacing": 15},
}
STAGES = ("affine", "flow", "ffd", "asgd", "local-search", "currents", "transport")
# The host is slow at a block's barriers. Kernels stride over their work, so the counts hold.
_BLOCKS = 32


class Tally(NamedTuple):
    events: Counter[str]
    kernels: Counter[str]

    def since(self, earlier: "Tally") -> "Tally":
        return Tally(self.events - earlier.events, self.kernels - earlier.kernels)

    def row(self) -> list[float]:
        counted = (self.events[kind] for kind in ("launch", "sync", "upload", "fill", "copy"))
        return [*counted, self.events["downloaded"] / 1e6]


HEADER = "Counted", "Launches", "Syncs", "Uploads", "Fills", "Copies", "MB downloaded"


def run(bench: Bench) -> None:
    from mock_cuda.process import MockProcess

    with closing(MockProcess()) as process:
        tallies = {"default": process.call(count_default, bench.data)}
        tallies |= {stage: process.call(count_iteration, stage) for stage in STAGES}
    rows = [[_label(name), *tally.row()] for name, tally in tallies.items()]
    bench.table("Launches and syncs, on real CuPy over a mock driver", HEADER, rows)
    for name, (launches, syncs) in TARGETS.items():
        bench.target(f"{_label(name)}: launches", tallies[name].events["launch"], at_most=launches)
        bench.target(f"{_label(name)}: syncs", tallies[name].events["sync"], at_most=syncs)
    bench.target("the host's share", host_share(bench.data), at_most=HOST_SHARE_TARGET)


def count_default(data: Path) -> Tally:
    from mock_cuda.mirror import mirrored_backend

    before = _tally()
    with mirrored_backend() as backend, patch.object(launcher, "_MAX_BLOCKS", _BLOCKS):
        gpureg.register(*_brains(data), backend=backend)
    return _tally().since(before)


def count_iteration(stage: str) -> Tally:
    """On a phantom. Line searches and solvers take longer in some iterations, hence the least."""
    import phantoms
    from mock_cuda.mirror import mirrored_backend

    tallies: list[Tally] = []
    own = _SETTINGS.get(stage, {}) | {"iterations": _ITERATIONS}
    with mirrored_backend() as backend:
        gpureg.register(
            *phantoms.pair(grid=phantoms.centred_grid((16, 18, 16), 5.0)),
            stages=stage,
            settings={f"1.{name}": value for name, value in own.items()},
            backend=backend,
            on_progress=lambda _: tallies.append(_tally()),
        )
    steps = [later.since(earlier) for earlier, later in pairwise(tallies[:_ITERATIONS])]
    return min(steps, key=lambda step: step.row()[:2])


def host_share(data: Path) -> float:
    """Of a warm, one-thread CPU run of the default: the time that a GPU would leave on the host.

    That is all but the compiled kernels of the run's own backend. Reading the files is left out.
    """
    gpureg.register(*_brains(data), backend="cpu", threads=1)
    shares = []
    for _ in range(3):
        pair = _brains(data)
        with _timed_backend() as (backend, seconds):
            began = time.process_time()
            gpureg.register(*pair, backend=backend, threads=1)
            shares.append(1 - sum(seconds) / (time.process_time() - began))
    return median(shares)


@contextmanager
def _timed_backend() -> Iterator[tuple[Backend, list[float]]]:
    """Kernels that are reached through `CPU` are not timed: they stay on the host in any case."""
    backend = Backend("cpu", "its kernels are timed")
    anywhere: list[float] = []
    on_backend: list[float] = []

    def timed(kernel: Callable[..., Any], *arguments: Any) -> Any:
        began = time.process_time()
        result = kernel(*arguments)
        anywhere.append(time.process_time() - began)
        return result

    def claimed(function: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
        anywhere.clear()
        result = function(*arguments, **keywords)
        on_backend.extend(anywhere)
        return result

    with ExitStack() as stack:
        for file in launcher.KERNEL_FOLDER.glob("*.cu"):
            members = vars(getattr(backend, file.stem))
            kernels = {name: partial(timed, f) for name, f in members.items() if is_jitted(f)}
            functions = {name: partial(claimed, f) for name, f in members.items() if isfunction(f)}
            stack.enter_context(patch.dict(members, kernels))
            vars(backend)[file.stem] = SimpleNamespace(**members | functions)
        yield backend, on_backend


def _brains(data: Path) -> list[Any]:
    return [gpureg.read(scan(data, subject)) for subject in HELD_OUT_PAIRS[0]]


def _tally() -> Tally:
    from mock_cuda import driver

    return Tally(driver.counts.copy(), driver.launched.copy())


def _label(name: str) -> str:
    return "The default on a pair of brains" if name == "default" else f"One iteration of {name}"


def _show_rows() -> None:
    from mock_cuda import driver

    parser = argparse.ArgumentParser(description="Count some rows, kernel by kernel.")
    parser.add_argument("rows", nargs="+", choices=["default", "host", *STAGES])
    data = Path(os.environ.get("GPUREG_DATA", ROOT.parent / "shared" / "data"))
    driver.install()
    for name in parser.parse_args().rows:
        if name == "host":
            print(f"The host's share: {host_share(data):.1%}")
            continue
        tally = count_default(data) if name == "default" else count_iteration(name)
        print(f"{_label(name)}: {dict(tally.events)}\n  {dict(tally.kernels.most_common())}")


if __name__ == "__main__":
    _show_rows()
