"""Knowing when Numba is compiling, which it does once for each kernel after an install."""

from functools import cache
from typing import Any

_under_way: list[object] = []


def is_compiling() -> bool:
    return bool(_under_way)


@cache
def watch_compiler() -> None:
    """Imports Numba, which is slow: call it off the GUI thread."""
    from numba.core import event

    class Listener(event.Listener):
        def on_start(self, started: Any) -> None:
            _under_way.append(started)

        def on_end(self, ended: Any) -> None:
            del _under_way[-1:]

    event.register("numba:compile", Listener())
