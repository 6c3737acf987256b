"""The life of a run: starting, pausing, tuning, going back in it, and its end."""

import time
from dataclasses import replace
from enum import Enum
from typing import Any

from qtpy.QtCore import QObject, QTimer, Signal

from gpureg.run.job import Job, inputs_of
from gpureg.run.preset import Position, Preset
from gpureg.run.request import Request
from gpureg.transforms.base import SpatialMap
from gpureg.transforms.transform import Transform
from napari_gpureg.live import plan
from napari_gpureg.live.finished import FinishedRun, RunList
from napari_gpureg.live.run import Branch, LiveRun
from napari_gpureg.live.setup import Setup
from napari_gpureg.live.tasks import LatestTask
from napari_gpureg.live.timeline import Moment

_POLL_MILLISECONDS = 40
# Each update of the plot repaints the window, which without a graphics card slows the run.
_PLOT_SECONDS = 0.2


class Phase(Enum):
    IDLE = "idle"
    PREPARING = "preparing"
    REPLAYING = "replaying"
    RUNNING = "running"
    PAUSED = "paused"


class Session(QObject):
    """`live` is the newest run, going or ended. `rewound` is the moment of it gone back to.

    `mending` holds the stages of a pin or a repair while that is being prepared.
    """

    changed = Signal()
    """The phase, the running stage or `rewound` is different."""
    progressed = Signal()
    began = Signal()
    ended = Signal(object)
    """Carries the `FinishedRun`."""
    failed = Signal(object)

    def __init__(self, setup: Setup, parent: QObject) -> None:
        super().__init__(parent)
        self.setup, self.runs, self.phase = setup, RunList(self), Phase.IDLE
        self.live: LiveRun | None = None
        self.rewound: Moment | None = None
        self.mending: Preset | None = None
        self._branch_changes: dict[str, Any] = {}
        self._seen: tuple[Any, ...] = ()
        self._stage, self._quiet_until = -1, 0.0
        self._left_behind: LiveRun | None = None
        self._preparing, self._timer = LatestTask(self), QTimer(self)
        self._preparing.done.connect(self._begin)
        self._preparing.failed.connect(self._fail)
        self._timer.setInterval(_POLL_MILLISECONDS)
        self._timer.timeout.connect(self._poll)
        # A paused worker would wait for ever once Qt has deleted this object.
        workers = self._workers = list[LiveRun]()
        self.destroyed.connect(lambda: _stop_all(workers))

    @property
    def is_active(self) -> bool:
        return self.phase is not Phase.IDLE

    @property
    def is_starting(self) -> bool:
        return self.phase in (Phase.PREPARING, Phase.REPLAYING)

    @property
    def is_busy(self) -> bool:
        """Whether a paused run has got further than the views have been told."""
        return self.phase is Phase.PAUSED and self._reached() != self._seen

    @property
    def position(self) -> Position | None:
        """The iteration after which a changed parameter would act; `None` before a run."""
        if self.rewound is not None:
            return self.rewound.position
        if not self.is_active or self.is_starting or self.live is None:
            return None
        return self.live.history[-1].position if self.live.history else Position(0, 0, 0)

    @property
    def preset(self) -> Preset:
        """The values that the form shows."""
        if self.live is None or self.position is None:
            return self.setup.preset
        if self._is_brief_mend:
            return self.setup.preset
        if self.rewound is None:
            # Layers that arrive mid-run may call for other stages than those that are running.
            is_own = self.setup.request.is_automatic or self.live.is_mend
            return self.live.preset if is_own else self.setup.preset
        then = plan.in_force_at(self.live.preset, self.rewound.position)
        return then.with_settings(self._branch_changes)

    @property
    def _is_brief_mend(self) -> bool:
        """A pin settles sooner than its form could be built, so the next run's stays on show."""
        live = self.live if self.rewound is None else None
        return live is not None and live.is_mend and len(live.preset.stages) == 1

    def tune(self, stage: int, name: str, value: Any) -> None:
        """Set a parameter for now and for later runs. Raises `InputError` if it cannot be."""
        preset, key = plan.with_value(self.preset, stage, name, value), f"{stage + 1}.{name}"
        if self.rewound is not None:
            if stage == self.rewound.position.stage:
                self.preset.stages[stage].check_live(name, value)
            self._branch_changes[key] = value
            self.setup.planned.emit()
            return
        if self.position is not None and self.live is not None and not self._is_brief_mend:
            self.live.registration.set(key, value)
            if self.live.is_mend:  # Its stages are not those of later runs.
                return
        self.setup.plan(preset)

    def run(self, one_step: bool = False) -> None:
        """Begin, resume, or carry on from the moment gone back to."""
        if self.rewound is not None:
            self._branch(one_step)
        elif self.phase is Phase.IDLE:
            read, request = self.setup.job_reader(), self.setup.request
            self._preparing.submit(lambda: (LiveRun(replace(request, job=read())), one_step))
            self._enter(Phase.PREPARING)
        elif self.live is not None and self.phase in (Phase.RUNNING, Phase.PAUSED):
            if not one_step:
                self.live.registration.resume()
            elif self.phase is Phase.PAUSED:
                self.live.registration.step()
            else:
                self.live.pause()
            self._poll()

    def mend(self, job: Job[Any], preset: Preset, shown: SpatialMap | None) -> None:
        """Run these stages from the map on show. A run that is going stops, and gives its own."""
        old, is_rewound = self.live if self.is_active else None, self.rewound is not None
        backend = self.setup.request.backend
        if old is not None:
            self._timer.stop()
            old.registration.stop()

        def prepare() -> tuple[LiveRun, bool]:
            reached = old.registration.wait().transform.map if old and not is_rewound else shown
            assert reached is not None
            if old is not None:
                old.registration.outcome.exception()
            carried = tuple(replace(pair, weight=0.0) for pair in job.shapes)
            start = Transform(reached, *inputs_of(job).grids.sides)
            request = Request(replace(job, shapes=carried).starting_at(start), preset=preset)
            return LiveRun(replace(request, backend=backend), belongs_to=job), False

        self._left_behind, self.rewound, self.mending = old, None, preset
        self._preparing.submit(prepare)
        self._enter(Phase.PREPARING)

    def pause(self) -> None:
        if self.phase is Phase.RUNNING and self.live is not None:
            self.live.pause()
            self._enter(Phase.PAUSED)

    def stop(self) -> None:
        if self.phase is Phase.PREPARING:
            self._preparing.abandon()
            self._enter(Phase.IDLE)
        elif self.live is not None:
            self.live.registration.stop()

    def rewind(self, moment: Moment | None) -> None:
        """Go back to a kept moment, which pauses the run; `None` returns to the present."""
        if moment is not self.rewound:
            self.pause()
            self.rewound, self._branch_changes = moment, {}
            self.changed.emit()

    def close(self) -> None:
        self.stop()
        self._timer.stop()
        self.runs.close()

    def _branch(self, one_step: bool) -> None:
        assert self.live is not None and self.rewound is not None
        old, moment, shown = self.live, self.rewound, self.preset
        branch = Branch(moment, old.timeline, old.readings, self._branch_changes)
        preset = old.preset.up_to(moment.position)
        self._timer.stop()
        was_active = self.is_active
        old.registration.stop()

        def prepare() -> tuple[LiveRun, bool]:
            old.registration.outcome.exception()
            # A run that ended up on the CPU is replayed there.
            backend = "cpu" if old.registration.backend.name == "cpu" else old.request.backend
            request = Request(old.request.job, preset=preset, backend=backend)
            return LiveRun(request, branch, old.job if old.is_mend else None), one_step

        self._left_behind = old if was_active else None
        self._preparing.submit(prepare)
        self.rewound = None
        if not old.is_mend:
            self.setup.plan(replace(shown, seed=preset.seed))
        self._enter(Phase.PREPARING)

    def _begin(self, prepared: tuple[LiveRun, bool]) -> None:
        self._list_left_behind()
        self.live, paused = prepared
        self._workers[:] = [self.live]
        self.live.start(paused)
        self._timer.start()
        self._enter(Phase.REPLAYING if self.live.is_replaying else Phase.RUNNING)
        self.began.emit()

    def _list_left_behind(self) -> None:
        old, self._left_behind = self._left_behind, None
        if old is not None and old.registration.outcome.exception() is None:
            self._list(old)

    def _poll(self) -> None:
        assert self.live is not None
        live, registration = self.live, self.live.registration
        if registration.outcome.done():
            self._end(live)
            return
        phase = Phase.PAUSED if registration.paused else Phase.RUNNING
        phase = Phase.REPLAYING if live.is_replaying else phase
        stage = live.history[-1].position.stage if live.history else 0
        if (phase, stage) != (self.phase, self._stage):
            self._stage = stage
            self._enter(phase)
        seen = self._reached()
        is_urgent = phase is Phase.PAUSED or not self._seen or not self._seen[-1]
        if seen != self._seen and (is_urgent or time.monotonic() > self._quiet_until):
            self._seen, self._quiet_until = seen, time.monotonic() + _PLOT_SECONDS
            self.progressed.emit()

    def _reached(self) -> tuple[Any, ...]:
        assert self.live is not None
        return len(self.live.history), len(self.live.readings), self.live.timeline.moments[-1:]

    def _end(self, live: LiveRun) -> None:
        self._timer.stop()
        self._seen, self.rewound = (), None
        if (error := live.registration.outcome.exception()) is not None:
            self._fail(error)
            return
        run, self.phase = self._list(live), Phase.IDLE
        if run is not None:
            self.ended.emit(run)
        self.changed.emit()

    def _list(self, live: LiveRun) -> FinishedRun | None:
        """A run that had nothing to do is listed; one that was stopped before it began is not."""
        if live.is_replaying or (not live.history and live.registration.wait().stopped):
            return None
        live.finish()
        return self.runs.add(live.job, live.registration.wait(), live.readings)

    def _fail(self, error: BaseException) -> None:
        self._list_left_behind()
        self._enter(Phase.IDLE)
        self.failed.emit(error)

    def _enter(self, phase: Phase) -> None:
        self.phase, self.mending = phase, self.mending if phase is Phase.PREPARING else None
        self.changed.emit()


def _stop_all(runs: list[LiveRun]) -> None:
    for run in runs:
        run.registration.stop()
