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
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from gpureg.interrupts import uninterrupted

# Some network file systems keep a lock to the computer that took it.
OWNER = f".held-on-{platform.node()}"
"""The locked file in a scratch folder."""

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
def scratch_folder(parent: Path, prefix: str = ".partial-") -> Iterator[Path]:
    """A new folder in `parent` for the length of the block. It holds only the file `OWNER`."""
    parent.mkdir(parents=True, exist_ok=True)
    for earlier in parent.glob(f"{prefix}*"):
        with suppress(LockedError, OSError):
            _remove_if_abandoned(earlier)
    folder, owning = parent / f"{prefix}{os.urandom(6).hex()}", ExitStack()
    try:
        folder.mkdir()
        owning.enter_context(locked(folder / OWNER))
        yield folder
    finally:
        with uninterrupted():
            owning.close()
            shutil.rmtree(folder, ignore_errors=True)


def _remove_if_abandoned(folder: Path) -> None:
    # Its owner puts nothing in it before it has the lock.
    if (folder / OWNER).exists() and any(file.name != OWNER for file in folder.iterdir()):
        with locked(folder / OWNER) as is_abandoned:
            pass
        if is_abandoned:
            shutil.rmtree(folder)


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
