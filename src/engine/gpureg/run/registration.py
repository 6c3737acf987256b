"""One run: its stages in order, on this thread or a worker, under outside control."""

from __future__ import annotations

import gc
import threading
import time
import traceback
from collections.abc import Callable, Generator
from concurrent.futures import Future
from contextlib import closing, suppress
from dataclasses import replace
from typing import Any, TypeVar, cast

from gpureg.backends import CPU, Backend, DeviceError
from gpureg.backends.threads import thread_limit
from gpureg.errors import GpuregError, InputError, collect_warnings, logger, warn
from gpureg.methods.catalogue import find_method
from gpureg.methods.method import Step
from gpureg.problem.background import without_background
from gpureg.problem.problem import Problem
from gpureg.quality.measures.verdict import Verdict, verdict_of
from gpureg.run.auto.footing import Survey
from gpureg.run.auto.harm import without_harm
from gpureg.run.auto.recipes import choice_for
from gpureg.run.gate import Gate
from gpureg.run.memory import check_memory
from gpureg.run.preset import Position, Preset
from gpureg.run.progress import Progress, StageDecision, decisions_of
from gpureg.run.request import USUAL_STAGES, Plan, fall_back
from gpureg.run.result import Result
from gpureg.run.tuning import Tuning
from gpureg.terms.support import SURE
from gpureg.transforms.affine import Affine
from gpureg.transforms.base import SpatialMap
from gpureg.transforms.transform import Transform

T = TypeVar("T")


class Registration:
    """A run that can be watched, paused, stepped, tuned and stopped from any thread.

    Make one with `gpureg.prepare`. `on_progress` is called on the running thread after each
    iteration, and may itself call `set`, `pause` or `stop`.

    Attributes
    ----------
    history : list of Progress
        The iterations so far.
    backend : Backend
        Its `name` and the `reason` for it. Under "auto" it becomes the CPU if the GPU fails.
    outcome : concurrent.futures.Future
        Gets the `Result`, or the error.
    """

    def __init__(self, plan: Plan, on_progress: Callable[[Progress], None] | None = None) -> None:
        self.inputs, self.backend, self.on_progress = plan.inputs, plan.backend, on_progress
        self.history: list[Progress] = []
        self.outcome: Future[Result] = Future()
        self._plan, self._warnings = plan, list(plan.warnings)
        self._gate, self._tuning = Gate(), Tuning(plan.preset)
        self._start = plan.init.map if plan.init else Affine(plan.inputs.header_alignment)
        self._map: SpatialMap = self._start
        self._maps_backend = CPU
        self._matched, self._verdict = plan.inputs, cast(Verdict, None)
        self._began, self._choices, self._has_surveyed = 0.0, list(plan.choices), False
        self._ends: list[SpatialMap] = []

    @property
    def preset(self) -> Preset:
        """What repeats the run so far, with its tuning."""
        return self._tuning.preset

    @property
    def choices(self) -> tuple[str, ...]:
        """What `auto` has chosen so far, and why."""
        return tuple(self._choices)

    @property
    def decisions(self) -> list[StageDecision]:
        """What the stages have chosen for themselves so far."""
        return decisions_of(self.preset)

    @property
    def paused(self) -> bool:
        """Whether the run is held, or will be after this iteration."""
        return self._gate.paused

    def start(self) -> Registration:
        """Run on a worker thread, and return this run at once; `wait` gives the result."""
        self._claim()
        threading.Thread(target=self._work, name="gpureg-run", daemon=True).start()
        return self

    def run(self) -> Result:
        """Run on this thread, and return the result."""
        self._claim()
        self._work()
        return self.wait()

    def wait(self, timeout: float | None = None) -> Result:
        """Return the result once there is one, or raise the run's error.

        Parameters
        ----------
        timeout : float, optional
            The seconds after which to raise `TimeoutError`. The run goes on.
        """
        return self.outcome.result(timeout)

    def pause(self) -> None:
        """Hold after the current iteration."""
        self._gate.pause()

    def resume(self) -> None:
        """Go on after a pause."""
        self._gate.resume()

    def step(self) -> None:
        """Do one more iteration, and then pause."""
        self._gate.step()

    def stop(self) -> None:
        """End after the current iteration, and keep the result so far."""
        self._gate.stop()

    def set(self, key: str, value: Any) -> None:
        """Change a parameter such as "flow.step" from the next iteration on.

        Parameters
        ----------
        key : str
            "STAGE.NAME", where STAGE is a method or a position from 1. In the stage that is
            running, only a live parameter may change. With no stages named, a parameter that is
            set before the first iteration makes them "affine,flow"; later, one of a stage that
            was not chosen is ignored with a warning.
        value : object
            The new value, which may be text such as "100x50x10".
        """
        try:
            self._tuning.request(key, value)
        except InputError as error:
            methods = ",".join(stage.method for stage in self.preset.stages)
            if not self._plan.surveys or methods == USUAL_STAGES:
                raise
            self._plan.preset.with_settings({key: value})
            with collect_warnings(self._warnings):
                warn(f"{key} was ignored, since other stages were chosen ({error})")

    def inspect(self, look: Callable[[SpatialMap, Backend], T]) -> Future[T]:
        """Call `look` with the map so far and its backend, between iterations or while paused.

        The map shares the method's buffers: keep its `snapshot()`, never the map itself. Do not
        wait for the future inside `on_progress`; there, use `current_map`.
        """
        return self._gate.submit(lambda: look(self.current_map, self._maps_backend))

    @property
    def current_map(self) -> SpatialMap:
        """The map so far, on the run's backend. Valid only inside `on_progress`."""
        return self._map.on(self._maps_backend)

    def _claim(self) -> None:
        if self.outcome.running() or self.outcome.done():
            raise RuntimeError("a registration runs once; prepare another")
        self.outcome.set_running_or_notify_cancel()

    def _work(self) -> None:
        try:
            try:
                with collect_warnings(self._warnings), thread_limit(self._plan.request.threads):
                    result = self._complete()
            finally:
                self._gate.close()
        except BaseException as error:
            self.outcome.set_exception(error)
        else:
            self.outcome.set_result(result)

    def _complete(self) -> Result:
        self._began = time.perf_counter()
        self._wait_at_gate()
        try:
            last = self._attempt()
        except DeviceError as error:
            self.backend = fall_back(self._plan.request, error)
            check_memory(self.inputs, self.preset, self.backend)
            last = self._attempt()
        if self._verdict.level != "good" and self._plan.request.warns_of_verdict:
            warn(_advice(self._verdict, self._plan.request.is_automatic))
        preset = replace(self.preset, stop_after=last) if self._gate.stopped else self.preset
        transform = Transform(self._map, self.inputs.grids.fixed, self.inputs.grids.moving)
        return Result(
            transform, self.inputs, preset, self.history, self._warnings, self.backend,
            time.perf_counter() - self._began, stopped=self._gate.stopped,
            threads=self._plan.request.threads, init=self._plan.init, choices=self.choices,
            _verdict=self._verdict,
        )  # fmt: skip

    def _attempt(self) -> Position | None:
        """Run on the backend, and leave nothing on it. Returns the last iteration."""
        try:
            with self.backend.in_use():
                self._maps_backend = self.backend
                if self._plan.surveys and not self._has_surveyed:
                    self._survey()
                self._matched = without_background(self.inputs, self.preset.ignore_background)
                last = self._iterate()
                self._judge()
                self._map = self._map.on(CPU)
                return last
        except BaseException as error:
            self._map = self._start
            if self.backend.name != "cpu":
                _drop_frames(error)
            raise
        finally:
            self._maps_backend = CPU
            self.inputs.release()
            self._matched, self._ends = self.inputs, []
            if self.backend.name != "cpu":
                gc.collect()  # An array in a cycle would keep its block of the pool.
                self.backend.release()

    def _survey(self) -> None:
        def between() -> None:
            if self._gate.stopped:
                raise _StoppedError

        is_first, seed = self._plan.init is None, self.preset.seed
        survey = Survey(self.inputs, self._start, is_first, self.backend, seed, between)
        with suppress(_StoppedError):
            preset, lines = choice_for(survey.best_footing())
            try:
                check_memory(self.inputs, preset, self.backend)
            except InputError:
                preset, lines = self.preset, ("Only the usual stages fit in the memory.",)
            if self._tuning.adopt(preset):
                self._choices += lines
        self._has_surveyed = True

    def _judge(self) -> None:
        """What was steered by hand stays as it is."""
        self._verdict = self._verdict_now()
        is_free = self._plan.surveys and self._tuning.is_untouched and not self._gate.stopped
        if not is_free or self._verdict.support >= SURE or self.inputs.landmarks is not None:
            return
        better = without_harm(self._matched, self.preset, self._ends, self.backend)
        if better is not None and self._tuning.adopt(better[1].preset):
            self._map = better[0]
            self._choices += better[1].lines
            self._verdict = self._verdict_now()

    def _verdict_now(self) -> Verdict:
        whole, seed = Transform(self._map, None, None), self.preset.seed
        return verdict_of(self._matched, whole, self.backend, seed, hurry=self._gate.stopped)

    def _iterate(self) -> Position | None:
        """After a failed attempt, this first catches up with `history`, unseen and unsteered.

        So watchers see each iteration once, and the result is the one that the preset replays.
        """
        reached, position = self.history[-1].position if self.history else None, None
        with closing(self._steps(reached.stage if reached else -1)) as steps:
            for position, step in steps:
                self._map = step.map
                if reached is not None and position < reached:
                    self._tuning.apply(position, is_catching_up=True)
                    continue
                if position != reached:
                    self._report(position, step)
                if self.preset.stop_after is not None and position >= self.preset.stop_after:
                    self.stop()
                self._wait_at_gate()
                if self._gate.stopped:
                    break
                self._tuning.apply(position)
        return position

    def _steps(self, stage_reached: int) -> Generator[tuple[Position, Step], None, None]:
        is_first, self._ends = self._plan.init is None, [self._start]
        for index in range(len(self.preset.stages)):
            if self._gate.stopped and index > stage_reached:
                return
            controls = self._tuning.begin(index)
            problem = Problem.of(self._matched, self._map, is_first, self.backend, self.preset.seed)
            for step in find_method(self.preset.stages[index].method).run(problem, controls):
                is_first = False
                self._tuning.note_decisions(index)
                yield Position(index, step.level, step.iteration), step
            self._tuning.note_decisions(index)
            self._ends.append(self._map)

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


class _StoppedError(Exception):
    """Ends a survey."""


def _advice(verdict: Verdict, was_automatic: bool) -> str:
    state = "has probably failed" if verdict.level == "failed" else "is doubtful"
    advice = "start from landmarks, or mask what only one of them shows"
    if not was_automatic:
        advice = f"name no stages, so that they are chosen for you, {advice}"
    return (
        f"the registration {state}: {'; '.join(verdict.reasons)}. Look at the result, and check "
        f"that both inputs show the same thing. If so, {advice}"
    )


def _drop_frames(error: BaseException) -> None:
    """A traceback's frames would keep the device's arrays alive, so only its text is kept."""
    text = "".join(traceback.format_exception(error))
    if isinstance(error, GpuregError):
        logger.debug("%s", text)
    else:
        error.add_note(text)
    error.__traceback__ = error.__cause__ = error.__context__ = None
