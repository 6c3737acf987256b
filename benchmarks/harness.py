"""Running us and the peers as whole processes, and reporting against targets."""

import math
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import nibabel as nib
import numpy as np
import psutil

import gpureg
from benchmarks.peer_environments import python_for
from gpureg.transforms.field import DenseField

THREADS = 2
_SHORT_SECONDS = 8


@dataclass(frozen=True)
class Run:
    """Our `seconds` are the whole process; a peer's run from reading to having the transform."""

    seconds: float
    peak_mb: float
    folder: Path

    @property
    def transform(self) -> gpureg.Transform:
        if (self.folder / "transform.gpureg").exists():
            return gpureg.load_transform(self.folder / "transform.gpureg")
        image = nib.load(next(self.folder.glob("field.nii*")))
        grid = gpureg.Grid(image.shape[:3], image.affine)
        lps = image.get_fdata(dtype=np.float32)[:, :, :, 0]
        ras = np.pad(lps, [(0, 0)] * 3 + [(0, 3 - lps.shape[3])]) * np.float32([-1, -1, 1])
        return gpureg.Transform(DenseField.from_world(grid, ras), grid, None)


@dataclass(frozen=True)
class Selection:
    """The part of the `tasks` suite to run. Nothing named means all."""

    tasks: Sequence[str] = ()
    tools: Sequence[str] = ()
    pairs: int | None = None


class Bench:
    """One benchmark run. Each peer registers a pair once, however many suites ask for it."""

    def __init__(self, data: Path, output: Path, scratch: Path, with_peers: bool) -> None:
        self.data, self.output, self.scratch, self.with_peers = data, output, scratch, with_peers
        self.selection = Selection()
        self.missed: list[str] = []
        self._peer_runs: dict[tuple[object, ...], Run] = {}
        self._warm: set[tuple[object, ...]] = set()

    def folder(self) -> Path:
        return Path(tempfile.mkdtemp(dir=self.scratch))

    def process(self, *command: object, folder: Path | None = None, **variables: str) -> Run:
        """Time a command, with extra environment variables. Its output goes to `folder/log.txt`."""
        folder = folder or self.folder()
        environment = {**os.environ, **variables}
        # A warm cache includes Python's own.
        environment.pop("PYTHONDONTWRITEBYTECODE", None)
        meter = Path(__file__).with_name("meter.py")
        with (folder / "log.txt").open("w") as log:
            words = [sys.executable, "-S", meter, folder / "meter.txt", *map(str, command)]
            failed = subprocess.run(words, stdout=log, stderr=log, env=environment).returncode
        if failed:
            raise RuntimeError(f"{command} failed:\n{(folder / 'log.txt').read_text()[-2000:]}")
        seconds, peak_mb = map(float, (folder / "meter.txt").read_text().split())
        return Run(seconds, peak_mb, folder)

    def gpureg(self, *arguments: object, backend: str = "cpu", **variables: str) -> Run:
        """A `gpureg` command that writes to `-o DIR`."""
        folder = self.folder()
        options = "-o", folder, "--threads", THREADS, "--backend", backend
        return self.process(
            sys.executable, "-m", "gpureg", *arguments, *options, folder=folder, **variables
        )

    def register(
        self, fixed: Path, moving: Path, *options: object, backend: str = "cpu", **variables: str
    ) -> Run:
        """`gpureg register` with a warm kernel cache: new options are first run once untimed.

        A hiccup of the machine weighs on a short run, so that is the median of three.
        """
        once = partial(
            self.gpureg, "register", fixed, moving, *options, backend=backend, **variables
        )
        if (key := (backend, *options, *variables.values())) not in self._warm:
            self._warm.add(key)
            once()
        if (first := once()).seconds > _SHORT_SECONDS:
            return first
        return sorted((first, once(), once()), key=lambda run: run.seconds)[1]

    def peer(self, name: str, fixed: Path, moving: Path, *options: str) -> Run | None:
        """One of the scripts in `peers`; `None` when peers are switched off."""
        key = name, fixed, moving, options
        if self.with_peers and key not in self._peer_runs:
            script, folder = Path(__file__).parent / "peers" / f"run_{name}.py", self.folder()
            run = self.process(
                python_for(name), script, fixed, moving, folder, *options, folder=folder
            )
            seconds = float((folder / "seconds.txt").read_text())
            self._peer_runs[key] = Run(seconds, run.peak_mb, folder)
        return self._peer_runs.get(key)

    @contextmanager
    def watching_for_stolen_time(self) -> Iterator[None]:
        """A virtual machine's host may give its cores to others, which spoils the times."""
        before = psutil.cpu_times()
        yield
        after = psutil.cpu_times()
        stolen = getattr(after, "steal", 0) - getattr(before, "steal", 0)
        if (share := stolen / max(sum(after) - sum(before), 1)) > 0.02:
            self.say(f"- disturbed: the host took {share:.0%} of the cores' time in this suite")

    def say(self, text: str = "") -> None:
        print(text, flush=True)
        with (self.output / "results.md").open("a", encoding="utf-8") as results:
            print(text, file=results)

    def table(self, title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        self.say(f"\n## {title}\n")
        for row in header, ["---"] * len(header), *rows:
            self.say("| " + " | ".join(map(_cell, row)) + " |")
        self.say()

    def target(
        self, label: str, value: float, *, at_least: float = -math.inf, at_most: float = math.inf
    ) -> None:
        """Report a figure against its target. NaN stands for one that needs the peers."""
        wanted = f"at least {at_least:.4g}" if at_most == math.inf else f"at most {at_most:.4g}"
        if math.isnan(value + at_least) or math.isnan(at_most):
            self.say(f"- not measured: {label}")
            return
        met = at_least <= value <= at_most
        self.say(f"- {'met' if met else 'MISSED'}: {label} is {_cell(value)}, wanted {wanted}")
        if not met:
            self.missed.append(label)


def seconds_of(run: Run | None) -> float:
    return math.nan if run is None else run.seconds


def best_seconds(action: Callable[[], object], repeats: int = 3) -> float:
    """The shortest of several calls in this process."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        action()
        times.append(time.perf_counter() - start)
    return min(times)


def _cell(value: object) -> str:
    if isinstance(value, float | np.floating):
        return "" if math.isnan(value) else f"{value:.0f}" if abs(value) >= 1000 else f"{value:.3g}"
    return str(value)
