"""What ITK's .h5 files and X5 files share."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from gpureg.errors import InputError
from gpureg.io.limits import DEFLATE_RATIO, check_array


@contextmanager
def opened(path: Path) -> Iterator[Any]:
    import h5py

    try:
        with h5py.File(path, "r") as file:
            file.visititems(lambda _, item: _check_size(item, path))
            yield file
    except (OSError, RuntimeError) as error:
        cause = "truncated" if "truncated" in str(error) else "damaged"
        raise InputError(f"it is {cause}") from error


def text_of(value: Any) -> str:
    """A string, however it is stored."""
    value = np.ravel(value)[0]
    return value.decode() if isinstance(value, bytes) else str(value)


def _check_size(item: Any, path: Path) -> None:
    if getattr(item, "shape", None):
        check_array(item.shape, item.dtype.itemsize, path.stat().st_size * DEFLATE_RATIO)
