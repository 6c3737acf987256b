"""A registration on its worker thread, and what it leaves for the GUI to pick up."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from gpureg.backends.threads import thread_limit
from gpureg.quality.measures.gauges import Gauges
from gpureg.run.differences import stage_names
from gpureg.run.job import Job
from gpureg.run.preset import Preset
from gpureg.run.progress import Progress
from gpureg.run.registration import Registration
from gpureg.run.request import Request, plan
from gpureg.run.scores import gauges_of
from gpureg.run.work import Readings
from gpureg.transforms.base import SpatialMap
from gpureg.transforms.chain import chain, pieces_of
from napari_gpureg.live.pacing import Pacer
from napari_gpureg.live.timeline import Moment, Timeline

_SNAPSHOT_SHARE = 0.025


@dataclass(frozen=True)
class Branch:
    """Where a run leaves an earlier one. It replays up to `moment`, and then makes `changes`."""

    moment: Moment
    timeline: Timeline
    readings: Readings
    changes: Mapping[str, Any]


class LiveRun:
    """Nothing is sent to the GUI, which looks when it has time; so nothing can pile up.

    A run that mends another `belongs_to` that one's job, though it starts from its result.
    """

    def __init__(
        self, request: Request, branch: Branch | None = None, belongs_to: Job[Any] | None = None
    ) -> None:
        self.request, self.job, self.is_mend = request, belongs_to or request.job, bool(belongs_to)
        self.pacer, self._branch = Pacer(_SNAPSHOT_SHARE), branch
        self.timeline = branch.timeline.up_to(branch.moment) if branch else Timeline()
        self.readings: Readings = (
            [entry for entry in branch.readings if entry[0] <= branch.moment.index]
            if branch
            else []
        )
        self.registration = Registration(plan(request), self._iterated)
        self._pause_on_arrival = False
        self._ran: Preset | None = None

    @property
    def history(self) -> list[Progress]:
        return self.registration.history

    @property
    def preset(self) -> Preset:
        """The stages that `history` went through, even if `auto` undid some at the end."""
        now, ran = self.registration.preset, self._ran
        return now if ran is None or stage_names(now) == stage_names(ran) else ran

    @property
    def is_replaying(self) -> bool:
        return self._branch is not None

    def start(self, paused: bool) -> None:
        """A paused start does one new iteration."""
        self._pause_on_arrival = paused
        self.registration.start()

    def pause(self) -> None:
        self.registration.pause()
        self.registration.inspect(lambda *_: self._keep())

    def finish(self) -> None:
        """Once the worker has ended, keep its last iteration as well."""
        result, index = self.registration.wait(), len(self.history) - 1
        if self._is_new(index):
            self._add(Moment(index, self.history[index].position, result.transform.map))

    def _iterated(self, progress: Progress) -> None:
        self._ran = self.registration.preset
        if self._branch is not None:
            if progress.position >= self._branch.moment.position:
                for key, value in self._branch.changes.items():
                    self.registration.set(key, value)
                self._branch = None
            return
        if self._pause_on_arrival:
            self._pause_on_arrival = False
            self.registration.pause()
        if self.registration.paused or not self.pacer.is_resting:
            self._keep()

    def _keep(self) -> None:
        if self._is_new(index := len(self.history) - 1):
            with self.pacer.work(), thread_limit(1):
                self._add(self._moment(index, self.registration.current_map))

    def _moment(self, index: int, now: SpatialMap) -> Moment:
        """A mend's start never changes, so its moments share that and copy only what is new."""
        init, pieces = self.request.job.init, pieces_of(now)
        shared = pieces_of(init.map) if init and self.is_mend else []
        if not 0 < len(shared) < len(pieces):
            shared = []
        new = chain(*pieces[: len(pieces) - len(shared)]).snapshot(not self.registration.paused)
        return Moment(index, self.history[index].position, chain(new, *shared), len(shared))

    def _is_new(self, index: int) -> bool:
        return index > (self.timeline.moments[-1].index if self.timeline.moments else -1)

    def _add(self, moment: Moment) -> None:
        self.timeline.add(moment)
        self.readings.append((moment.index, self._gauges.read(moment.map)))

    @cached_property
    def _gauges(self) -> Gauges:
        """Made once the first preview is on its way."""
        return gauges_of(self.job)
