"""`batch`: many pairs from a table, each into a folder of its own."""

import hashlib
from contextlib import suppress
from dataclasses import asdict, astuple, dataclass, fields
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from gpureg.cohort.images import StudyImage, digest_of, read_labels, read_single
from gpureg.cohort.records import record_at, write_record
from gpureg.cohort.store import Store
from gpureg.cohort.study import Study
from gpureg.cohort.summary import PICTURE, PairScore, draw_pair, score_pair, worst_first, write_page
from gpureg.cohort.tables import PAIRS, Entry, read_entries
from gpureg.cohort.verdicts import COLUMNS, Judged, cells_of, judge, verdict_from
from gpureg.errors import InputError, collect_warnings
from gpureg.io.files import PathLike, reading
from gpureg.io.locks import remove_abandoned
from gpureg.io.tables.csv_files import write_table
from gpureg.io.transforms.native import read_native
from gpureg.quality.measures.verdict import Verdict
from gpureg.run.result import FILE_NAMES, OFFSETS, TRANSFORM

PAGE, TABLE, RECORD = "summary.html", "summary.csv", "pair.json"
_LABELS = ("fixed_labels", "moving_labels")
_MASKS = ("fixed_mask", "moving_mask")
_EXTRAS = (*_MASKS, "init")


@dataclass(frozen=True)
class Batch(Judged):
    """`scores` run from worst to best. `reused` are the pairs that an earlier run registered."""

    folder: Path
    scores: dict[str, PairScore]
    reused: list[str]
    failures: dict[str, str]

    @property
    def page(self) -> Path:
        return self.folder / PAGE

    def __str__(self) -> str:
        reused = f" ({len(self.reused)} in an earlier run)" if self.reused else ""
        pairs = "1 pair" if len(self.scores) == 1 else f"{len(self.scores)} pairs"
        return f"Registered {pairs}{reused}; {PAGE} shows the worst first"


class _Record(NamedTuple):
    """`labels` are the digests of those that the score was taken from."""

    key: str
    labels: list[str]
    score: PairScore
    verdict: Verdict


def batch(pairs: PathLike, output: PathLike, **options: Any) -> Batch:
    """Register each row of a table into `output/ID`, and write a page with the worst first.

    Parameters
    ----------
    pairs : path
        A CSV table with the columns id, fixed and moving, and optionally fixed_mask, moving_mask,
        fixed_labels, moving_labels and init.
    output : path
        The folder for the results. Pairs that it holds already are not registered again.
    **options
        How to register, and where: see `help(gpureg.cohort)`.

    Returns
    -------
    Batch
        `scores` by id from worst to best, the `page`, and the reasons of the `failures`.
        `verdicts` has each pair's, and `bad_pairs` those that are not good.
    """
    study, entries = Study(output, **options), read_entries(pairs, PAIRS)
    for entry in entries:
        if len(entry.files.keys() & _LABELS) == 1:
            message = f"{pairs}: {entry.id} needs both {' and '.join(_LABELS)}, or neither"
            raise InputError(message, "pairs")
    own = [f"{entry.id}/{name}" for entry in entries for name in (*FILE_NAMES, PICTURE, RECORD)]
    study.protect([PAGE, TABLE, *own], entries, pairs)
    with study:
        jobs = {e.id: partial(_finish_pair, study.store, e, study.output / e.id) for e in entries}
        done = study.each("Registering the pairs", jobs)
        for name, (record, _) in done.items():
            study.note(name, record.verdict)
        verdicts = study.verdicts
        scores = worst_first({name: record.score for name, (record, _) in done.items()}, verdicts)
        columns = [field.name for field in fields(PairScore)]
        rows: list[tuple[object, ...]] = [
            (name, "failed", *[None] * (len(columns) - 1), why, *[None] * len(COLUMNS))
            for name, why in study.failures.items()
        ]
        rows += [
            (n, "done", *astuple(score), *cells_of(verdicts[n])) for n, score in scores.items()
        ]
        write_table(study.results / TABLE, ("id", "status", *columns, *COLUMNS), rows)
        write_page(study.results / PAGE, entries, scores, verdicts, study.failures)
    reused = [name for name, (_, was_there) in done.items() if was_there]
    return Batch(study.output, scores, reused, study.failures, verdicts=verdicts)


def _finish_pair(store: Store, entry: Entry, folder: Path) -> tuple[_Record, bool]:
    """The pair's record, which is written last, and whether it was registered already."""
    files = entry.files
    fixed, moving = store.admit(files["fixed"]), store.admit(files["moving"])
    extras = {column: _digest(column, files[column]) for column in _EXTRAS if column in files}
    labels = [read_labels(files[column]) for column in _LABELS if column in files]
    contents, labels_key = (fixed.digest, moving.digest, extras), [*map(digest_of, labels)]

    remove_abandoned(folder)
    earlier = _earlier(store, contents, entry, fixed, moving, folder)
    if earlier is not None and earlier.labels == labels_key:
        return earlier, True
    if earlier is None:
        (folder / RECORD).unlink(missing_ok=True)
        keeper, verdict, notes = _register(store, entry, fixed, moving, folder)
        key = keeper.key(*contents)
    else:
        key, verdict, notes = earlier.key, earlier.verdict, earlier.score.notes
    transform = read_native(folder / TRANSFORM)
    record = _Record(key, labels_key, score_pair(transform, fixed, moving, labels, notes), verdict)
    draw_pair(transform, fixed, moving, folder / PICTURE)
    _write(record, folder)
    return record, earlier is not None


def _register(
    store: Store, entry: Entry, fixed: StudyImage, moving: StudyImage, folder: Path
) -> tuple[Store, Verdict, str]:
    """Returns the store whose key the result has, its verdict, and the warnings."""
    with collect_warnings() as warnings:
        extras = {column: entry.files.get(column) for column in _EXTRAS}
        result = store.run(fixed.path, moving.path, **extras)
        result.save(folder)
    return store.keeper_of(result), verdict_from(result.verdict.report()), "; ".join(warnings)


def _earlier(
    store: Store,
    contents: tuple[object, ...],
    entry: Entry,
    fixed: StudyImage,
    moving: StudyImage,
    folder: Path,
) -> _Record | None:
    """The folder's record, if it serves as an entry of `store` would. An old one is judged."""
    if not all((folder / name).exists() for name in {*FILE_NAMES, PICTURE} - {OFFSETS}):
        return None
    own_key = store.key(*contents)
    with suppress(InputError):
        with record_at(folder / RECORD) as kept:
            key, labels, score = kept["key"], kept["labels"], PairScore(**kept["score"])
            verdict = verdict_from(kept["verdict"]) if "verdict" in kept else None
        if key not in (own_key, store.plain.key(*contents)):
            return None
        if verdict is None:
            masks = {column: entry.files.get(column) for column in _MASKS}
            transform = read_native(folder / TRANSFORM)
            verdict = judge(transform, store.preset, fixed.path, moving.path, **masks)
            _write(_Record(key, labels, score, verdict), folder)
        if key == own_key or verdict.level == "good":
            return _Record(key, labels, score, verdict)
    return None


def _write(record: _Record, folder: Path) -> None:
    parts = {"score": asdict(record.score), "verdict": record.verdict.report()}
    write_record(folder / RECORD, **record._asdict() | parts)


def _digest(column: str, path: Path) -> str:
    if column != "init":
        return digest_of(read_single(path))
    with reading(path), path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()
