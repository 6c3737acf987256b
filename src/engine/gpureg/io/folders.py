"""Folders of results. A new result replaces the last of its kind as a whole, and nothing else."""

import json
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from gpureg.errors import GpuregError, warn
from gpureg.io.files import PathLike, check_outputs, files_in, is_among, move_in, scratch_for
from gpureg.io.limits import MAX_MANIFEST_BYTES
from gpureg.io.locks import LockedError, locked

LEDGER = "gpureg-files.json"
"""For each kind of result in a folder, the files that it wrote and their fingerprints."""

_VERSION = 1
_LOCK = ".gpureg-saving"
_PATIENCE_SECONDS = 30
_END_BYTES = 1 << 18


@contextmanager
def replacing(
    folder: PathLike, kind: str, inputs: Iterable[PathLike | None] = ()
) -> Iterator[Path]:
    """A scratch folder whose files are published if, and only if, the block ends well."""
    with scratch_for(folder) as scratch:
        yield scratch
        publish(scratch, Path(folder), kind, inputs)


def publish(source: Path, folder: Path, kind: str, inputs: Iterable[PathLike | None]) -> None:
    """Move the files under `source` into `folder`, in the place of its last result of this `kind`.

    What that result wrote and this one did not is removed, unless it has been changed since,
    belongs to another kind too, or is one of the `inputs`. No input is written over.
    """
    inputs = list(inputs)
    new = {name: _fingerprint(source / name) for name in files_in(source)}
    check_outputs([folder / name for name in new if (folder / name).exists()], inputs)
    try:
        with locked(folder / _LOCK, _PATIENCE_SECONDS):
            ledger = _read_ledger(folder)
            last = ledger.pop(kind, {})
            wanted = set(new).union(*ledger.values())
            left = {name: mark for name, mark in last.items() if name not in wanted}
            stale = [name for name, mark in left.items() if _is_ours(folder, name, mark)]
            in_use = {name: left[name] for name in stale if is_among([folder / name], inputs)}
            record = {"version": _VERSION, "results": ledger | {kind: in_use | new}}
            (source / LEDGER).write_text(json.dumps(record, indent=1), "utf-8")
            move_in(source, folder, [LEDGER, *new], [name for name in stale if name not in in_use])
    except LockedError:
        raise GpuregError(f"cannot write to {folder}: another run is saving there") from None


def warn_of_strays(folder: Path, patterns: Iterable[str]) -> None:
    """Name the files that could pass for a result's own, but are in none of the folder's lists."""
    listed = set().union(*_read_ledger(folder).values())
    for file in sorted(file for pattern in patterns for file in folder.glob(pattern)):
        if file.name not in listed:
            warn(f"{file} is not from this run, and is kept")


def _read_ledger(folder: Path) -> dict[str, dict[str, str]]:
    """Without one that can be read, no file counts as ours."""
    try:
        with (folder / LEDGER).open("rb") as stream:
            record = json.loads(stream.read(MAX_MANIFEST_BYTES))
        results = record["results"] if record["version"] == _VERSION else {}
        return {kind: dict(files.items()) for kind, files in results.items()}
    except (OSError, ValueError, LookupError, TypeError, AttributeError, RecursionError):
        return {}


def _is_ours(folder: Path, name: str, fingerprint: str) -> bool:
    file = folder / name
    try:
        # The ledger may have come with someone else's folder.
        if not (file.resolve().is_relative_to(folder.resolve()) and file.is_file()):
            return False
        if _fingerprint(file) == fingerprint:
            return True
    except (OSError, ValueError):
        return False
    warn(f"{file} is from an earlier run, but is kept because it has been changed since")
    return False


def _fingerprint(file: Path) -> str:
    """Its size and both its ends. Large results are gzip or zip, which end in checksums."""
    size = file.stat().st_size
    with file.open("rb") as stream:
        head = stream.read(_END_BYTES)
        stream.seek(max(size - _END_BYTES, 0))
        return f"{size}-{zlib.crc32(head + stream.read()):08x}"
