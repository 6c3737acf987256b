"""Results that kernels have yet to deliver. All that are waiting come back in one download."""

import threading
import weakref
from collections.abc import Callable, Sequence
from math import prod
from typing import Any

import numpy as np

_BATCH_SIZE = 1 << 17  # doubles
_open = threading.local()


class _Batch:
    """One buffer that kernels fill from the front, until any part of it is read."""

    def __init__(self, library: Any, size: int) -> None:
        self.owner = library, library.cuda.runtime.getDevice()
        self.buffer, self.used = library.empty(size, np.float64), 0
        self._on_host: np.ndarray | None = None

    def has_room(self, library: Any, size: int) -> bool:
        is_open = self._on_host is None and self.used + size <= self.buffer.size
        return is_open and self.owner == (library, library.cuda.runtime.getDevice())

    def on_host(self) -> np.ndarray:
        if self._on_host is None:
            self._on_host, self.buffer = self.buffer[: self.used].get(), None
        return self._on_host


class Pending:
    """Partial results shaped `shape`, a row for each block, which `combine` makes into one row."""

    def __init__(
        self, library: Any, shape: Sequence[int], combine: Callable[..., Any] = np.sum
    ) -> None:
        size, batch = prod(shape), getattr(_open, "batch", lambda: None)()
        if batch is None or not batch.has_room(library, size):
            batch = _Batch(library, max(size, _BATCH_SIZE))
            # Weak, so that a batch that nobody will read gives its memory back.
            _open.batch = weakref.ref(batch)
        self._batch, self._shape, self._combine = batch, tuple(shape), combine
        self._part = slice(batch.used, batch.used + size)
        batch.used += size

    @property
    def on_device(self) -> Any:
        """Where a kernel must write every value."""
        return self._batch.buffer[self._part]

    def get(self) -> np.ndarray:
        return np.asarray(self._combine(self._batch.on_host()[self._part].reshape(self._shape), 0))

    def __float__(self) -> float:
        return float(self.get())

    def __int__(self) -> int:
        return int(self.get())
