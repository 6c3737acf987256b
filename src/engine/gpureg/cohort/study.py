"""What all cohort commands share: their options, their jobs, and an output folder written whole."""

from __future__ import annotations

import shutil
import threading
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack
from functools import cached_property, partial
from pathlib import Path
from typing import Any, NamedTuple, NoReturn, TypeVar

from gpureg.backends import select_backend
from gpureg.backends.selection import CHOICES
from gpureg.backends.threads import thread_limit
from gpureg.cohort.images import StudyImage
from gpureg.cohort.store import Store
from gpureg.cohort.tables import Entry
from gpureg.cohort.verdicts import COLUMNS, badness, by_badness, cells_of
from gpureg.errors import InputError, collect_warnings, warn
from gpureg.execute.cluster import Cluster, connected
from gpureg.execute.jobs import Cancelled, Job, Outcome, attempt
from gpureg.io.files import PathLike, check_outputs
from gpureg.io.folders import publish, warn_of_strays
from gpureg.io.locks import LockedError, locked, remove_abandoned, scratch_folder
from gpureg.io.tables.csv_files import write_table
from gpureg.quality.measures.verdict import Verdict
from gpureg.run.api import with_method
from gpureg.run.preset import Preset
from gpureg.run.request import Request, preset_of

FAILURES, VERDICTS = "failures.csv", "verdicts.csv"
_WORK_PREFIX, _LOCK = ".work-", ".gpureg-study"

Key = TypeVar("Key")


class Study:
    """A context manager. What is put in `results` moves to `output` if the block ends well.

    Only one study at a time may use an output folder.

    `failures` has the reason that each subject was left out, by its id. `verdicts` has those of the
    registrations that the results rest on.
    """

    def __init__(
        self,
        output: PathLike,
        *,
        stages: str | Iterable[str] | None = None,
        preset: Preset | PathLike | None = None,
        settings: Mapping[str, Any] | None = None,
        seed: int | None = None,
        n4: bool = False,
        backend: str = "auto",
        device: int | None = None,
        threads: int | None = None,
        workers: int | None = None,
        scheduler: str | None = None,
        store: PathLike | None = None,
        on_progress: Callable[[float, str], None] | None = None,
        cancel: threading.Event | None = None,
    ) -> None:
        if workers is not None and scheduler is not None:
            raise InputError("give a number of workers or a scheduler, not both", "workers")
        if workers is not None and workers < 1:
            raise InputError(f"workers must be 1 or more, not {workers}", "workers")
        if scheduler is None or backend not in CHOICES:
            select_backend(backend, device)
        self.output = Path(output).absolute()
        folder = Path(store or self.output / "registrations").absolute()
        request = with_method(Request(), stages, preset, settings, seed)
        is_automatic = request.is_automatic and not settings
        self.store = Store(folder, preset_of(request), n4, backend, device, is_automatic)
        self.is_method_chosen = bool(stages or preset or settings or n4)
        self.failures: dict[str, str] = {}
        self.verdicts: dict[str, Verdict] = {}
        self.heading = ""
        self._threads, self._workers, self._scheduler = threads, workers, scheduler
        self._on_progress, self._cancel = on_progress, cancel or threading.Event()
        self._inputs: list[PathLike | None] = []
        self._kind = ""
        self._exits = ExitStack()

    def protect(
        self, names: Iterable[str], entries: Iterable[Entry], *tables: PathLike | None
    ) -> None:
        """Refuse results by these names if they cannot be written, or would replace an input.

        The first name tells the kind of study. Its results replace those of the last of that kind.
        """
        names = list(names)
        self._kind = self._kind or "".join(names[:1])
        self._inputs += [*{path for e in entries for path in e.files.values()}, *tables]
        outputs = [self.output / name for name in (*names, FAILURES, VERDICTS)]
        check_outputs([*outputs, self.store.folder / "entry"], self._inputs)

    def __enter__(self) -> Study:
        self._exits.enter_context(thread_limit(self._threads))
        self._exits.enter_context(collect_warnings())  # Each is then said once.
        try:
            self.output.mkdir(parents=True, exist_ok=True)
            self._exits.enter_context(locked(self.output / _LOCK))
            self.scratch = self._exits.enter_context(scratch_folder(self.output, _WORK_PREFIX))
            # Workers may run as another user.
            shutil.copymode(self.output, self.scratch)
            self.results, self._alive = self.scratch / "results", self.scratch / "alive"
            self.results.mkdir()
            self._alive.touch()
        except BaseException as error:
            self._exits.close()
            if isinstance(error, LockedError | OSError):
                raise self._unwritable(error) from error
            raise
        return self

    def __exit__(self, kind: type[BaseException] | None, *details: object) -> None:
        with self._exits:
            self._alive.unlink(missing_ok=True)
            if kind is None:
                self._publish()
        if kind is not None:
            # Workers that were ended in mid-write could not clear up.
            for folder in *self.output.glob("*/"), *self.store.folder.glob("*/"):
                remove_abandoned(folder)

    def run(self, doing: str, jobs: Mapping[Key, Job]) -> dict[Key, Outcome]:
        """The outcomes, in the order of `jobs`."""
        outcomes: dict[int, Outcome] = {}

        def report(within_job: float = 0.0) -> None:
            count = f": {len(outcomes)} of {len(jobs)} done" if len(jobs) > 1 else ""
            self.say(doing + count, (len(outcomes) + within_job) / len(jobs))

        for index, outcome in self._finishing(list(jobs.values()), report):
            outcomes[index] = outcome
            for message in outcome.warnings:
                warn(message)
            report()
        return {key: outcomes[index] for index, key in enumerate(jobs)}

    def each(self, doing: str, jobs: Mapping[str, Job]) -> dict[str, Any]:
        """The value of each subject's job. A subject whose job fails is reported and left out."""
        outcomes = self.run(doing, jobs)
        for name, outcome in outcomes.items():
            if outcome.failure:
                self.leave_out(name, outcome.failure)
        return {name: outcome.value for name, outcome in outcomes.items() if not outcome.failure}

    def one(
        self, doing: str, function: Callable[..., Any], *arguments: Any, field: str | None = None
    ) -> Any:
        """The value of a job that the study cannot do without."""
        outcome = self.run(doing, {"": partial(function, *arguments)})[""]
        if outcome.failure:
            raise InputError(outcome.failure, field)
        return outcome.value

    def leave_out(self, name: str, reason: str) -> None:
        if name not in self.failures:
            self.failures[name] = reason
            warn(f"{name} is left out: {reason}")

    def note(self, name: str, verdict: Verdict, outcome: str = "") -> None:
        """Keep a verdict, or the worse of two by one name, and warn unless it is good."""
        self.verdicts[name] = max(self.verdicts.get(name, verdict), verdict, key=badness)
        if verdict.level != "good":
            state = "has probably failed" if verdict.level == "failed" else "is doubtful"
            advice = "" if self.store.is_automatic else ". If so, try the stages auto"
            warn(
                f"the registration of {name} {state}{outcome}: {'; '.join(verdict.reasons)}. "
                f"Look at it, and check that both images show the same thing{advice}"
            )

    def give_up(self, lack: str, field: str) -> NoReturn:
        first = "".join(f"; {name}: {why}" for name, why in list(self.failures.items())[:1])
        raise InputError(lack + first, field)

    def say(self, text: str, fraction: float = 0.0) -> None:
        """Report progress. This is also where a study notices that it is cancelled."""
        if self._cancel.is_set():
            raise Cancelled
        if self._on_progress is not None:
            self._on_progress(fraction, self.heading + text)

    def _finishing(
        self, jobs: list[Job], report: Callable[..., None]
    ) -> Iterator[tuple[int, Outcome]]:
        if self._workers is None and self._scheduler is None:
            for index, job in enumerate(jobs):
                yield index, attempt(job, report, self._threads)
        elif jobs:
            yield from self._cluster.run(jobs, report)

    @cached_property
    def _cluster(self) -> Cluster:
        self.say("Starting the workers" if self._workers else "Calling the scheduler")
        backend, threads = self.store.backend, self._threads
        return self._exits.enter_context(
            connected(
                self._workers, self._scheduler, backend, threads, self._alive, self.store.device
            )
        )

    def _publish(self) -> None:
        if self.failures:
            write_table(self.results / FAILURES, ("id", "reason"), self.failures.items())
        if self.verdicts:
            rows = [(name, *cells_of(each)) for name, each in by_badness(self.verdicts).items()]
            write_table(self.results / VERDICTS, ("id", *COLUMNS), rows)
        try:
            publish(self.results, self.output, self._kind, self._inputs)
            warn_of_strays(self.output, [FAILURES, VERDICTS])
        except OSError as error:
            raise self._unwritable(error) from error

    def _unwritable(self, error: LockedError | OSError) -> InputError:
        busy = "another study is running there: wait for it, or choose another folder"
        cause = error.strerror if isinstance(error, OSError) else busy
        return InputError(f"cannot write to {self.output}: {cause}", "output")


def admit(study: Study, entries: Iterable[Entry]) -> dict[str, StudyImage]:
    """The images that can be used, by id."""
    jobs = {entry.id: partial(study.store.admit, entry.files["image"]) for entry in entries}
    images = study.each("Correcting the bias" if study.store.n4 else "Reading the images", jobs)
    for usual, _ in Counter(image.grid.ndim for image in images.values()).most_common(1):
        for name in [name for name, image in images.items() if image.grid.ndim != usual]:
            study.leave_out(name, f"it is {images.pop(name).grid.ndim}D among {usual}D images")
    return images


class Registered(NamedTuple):
    """Each pair is in one of these, by its (fixed, moving) names."""

    verdicts: dict[tuple[str, str], Verdict]
    failures: dict[tuple[str, str], str]


def register_pairs(
    study: Study,
    doing: str,
    pairs: Mapping[tuple[str, str], tuple[StudyImage, StudyImage]],
    store: Store | None = None,
) -> Registered:
    """Bring each (fixed, moving) pair into the store, with its verdict."""
    store = store or study.store
    known = {names: store.verdict(*pair) for names, pair in pairs.items()}
    jobs = {names: partial(_judged, store, *pairs[names]) for names in pairs if not known[names]}
    outcomes = study.run(doing, jobs)
    failures = {names: done.failure for names, done in outcomes.items() if done.failure}
    verdicts = {n: known[n] or outcomes[n].value for n in pairs if n not in failures}
    return Registered(verdicts, failures)


def _judged(store: Store, fixed: StudyImage, moving: StudyImage) -> Verdict:
    """Read back by the worker that wrote it, since other computers may see the file only later."""
    store.register(fixed, moving)
    if (verdict := store.verdict(fixed, moving)) is None:
        raise InputError(f"its registration has gone from {store.folder}")
    return verdict
