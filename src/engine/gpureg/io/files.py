"""What all readers and writers share: suffixes, clear errors, and writing without loss."""

import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeAlias

from gpureg.errors import GpuregError, InputError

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
def staging(folder: PathLike) -> Iterator[Path]:
    """A scratch folder whose files move into `folder` if, and only if, the block ends well."""
    folder = Path(folder)
    scratch = None
    try:
        folder.mkdir(parents=True, exist_ok=True)
        scratch = Path(tempfile.mkdtemp(prefix=".partial-", dir=folder))
        yield scratch
        # Data files go first, so that a header never points at one that is not there yet.
        for file in sorted(scratch.iterdir(), key=lambda file: -file.stat().st_size):
            file.replace(folder / file.name)
    except OSError as error:
        raise GpuregError(f"cannot write to {folder}: {_cause(error)}") from error
    finally:
        if scratch is not None:
            shutil.rmtree(scratch, ignore_errors=True)


@contextmanager
def writing(path: PathLike) -> Iterator[Path]:
    """A temporary path with the same name, which replaces `path` once it is whole."""
    path = Path(path)
    with staging(path.parent) as scratch:
        yield scratch / path.name


def check_outputs(outputs: Iterable[PathLike], inputs: Iterable[PathLike | None]) -> None:
    """Refuse, before any work, outputs that cannot be written or would replace an input."""
    existing = {_identity(Path(path)) for path in inputs if path is not None} - {None}
    for output in map(Path, outputs):
        if _identity(output) in existing:
            raise InputError(f"{output} is also an input: choose another output", "output")
        if output.is_dir():
            raise InputError(f"cannot write {output}: it is a folder", "output")
        parent = next(folder for folder in output.absolute().parents if folder.exists())
        if not parent.is_dir() or not os.access(parent, os.W_OK):
            raise InputError(f"cannot write {output}: {parent} is not a writable folder", "output")


def check_version(version: object, newest: int) -> None:
    """Refuse a stored format that a later release wrote."""
    if type(version) is not int or version < 1:
        raise InputError("its format version is missing or not a whole number from 1 up")
    if version > newest:
        raise InputError(
            f"it has format version {version}, and this release reads up to {newest}: "
            "upgrade napari-gpureg"
        )


def _identity(path: Path) -> tuple[int, int] | None:
    """What all names and links of one file have in common."""
    try:
        status = path.stat()
    except (OSError, ValueError):
        return None
    return status.st_dev, status.st_ino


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
