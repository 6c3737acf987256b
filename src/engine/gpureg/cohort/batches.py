"""`batch`: many pairs from a table, each into a folder of its own."""

import hashlib
from contextlib import suppress
from dataclasses import asdict, astuple, dataclass, fields
from functools import partial
from pathlib import Path
from typing import Any

from gpureg.cohort.images import StudyImage, digest_of, read_labels, read_single
from gpureg.cohort.records import record_at, write_record
from gpureg.cohort.store import Store
from gpureg.cohort.study import Study
from gpureg.cohort.summary import PICTURE, PairScore, draw_pair, score_pair, worst_first, write_page
from gpureg.cohort.tables import PAIRS, Entry, read_entries
from gpureg.errors import InputError, collect_warnings
from gpureg.io.files import PathLike, reading
from gpureg.io.locks import remove_abandoned
from gpureg.io.tables.csv_files import write_table
from gpureg.io.transforms.native import read_native
from gpureg.run.result import FILE_NAMES, OFFSETS, TRANSFORM

PAGE, TABLE, RECORD = "summary.html", "summary.csv", "pair.json"
_LABELS = ("fixed_labels", "moving_labels")
_EXTRAS = ("fixed_mask", "moving_mask", "init")


@dataclass(frozen=True)
class Batch:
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
        scores = worst_first({name: score for name, (score, _) in done.items()})
        columns = [field.name for field in fields(PairScore)]
        rows = [
            (name, "failed", *[None] * (len(columns) - 1), why)
            for name, why in study.failures.items()
        ]
        rows += [(name, "done", *astuple(score)) for name, score in scores.items()]
        write_table(study.results / TABLE, ("id", "status", *columns), rows)
        write_page(study.results / PAGE, entries, scores, study.failures)
    reused = [name for name, (_, was_there) in done.items() if was_there]
    return Batch(study.output, scores, reused, study.failures)


def _finish_pair(store: Store, entry: Entry, folder: Path) -> tuple[PairScore, bool]:
    """The pair's score, and whether it was registered already. Its record is written last."""
    files = entry.files
    fixed, moving = store.admit(files["fixed"]), store.admit(files["moving"])
    extras = {column: _digest(column, files[column]) for column in _EXTRAS if column in files}
    labels = [read_labels(files[column]) for column in _LABELS if column in files]
    key, labels_key = store.key(fixed.digest, moving.digest, extras), [*map(digest_of, labels)]

    remove_abandoned(folder)
    earlier = _earlier_score(folder, key)
    if earlier is not None and earlier[1] == labels_key:
        return earlier[0], True
    if earlier is None:
        (folder / RECORD).unlink(missing_ok=True)
        notes = _register(store, entry, fixed, moving, folder)
    else:
        notes = earlier[0].notes
    transform = read_native(folder / TRANSFORM)
    score = score_pair(transform, fixed, moving, labels, notes)
    draw_pair(transform, fixed, moving, folder / PICTURE)
    write_record(folder / RECORD, key=key, labels=labels_key, score=asdict(score))
    return score, earlier is not None


def _register(
    store: Store, entry: Entry, fixed: StudyImage, moving: StudyImage, folder: Path
) -> str:
    """Returns the warnings."""
    with collect_warnings() as warnings:
        extras = {column: entry.files.get(column) for column in _EXTRAS}
        store.run(fixed.path, moving.path, **extras).save(folder)
    return "; ".join(warnings)


def _earlier_score(folder: Path, key: str) -> tuple[PairScore, list[str]] | None:
    """With the digests of the labels that it was taken from."""
    if all((folder / name).exists() for name in {*FILE_NAMES, PICTURE} - {OFFSETS}):
        with suppress(InputError), record_at(folder / RECORD) as record:
            if record["key"] == key:
                return PairScore(**record["score"]), record["labels"]
    return None


def _digest(column: str, path: Path) -> str:
    if column != "init":
        return digest_of(read_single(path))
    with reading(path), path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()
