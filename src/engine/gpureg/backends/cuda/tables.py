"""Small tables that kernels read at every iteration, uploaded once."""

from functools import lru_cache
from typing import Any

import numpy as np

from gpureg.backends.arrays import Array
from gpureg.backends.cuda.launcher import cupy


def on_device(table: np.ndarray) -> Array:
    """A flat copy of `table`, which is shared and must not be written to."""
    return _upload(cupy(), cupy().cuda.runtime.getDevice(), table.dtype, table.tobytes())


@lru_cache(maxsize=256)
def _upload(library: Any, device: int, dtype: np.dtype, content: bytes) -> Array:
    return library.asarray(np.frombuffer(content, dtype))


def forget() -> None:
    _upload.cache_clear()
