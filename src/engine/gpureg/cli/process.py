"""How the command ends: whatever stops it, with one line and a status that says why."""

import _thread
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NoReturn

from gpureg.errors import GpuregError
from gpureg.interrupts import ENDING_SIGNALS

SOME_LEFT_OUT = 3
"""The exit status when a study's results are written, but without some subjects."""

NOT_GOOD = 4
"""The exit status under `--strict` when the results are written, but a verdict is not good."""

_RESEND_SECONDS = 0.05


@contextmanager
def plain_endings() -> Iterator[None]:
    """Turn the failures that a user can act on into a line on standard error, and status 1."""
    try:
        yield
    except GpuregError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(1)
    except MemoryError:
        sys.exit("error: the computer ran out of memory: crop or downsample the images")
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        print(f"error: {place}{(error.strerror or str(error)).lower()}", file=sys.stderr)
        sys.exit(1)


def end_strictly(fault: str) -> NoReturn:
    print(f"error: {fault}, which --strict refuses; the results are written", file=sys.stderr)
    sys.exit(NOT_GOOD)


@contextmanager
def orderly_interrupts() -> Iterator[None]:
    """Make a request to terminate unwind as Ctrl-C does, so that temporary files are removed."""
    arrived: list[int] = []

    def interrupt(number: int, frame: object) -> None:
        arrived.append(number)
        raise KeyboardInterrupt

    def resend(unraisable: Any) -> None:
        """Python drops an exception that comes inside a destructor or a callback from C."""
        if not arrived:
            sys.__unraisablehook__(unraisable)
        elif unraisable.exc_type is KeyboardInterrupt:
            timer = threading.Timer(_RESEND_SECONDS, _thread.interrupt_main, arrived[:1])
            timer.daemon = True
            timer.start()

    sys.unraisablehook = resend
    for number in ENDING_SIGNALS:
        if signal.getsignal(number) is not signal.SIG_IGN:  # as under nohup
            signal.signal(number, interrupt)
    try:
        yield
    finally:
        # Libraries turn an interrupt into errors of their own, which this exit replaces.
        if arrived:
            leave_signals_to_the_system()
            cause = "interrupted" if arrived[0] == signal.SIGINT else "terminated"
            print(f"{cause}; no file is left half written", file=sys.stderr)
            sys.exit(128 + arrived[0])


def leave_signals_to_the_system() -> None:
    """From here on they end the process at once. Qt's event loop would swallow an exception."""
    for number in ENDING_SIGNALS:
        if callable(signal.getsignal(number)):
            signal.signal(number, signal.SIG_DFL)
