"""Copies of the work on disk, which outlive a crash and nothing else.

Each dock has a locked folder, with one file for its inputs and one for each run, so that a run is
written once. They share their volumes. A folder whose lock's process has died was left by a crash.
"""

import shutil
import tempfile
import weakref
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

from qtpy.QtCore import QLockFile, QObject, QStandardPaths, QTimer, Signal

from gpureg.errors import GpuregError, warn
from gpureg.run.job import Job, Nudge, is_same_item
from gpureg.run.shelf import Shelf
from gpureg.run.work import SUFFIX, SavedRun, Work, load_work, save_work
from napari_gpureg.live.finished import FinishedRun
from napari_gpureg.live.session import Session
from napari_gpureg.live.tasks import LatestTask

_INPUTS, _LOCK, _RUNS = f"inputs{SUFFIX}", "lock", f"run-*{SUFFIX}"
_REST_MILLISECONDS = 3000


def home() -> Path:
    place = QStandardPaths.StandardLocation.GenericDataLocation
    return Path(QStandardPaths.writableLocation(place)) / "gpureg" / "recovery"


class Autosave(QObject):
    """Writes once nothing has changed for a moment, and never while a run is going."""

    failed = Signal(object)

    def __init__(self, session: Session, snapshot: Callable[[], Callable[[], Work]]) -> None:
        super().__init__(session)
        self._session, self._snapshot = session, snapshot
        self._folder: _LockedFolder | None = None
        self._written: dict[int, str] = {}
        self._task, self._timer = LatestTask(self), QTimer(self)
        self._task.failed.connect(self._give_up)
        self._timer.setSingleShot(True)
        self._timer.timeout.connect(self.save)
        self._is_on = True
        for signal in session.changed, session.runs.changed, session.setup.resolved:
            signal.connect(self._wait)
        session.setup.planned.connect(self._wait)

    @property
    def is_busy(self) -> bool:
        return self._task.is_busy

    def save(self) -> None:
        session, runs = self._session, list(self._session.runs.runs)
        choices = session.setup.choices
        is_worth_it = runs or self._folder or _has_handwork(choices)
        if not (self._is_on and is_worth_it) or session.is_active or session.setup.start is None:
            return
        try:
            self._folder = self._folder or _LockedFolder.make()
        except OSError as error:
            self._give_up(error)
        else:
            self._task.submit(partial(self._write, self._folder, self._snapshot(), runs))

    def close(self) -> None:
        self._is_on = False
        self._task.abandon()
        if self._folder is not None:
            self._folder.remove()

    def _wait(self) -> None:
        self._timer.start(_REST_MILLISECONDS)

    def _write(
        self, own: "_LockedFolder", snapshot: Callable[[], Work], runs: list[FinishedRun]
    ) -> None:
        folder, shelf = own.path, own.shelf
        try:
            shelf.release(folder / _INPUTS)
            save_work(replace(snapshot(), runs=()), folder / _INPUTS, shelf)
            for run in runs:
                if self._written.get(run.number) != (name := run.name):
                    saved = SavedRun(run.job, run.result(), run.readings, name)
                    save_work(
                        Work(run.job, run.preset, [saved]), _file_of(folder, run.number), shelf
                    )
                    self._written[run.number] = name
            for number in self._written.keys() - {run.number for run in runs}:
                _file_of(folder, number).unlink(missing_ok=True)
                shelf.release(_file_of(folder, number))
                del self._written[number]
            shelf.tidy()
        finally:
            if not own.remove.alive:  # The dock has closed meanwhile.
                shutil.rmtree(folder, ignore_errors=True)

    def _give_up(self, error: Exception) -> None:
        self._is_on = False
        self.failed.emit(GpuregError(f"no copy of the work is kept against a crash: {error}"))


@dataclass
class Leftover:
    """The work of a dock that crashed. Its folder stays locked, so only one dock offers it."""

    path: Path
    lock: QLockFile

    @property
    def time(self) -> datetime:
        return datetime.fromtimestamp((self.path / _INPUTS).stat().st_mtime)

    @property
    def run_count(self) -> int:
        return len(list(self.path.glob(_RUNS)))

    def joined(self) -> Path:
        """All of it as one file of saved work. A run that cannot be read is left out."""
        work = load_work(self.path / _INPUTS, shelf := Shelf(self.path))
        items = [item for _, item in work.job.things()]

        def shared(item: Any, *_: str) -> Any:
            if (known := next((each for each in items if is_same_item(each, item)), None)) is None:
                items.append(item)
            return item if known is None else known

        def runs() -> Iterator[SavedRun]:
            for file in sorted(self.path.glob(_RUNS)):
                try:
                    (run,) = load_work(file, shelf).runs
                except GpuregError as error:
                    warn(f"a run is lost: {error}")
                else:
                    yield replace(run, job=run.job.converted(shared))

        save_work(replace(work, runs=runs()), path := self.path / f"recovered{SUFFIX}")
        return path

    def discard(self) -> None:
        self.lock.unlock()
        shutil.rmtree(self.path, ignore_errors=True)


def find_leftover() -> Leftover | None:
    """The newest."""
    for file in sorted(home().glob(f"*/{_INPUTS}"), reverse=True):
        if (lock := _lock_of(file.parent)).tryLock(0):
            return Leftover(file.parent, lock)
    return None


class _LockedFolder:
    """It goes when Python ends in good order, too."""

    def __init__(self, path: Path) -> None:
        self.path, self.shelf, lock = path, Shelf(path), _lock_of(path)
        lock.tryLock(0)
        self.remove = weakref.finalize(self, Leftover(path, lock).discard)

    @classmethod
    def make(cls) -> "_LockedFolder":
        home().mkdir(parents=True, exist_ok=True)
        return cls(Path(tempfile.mkdtemp(prefix=f"{datetime.now():%Y%m%d-%H%M%S}-", dir=home())))


def _lock_of(folder: Path) -> QLockFile:
    lock = QLockFile(str(folder / _LOCK))
    lock.setStaleLockTime(0)  # Stale when its process is gone, and never by its age.
    return lock


def _file_of(folder: Path, number: int) -> Path:
    return folder / _RUNS.replace("*", f"{number:06}")


def _has_handwork(choices: Job[Any]) -> bool:
    drawn = any(field in ("masks", "landmarks") for field, _ in choices.things())
    return drawn or choices.nudge != Nudge()
