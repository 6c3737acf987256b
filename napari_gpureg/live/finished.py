"""The runs that have ended. Their transforms wait on disk, so that memory stays flat."""

from __future__ import annotations

import shutil
import tempfile
import weakref
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from qtpy.QtCore import QObject, Signal

from gpureg.io.transforms.native import read_native, save_transform
from gpureg.quality.measures.verdict import Verdict
from gpureg.run.differences import preset_differences, stage_names
from gpureg.run.job import Job
from gpureg.run.preset import Preset
from gpureg.run.progress import Progress
from gpureg.run.result import Result
from gpureg.run.scores import Scores, scores_of
from gpureg.run.work import Readings
from gpureg.transforms.affine import Affine
from gpureg.transforms.transform import Transform
from napari_gpureg.live.tasks import BackgroundTask, LatestTask

_KEPT_IN_MEMORY = 2


@dataclass(eq=False)
class FinishedRun:
    """`outline` is the result without its transform. `scores` and `verdict` come a moment later.

    `name` is the user's, and `label` stands in for it. `is_saved` says that it is in a file.
    """

    number: int
    job: Job[Any]
    outline: Result
    readings: Readings
    transform: Transform | None
    file: Path | None = None
    scores: Scores | None = None
    verdict: Verdict | None = None
    name: str = ""
    label: str = ""
    is_saved: bool = False

    @property
    def title(self) -> str:
        return self.name or self.label

    @property
    def choices(self) -> tuple[str, ...]:
        return self.outline.choices

    @property
    def remarks(self) -> list[str]:
        notes = {
            "tuned": any(stage.changes for stage in self.preset.stages),
            "stopped": self.outline.stopped,
            "did not converge": not self.converged and not self.outline.stopped,
        }
        return [note for note, applies in notes.items() if applies]

    @property
    def history(self) -> list[Progress]:
        return self.outline.history

    @property
    def preset(self) -> Preset:
        return self.outline.preset

    @property
    def converged(self) -> bool:
        """False if a method that tests for convergence came to its end without it."""
        ends = {progress.position.stage: progress for progress in self.history}
        return all(progress.figures.get("converged", 1) for progress in ends.values())

    def result(self) -> Result:
        """May read from disk."""
        transform = self.transform or read_native(str(self.file))
        return replace(self.outline, transform=transform)


class RunList(QObject):
    """`job_of` gives the job whose labels and landmarks a run is scored by."""

    changed = Signal()
    failed = Signal(object)

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self.runs: list[FinishedRun] = []
        self._recent: list[FinishedRun] = []
        self._count = 0
        self._folder = Path(tempfile.mkdtemp(prefix="gpureg-runs-"))
        self.close = weakref.finalize(self, shutil.rmtree, self._folder, ignore_errors=True)
        self.job_of: Callable[[FinishedRun], Job[Any]] = lambda run: run.job
        self._scored_by: weakref.WeakKeyDictionary[FinishedRun, Job[Any]]
        self._scored_by = weakref.WeakKeyDictionary()
        self._scoring = LatestTask(self)
        self._scoring.done.connect(self._take_scores)
        self._scoring.failed.connect(self._give_up_scoring)
        self._scored: FinishedRun | None = None

    def add(self, job: Job[Any], result: Result, readings: Readings, name: str = "") -> FinishedRun:
        self._count += 1
        outline = replace(result, transform=Transform(Affine(), None, None))
        run = FinishedRun(self._count, job, outline, readings, result.transform, name=name)
        run.label = _label_of(run, self.runs)
        self.runs.append(run)
        self.hold(run, result.transform)
        task = BackgroundTask(lambda: self._put_away(run), self)
        task.failed.connect(self.failed)
        task.finished.connect(self._trim)
        task.finished.connect(self.changed)
        task.start()
        self.changed.emit()
        self.score()
        return run

    def rename(self, run: FinishedRun, name: str) -> None:
        run.name = name.strip()
        self.changed.emit()

    def score(self) -> None:
        """Score, one by one and the newest first, the runs whose labels or landmarks are new."""
        if self._scoring.is_busy:
            return
        for run in reversed(self.runs):
            if self._scored_by.get(run) != (job := self.job_of(run)):
                self._scored_by[run], self._scored = job, run
                self._scoring.submit(partial(_judged, run, job))
                return

    def hold(self, run: FinishedRun, transform: Transform) -> None:
        """Keep the transforms that were shown last at hand, for flipping between them."""
        run.transform = transform
        self._recent = [*(other for other in self._recent if other is not run), run]
        self._recent = self._recent[-_KEPT_IN_MEMORY:]
        self._trim()

    def remove(self, run: FinishedRun) -> None:
        self.runs.remove(run)
        self._recent = [other for other in self._recent if other is not run]
        if run.file is not None:
            run.file.unlink(missing_ok=True)
        self.changed.emit()

    def _put_away(self, run: FinishedRun) -> None:
        result, file = run.result(), self._folder / f"{run.number}.gpureg"
        save_transform(result.transform, file)
        run.file = file

    def _take_scores(self, judged: tuple[Scores, Verdict]) -> None:
        run, self._scored = self._scored, None
        if run is not None:
            run.scores, run.verdict = judged
        self.changed.emit()
        self.score()

    def _give_up_scoring(self, error: Exception) -> None:
        run, self._scored = self._scored, None
        if run in self.runs and self._folder.exists():
            self.failed.emit(error)
        self.score()

    def _trim(self) -> None:
        for run in self.runs:
            if run.file is not None and run not in self._recent:
                run.transform = None


def _judged(run: FinishedRun, job: Job[Any]) -> tuple[Scores, Verdict]:
    result = run.result()
    return scores_of(job, result, run.scores), run.verdict or result.verdict


def _label_of(run: FinishedRun, earlier: list[FinishedRun]) -> str:
    """Its stages; or, if the last run with those differs in a setting, that setting."""
    if not run.history:
        return "by hand"
    stages = stage_names(run.preset)
    alike = [other for other in earlier if other.history and stage_names(other.preset) == stages]
    changes = preset_differences(run.preset, alike[-1].preset) if alike else []
    return ", ".join(change.partition(" (")[0] for change in changes) or stages
