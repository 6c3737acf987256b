"""One run: its stages in order, on this thread or a worker, under outside control."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from dataclasses import replace
from typing import Any, TypeVar

from gpureg.backends import CPU, Backend, select_backend
from gpureg.backends.threads import thread_limit
from gpureg.errors import collect_warnings
from gpureg.methods.catalogue import find_method
from gpureg.methods.method import Step
from gpureg.problem.inputs import Inputs
from gpureg.problem.problem import Problem
from gpureg.run.gate import Gate
from gpureg.run.preset import Position, Preset
from gpureg.run.progress import Progress
from gpureg.run.result import Result
from gpureg.run.tuning import Tuning
from gpureg.transforms.affine import Affine
from gpureg.transforms.base import SpatialMap
from gpureg.transforms.transform import Transform

T = TypeVar("T")


class Registration:
    """A run that can be watched, paused, stepped, tuned and stopped from any thread.

    Make one with `gpureg.prepare`. `on_progress` is called on the running thread after each
    iteration, and may itself call `set`, `pause` or `stop`.
    """

    def __init__(
        self,
        inputs: Inputs,
        preset: Preset,
        *,
        init: Transform | None = None,
        backend: str | Backend = "auto",
        threads: int | None = None,
        on_progress: Callable[[Progress], None] | None = None,
        warnings: list[str] | None = None,
    ) -> None:
        self.inputs, self.backend, self.on_progress = inputs, select_backend(backend), on_progress
        self.history: list[Progress] = []
        self.outcome: Future[Result] = Future()
        self._init, self._threads, self._warnings = init, threads, warnings or []
        self._gate, self._tuning = Gate(), Tuning(preset)
        self._map: SpatialMap = init.map if init else Affine(inputs.header_alignment)
        self._began = 0.0

    @property
    def preset(self) -> Preset:
        """What repeats the run so far, with its tuning."""
        return self._tuning.preset

    @property
    def paused(self) -> bool:
        return self._gate.paused

    def start(self) -> Registration:
        """Run on a worker thread; `wait` gives the result."""
        self._claim()
        threading.Thread(target=self._work, name="gpureg-run", daemon=True).start()
        return self

    def run(self) -> Result:
        """Run on this thread."""
        self._claim()
        self._work()
        return self.wait()

    def wait(self, timeout: float | None = None) -> Result:
        return self.outcome.result(timeout)

    def pause(self) -> None:
        self._gate.pause()

    def resume(self) -> None:
        self._gate.resume()

    def step(self) -> None:
        """Do one more iteration, and then pause."""
        self._gate.step()

    def stop(self) -> None:
        """End after the current iteration, and keep the result so far."""
        self._gate.stop()

    def set(self, key: str, value: Any) -> None:
        """Change a parameter such as "flow.step" from the next iteration on."""
        self._tuning.request(key, value)

    def inspect(self, look: Callable[[SpatialMap, Backend], T]) -> Future[T]:
        """Call `look` with the map so far and its backend, between iterations or while paused.

        The map shares the method's buffers: keep its `snapshot()`, never the map itself. Do not
        wait for the future inside `on_progress`; there, use `current_map`.
        """
        return self._gate.submit(lambda: look(self.current_map, self.backend))

    @property
    def current_map(self) -> SpatialMap:
        """The map so far, on the run's backend. Valid only inside `on_progress`."""
        return self._map.on(self.backend)

    def _claim(self) -> None:
        if self.outcome.running() or self.outcome.done():
            raise RuntimeError("a registration runs once; prepare another")
        self.outcome.set_running_or_notify_cancel()

    def _work(self) -> None:
        try:
            try:
                with (
                    collect_warnings(self._warnings),
                    thread_limit(self._threads),
                    self.backend.explaining_memory_errors(),
                ):
                    result = self._iterate()
            finally:
                self._gate.close()
        except BaseException as error:
            self.outcome.set_exception(error)
        else:
            self.outcome.set_result(result)

    def _iterate(self) -> Result:
        self._began, last = time.perf_counter(), None
        self._wait_at_gate()
        for position, step in self._steps():
            self._map, last = step.map, position
            self._report(position, step)
            if self.preset.stop_after is not None and position >= self.preset.stop_after:
                self.stop()
            self._wait_at_gate()
            if self._gate.stopped:
                break
            self._tuning.apply(position)
        preset = replace(self.preset, stop_after=last) if self._gate.stopped else self.preset
        grids = self.inputs.grids
        transform = Transform(self._map.on(CPU), grids.fixed, grids.moving)
        seconds = time.perf_counter() - self._began
        self.inputs.release()
        return Result(
            transform, self.inputs, preset, self.history, self._warnings, self.backend, seconds,
            stopped=self._gate.stopped, threads=self._threads, init=self._init,
        )  # fmt: skip

    def _steps(self) -> Iterator[tuple[Position, Step]]:
        for index in range(len(self.preset.stages)):
            if self._gate.stopped:
                return
            controls = self._tuning.begin(index)
            is_first = self._init is None and not self.history
            problem = Problem.of(self.inputs, self._map, is_first, self.backend, self.preset.seed)
            for step in find_method(self.preset.stages[index].method).run(problem, controls):
                yield Position(index, step.level, step.iteration), step

    def _wait_at_gate(self) -> None:
        arrived = time.perf_counter()
        self._gate.wait()
        self._began += time.perf_counter() - arrived

    def _report(self, position: Position, step: Step) -> None:
        stages = self.preset.stages
        costs = [find_method(stage.method).cost for stage in stages]
        done = (sum(costs[: position.stage]) + costs[position.stage] * step.fraction_done) / sum(
            costs
        )
        progress = Progress(
            position, stages[position.stage].method, step.metric_name, step.metric,
            dict(step.figures), done, time.perf_counter() - self._began,
        )  # fmt: skip
        self.history.append(progress)
        if self.on_progress is not None:
            self.on_progress(progress)
