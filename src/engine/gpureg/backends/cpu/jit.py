"""How kernels are compiled."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
import numpy as np

from gpureg.backends.cpu.cache import KernelCache
from gpureg.interrupts import uninterrupted

# NaN keeps its meaning, so that a bad position is clamped and never becomes a wild index.
_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": {"arcp", "contract", "nsz", "reassoc"},
    "no_cfunc_wrapper": True,
    # Kernels allocate nothing, which spares each start the building of Numba's memory manager.
    "_nrt": False,
}


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """An entry point: cached on disk, and free of the GIL."""
    compiled: Any = numba.njit(nogil=True, **_OPTIONS)(function)
    with suppress(RuntimeError):  # no folder at all is writable
        compiled._cache = KernelCache(function)
    # LLVM calls back into Python, where a Ctrl-C would be printed and then lost.
    compiled.compile = uninterrupted()(compiled.compile)
    return compiled


def inline(function: Callable[..., Any]) -> Callable[..., Any]:
    """A part of a kernel."""
    options: dict[str, Any] = _OPTIONS | {"forceinline": True, "no_cpython_wrapper": True}
    return numba.njit(**options)(function)


def rows(matrix: np.ndarray) -> np.ndarray:
    """A 4 x 4 matrix as kernels take it."""
    return np.array(matrix[:3], np.float32, order="C")
