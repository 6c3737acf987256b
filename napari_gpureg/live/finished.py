"""The runs that have ended. Their transforms wait on disk, so that memory stays flat."""

from __future__ import annotations

import shutil
import tempfile
import weakref
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from qtpy.QtCore import QObject, Signal

from gpureg.io.transforms.native import read_native, save_transform
from gpureg.run.job import Job
from gpureg.run.preset import Preset
from gpureg.run.progress import Progress
from gpureg.run.result import Result
from gpureg.run.scores import Scores, scores_of
from gpureg.run.work import Readings
from gpureg.transforms.affine import Affine
from gpureg.transforms.transform import Transform
from napari_gpureg.live.tasks import BackgroundTask

_KEPT_IN_MEMORY = 2


@dataclass(eq=False)
class FinishedRun:
    """`outline` is the result without its transform. `scores` come a moment after the run."""

    number: int
    job: Job[Any]
    outline: Result
    readings: Readings
    transform: Transform | None
    file: Path | None = None
    scores: Scores | None = None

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
    changed = Signal()
    failed = Signal(object)

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self.runs: list[FinishedRun] = []
        self._recent: list[FinishedRun] = []
        self._count = 0
        self._folder = Path(tempfile.mkdtemp(prefix="gpureg-runs-"))
        self.close = weakref.finalize(self, shutil.rmtree, self._folder, ignore_errors=True)

    def add(self, job: Job[Any], result: Result, readings: Readings) -> FinishedRun:
        self._count += 1
        outline = replace(result, transform=Transform(Affine(), None, None))
        run = FinishedRun(self._count, job, outline, readings, result.transform)
        self.runs.append(run)
        self.hold(run, result.transform)
        task = BackgroundTask(lambda: self._put_away(run), self)
        task.failed.connect(self.failed)
        task.finished.connect(self._trim)
        task.finished.connect(self.changed)
        task.start()
        self.changed.emit()
        return run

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
        run.scores = scores_of(run.job, result.transform)
        save_transform(result.transform, file)
        run.file = file

    def _trim(self) -> None:
        for run in self.runs:
            if run.file is not None and run not in self._recent:
                run.transform = None
