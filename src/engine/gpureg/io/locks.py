"""Locks between processes, and scratch folders that a later run removes if theirs was killed.

The system drops these locks when their process dies, so none is ever stale. Unlike the usual
libraries', their files go when they are released, and leave a folder of results clean.
"""

import errno
import os
import platform
import shutil
import sys
import time
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from gpureg.interrupts import uninterrupted

# Some network file systems keep a lock to the computer that took it, so each judges its own.
_COMPUTER = f"{zlib.crc32(os.fsencode(platform.node())):08x}"
_OWNER, _PARTIAL = ".owner", ".partial-"
_RETRY_SECONDS = 0.02
_TAKEN = errno.EAGAIN, errno.EACCES, errno.EDEADLK


class LockedError(Exception):
    """Another process or thread holds the lock."""


@contextmanager
def locked(file: Path, patience: float = 0.0) -> Iterator[bool]:
    """Hold a lock, after waiting some seconds at most. Yields false where no locks exist."""
    deadline = time.monotonic() + patience
    while True:
        descriptor = os.open(file, os.O_RDWR | os.O_CREAT | getattr(os, "O_NOFOLLOW", 0), 0o666)
        try:
            is_held = _take(descriptor, file)
            break
        except LockedError:
            os.close(descriptor)
            if time.monotonic() >= deadline:
                raise
            time.sleep(_RETRY_SECONDS)
    try:
        yield is_held
    finally:
        _release(descriptor, file)


@contextmanager
def scratch_folder(parent: Path, prefix: str = _PARTIAL) -> Iterator[Path]:
    """A new folder in `parent` for the length of the block. It holds only a hidden lock."""
    parent.mkdir(parents=True, exist_ok=True)
    remove_abandoned(parent, prefix)
    with ExitStack() as stack:
        with uninterrupted():
            while True:
                folder = parent / f"{prefix}{_COMPUTER}-{os.urandom(4).hex()}"
                folder.mkdir()
                # Until it is locked, another run may take it for abandoned.
                with suppress(LockedError, FileNotFoundError):
                    stack.enter_context(_owning(folder))
                    break
            stack.callback(_empty, folder)
        yield folder


def remove_abandoned(parent: Path, prefix: str = _PARTIAL) -> None:
    """Remove the scratch folders that were left in `parent` by a kill."""
    for folder in parent.glob(f"{prefix}{_COMPUTER}-????????"):
        with suppress(LockedError, OSError):
            if not folder.is_symlink():
                with _owning(folder) as is_abandoned:
                    if is_abandoned:
                        _empty(folder)


@contextmanager
def _owning(folder: Path) -> Iterator[bool]:
    """Afterwards the folder goes, if it is empty."""
    try:
        with locked(folder / _OWNER) as is_held:
            yield is_held
    finally:
        with suppress(OSError):
            folder.rmdir()


@uninterrupted()
def _empty(folder: Path) -> None:
    with suppress(OSError):
        for entry in folder.iterdir():
            if entry.is_dir():
                shutil.rmtree(entry, ignore_errors=True)
            elif entry.name != _OWNER:
                entry.unlink()


def _take(descriptor: int, file: Path) -> bool:
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno in _TAKEN:
            raise LockedError from None
        return False
    # The last holder may have removed the file between our opening and our locking it.
    with suppress(FileNotFoundError):
        if os.path.samestat(os.fstat(descriptor), file.stat()):
            return True
    raise LockedError


def _release(descriptor: int, file: Path) -> None:
    # Windows removes no file that is open, which protects the next holder's.
    if sys.platform == "win32":
        os.close(descriptor)
    with suppress(OSError):
        file.unlink()
    if sys.platform != "win32":
        os.close(descriptor)
