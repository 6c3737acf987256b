"""What all readers and writers share: suffixes, clear errors, and writing without loss."""

import os
import stat
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TypeAlias

from gpureg.errors import GpuregError, InputError
from gpureg.interrupts import uninterrupted
from gpureg.io.locks import scratch_folder

PathLike: TypeAlias = str | os.PathLike[str]


def suffix_of(path: PathLike, known: Iterable[str]) -> str | None:
    """The longest of the known endings that the name has, in any case."""
    name = Path(path).name.lower()
    return max((suffix for suffix in known if name.endswith(suffix)), key=len, default=None)


@contextmanager
def reading(path: PathLike) -> Iterator[Path]:
    """Turn whatever goes wrong while a file is parsed into one line that names it."""
    path = Path(path)
    try:
        if not path.exists():
            raise InputError(f"cannot read {path}: there is no such file")
        if not path.is_file() and not path.is_dir():
            raise InputError(f"cannot read {path}: it is not an ordinary file")
        yield path
    except GpuregError as error:
        if isinstance(error, InputError) and not _names(str(error), path):
            raise InputError(f"cannot read {path}: {error}", error.field) from error
        raise
    except Exception as error:
        raise InputError(f"cannot read {path}: {_cause(error)}") from error


@contextmanager
def scratch_for(folder: PathLike) -> Iterator[Path]:
    """An empty folder on the same disk as `folder`. A failure to write becomes one clear line."""
    try:
        with scratch_folder(Path(folder)) as scratch:
            (scratch / "new").mkdir()
            yield scratch / "new"
    except OSError as error:
        raise GpuregError(f"cannot write to {folder}: {_cause(error)}") from error


@contextmanager
def staging(folder: PathLike) -> Iterator[Path]:
    """A scratch folder whose files move into `folder` if, and only if, the block ends well."""
    with scratch_for(folder) as scratch:
        yield scratch
        move_in(scratch, Path(folder), files_in(scratch))


@contextmanager
def writing(path: PathLike) -> Iterator[Path]:
    """A temporary path with the same name, which replaces `path` once it is whole.

    It must exist and hold something by then. A writer whose library passes over a failed write
    checks the rest itself, and raises `OSError`.
    """
    path = Path(path)
    with staging(path.parent) as scratch:
        yield scratch / path.name
        if not (scratch / path.name).is_file() or not (scratch / path.name).stat().st_size:
            raise GpuregError(f"cannot write {path}: nothing reached the disk, which may be full")


def files_in(folder: Path) -> list[str]:
    """Data before headers and records, so that none of those describes a file that is not there."""
    files = [file for file in folder.rglob("*") if file.is_file()]
    files.sort(key=lambda file: (file.suffix == ".json", -file.stat().st_size))
    return [file.relative_to(folder).as_posix() for file in files]


def move_in(source: Path, folder: Path, names: Sequence[str], stale: Sequence[str] = ()) -> None:
    """Move files from a scratch folder to `folder`, and take `stale` ones out: all, or none.

    Every old file leaves before a new one comes, so that not even a kill can mix the two.
    """
    if len(names) == 1 and not stale:
        _move(source / names[0], folder / names[0])
        return
    old = [name for name in (*reversed(names), *stale) if os.path.lexists(folder / name)]
    check_outputs([folder / name for name in old], [])
    moves = [(folder / name, source.with_name("replaced") / name) for name in old]
    moves += [(source / name, folder / name) for name in names]
    with uninterrupted(), ExitStack() as undo:
        for here, there in moves:
            _move(here, there)
            undo.callback(_move, there, here)
        undo.pop_all()


def check_outputs(outputs: Iterable[PathLike], inputs: Iterable[PathLike | None]) -> None:
    """Refuse, before any work, outputs that cannot be written or would replace an input."""
    existing = _identities(inputs)
    for output in map(Path, outputs):
        if _identities([output]) & existing:
            raise InputError(f"{output} is also an input: choose another output", "output")
        if obstacle := _obstacle(output):
            raise InputError(f"cannot write {output}: {obstacle}", "output")


def is_among(paths: Iterable[PathLike], others: Iterable[PathLike | None]) -> bool:
    """Whether one of `paths` is one of `others`, by any name or link."""
    return bool(_identities(paths) & _identities(others))


def check_version(version: object, newest: int) -> None:
    """Refuse a stored format that a later release wrote."""
    if type(version) is not int or version < 1:
        raise InputError("its format version is missing or not a whole number from 1 up")
    if version > newest:
        raise InputError(
            f"it has format version {version}, and this release reads up to {newest}: "
            "upgrade napari-gpureg"
        )


def _move(file: Path, place: Path) -> None:
    place.parent.mkdir(parents=True, exist_ok=True)
    file.replace(place)


def _obstacle(output: Path) -> str | None:
    try:
        with suppress(FileNotFoundError, NotADirectoryError):
            if stat.S_ISDIR(output.stat().st_mode):
                return "it is a folder"
    except (OSError, ValueError) as error:
        return _cause(error)
    parent = next(filter(os.path.exists, output.absolute().parents), output.parent)
    if not parent.is_dir() or not os.access(parent, os.W_OK | os.X_OK):
        return f"{parent} is not a writable folder"
    return None


def _identities(paths: Iterable[PathLike | None]) -> set[tuple[int, int]]:
    """What all names and links of each file have in common."""
    found = set()
    for path in filter(None, paths):
        with suppress(OSError, ValueError):
            status = Path(path).stat()
            found.add((status.st_dev, status.st_ino))
    return found


def _names(message: str, path: Path) -> bool:
    """Whether a message names the file. A name such as "a" may occur in it by chance."""
    starts = f"cannot read {path}", f"{path} ", f"{path}, "
    return message.startswith(starts) or (bool(path.suffix) and path.name in message)


def _cause(error: Exception) -> str:
    if isinstance(error, RecursionError):
        return "it is nested too deeply"
    if isinstance(error, MemoryError):
        return "it does not fit in memory"
    if isinstance(error, EOFError):
        return "it is truncated"
    if isinstance(error, LookupError | TypeError | AttributeError | ArithmeticError):
        return f"it is damaged ({type(error).__name__}: {str(error)[:100]})".replace("\n", " ")
    if isinstance(error, OSError) and error.strerror:
        return error.strerror.lower()
    lines = str(error).strip().splitlines()
    return lines[-1].strip()[:300] if lines else f"it is damaged ({type(error).__name__})"
