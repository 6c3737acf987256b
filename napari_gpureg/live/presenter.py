"""Deciding what is on show: the start, the run that is going, a past moment or a finished run."""

from dataclasses import replace
from typing import Any

from qtpy.QtCore import QObject, QTimer, Signal

from gpureg.methods.method import Decision
from gpureg.quality.measures.verdict import Verdict
from gpureg.run.job import Job
from gpureg.transforms.transform import Transform
from napari_gpureg.live.curves import Curves
from napari_gpureg.live.display import Display
from napari_gpureg.live.finished import FinishedRun
from napari_gpureg.live.run import LiveRun
from napari_gpureg.live.session import Phase, Session
from napari_gpureg.live.tasks import LatestTask

_FOLLOWERS = ("labels", "landmarks", "landmarks_off", "is_placing", "shapes")
_REST_MILLISECONDS = 300


class Presenter(QObject):
    """`run` is the finished run on show; `None` means the start, or the run that is going."""

    changed = Signal()
    progressed = Signal()
    failed = Signal(object)

    def __init__(self, session: Session, display: Display) -> None:
        super().__init__(session)
        self.session, self.display, self._setup = session, display, session.setup
        self.run: FinishedRun | None = None
        self._loading = LatestTask(self)
        self._loading.done.connect(self._show_loaded)
        self._loading.failed.connect(self.failed)
        self._setup.resolved.connect(self._follow_setup)
        session.changed.connect(self._show)
        session.progressed.connect(self._show)
        session.began.connect(lambda: self._choose(None))
        session.ended.connect(self._choose)
        session.runs.job_of = self.job_of
        session.runs.changed.connect(self._show_verdict)
        # Once the hand has come to rest, since scoring may fetch every run from disk.
        self._rescoring = QTimer(self)
        self._rescoring.setSingleShot(True)
        self._rescoring.timeout.connect(session.runs.score)
        self._setup.resolved.connect(lambda: self._rescoring.start(_REST_MILLISECONDS))

    @property
    def verdict(self) -> Verdict | None:
        """That of the finished run on show."""
        is_shown = not self.session.is_active and self.session.rewound is None
        return self.run.verdict if self.run is not None and is_shown else None

    @property
    def is_busy(self) -> bool:
        return self._loading.is_busy or self.session.is_busy or self.display.is_busy

    def show_run(self, run: FinishedRun | None) -> None:
        self._choose(run)
        self.session.rewind(None)

    def job_of(self, run: FinishedRun | LiveRun) -> Job[Any]:
        """Labels, landmarks and shapes picked after a run can still follow it and judge it."""
        now = self._setup.start.job if self._setup.start else None
        if now is None or now.main != run.job.main or not now.main.both:
            return run.job
        return replace(run.job, **{name: getattr(now, name) for name in _FOLLOWERS})

    def curves(self) -> Curves:
        source = self._source()
        return Curves.of(source.history, source.readings, source.preset) if source else Curves()

    def decisions(self, index: int, method: str) -> tuple[Decision, ...]:
        """Those of the run on show, if it has this method in this place."""
        stages = source.preset.stages[index : index + 1] if (source := self._source()) else ()
        return stages[0].decisions if stages and stages[0].method == method else ()

    def _source(self) -> LiveRun | FinishedRun | None:
        session = self.session
        if session.phase is Phase.PREPARING:
            return None
        return session.live if session.is_active or session.rewound else self.run

    def _choose(self, run: FinishedRun | None) -> None:
        self.run = run
        self.changed.emit()
        self._show()

    def _follow_setup(self) -> None:
        if not self.session.is_active:
            start, run = self._setup.start, self.run
            still_fits = start and run and _beginning(start.job) == _beginning(run.job)
            self.show_run(run if still_fits else None)

    def _show(self) -> None:
        session, live, start, run = self.session, self.session.live, self._setup.start, self.run
        if live is not None and session.rewound is not None:
            self.display.show(self.job_of(live), session.rewound.map)
        elif session.is_active:
            if live is not None and live.timeline.moments and not session.is_starting:
                is_running = session.phase is Phase.RUNNING
                moment = live.timeline.moments[-1]
                self.display.show(self.job_of(live), moment.map, is_running=is_running)
        elif run is not None and run.transform is not None:
            session.runs.hold(run, run.transform)
            self.display.show(self.job_of(run), run.transform.map)
        elif run is not None:
            self._loading.submit(lambda: (run, run.result().transform))
        elif start is not None:
            self.display.show(start.job, start.map)
        else:
            self.display.clear()
        self._show_verdict()

    def _show_verdict(self) -> None:
        self.display.show_offsets(self.verdict.offsets if self.verdict else None)
        self.progressed.emit()

    def _show_loaded(self, loaded: tuple[FinishedRun, Transform]) -> None:
        self.session.runs.hold(*loaded)
        self._show()


def _beginning(job: Job[Any]) -> tuple[Any, ...]:
    landmarks = (job.landmarks, job.landmarks_off) if job.landmark_start else None
    matched = job.main if job.main.both else (job.channels, job.shapes)
    return matched, job.nudge, job.init, job.landmark_start, landmarks
