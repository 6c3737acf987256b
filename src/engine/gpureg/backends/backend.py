"""The interface that methods are written against."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import DTypeLike

from gpureg.errors import BackendError

Array: TypeAlias = Any
"""A C-contiguous array on a backend, NumPy's or CuPy's: float32 unless it says otherwise."""


@dataclass(frozen=True)
class Backend:
    """Arrays and kernel families of one device, and the `reason` that it is in use.

    `backend.filters` is the module `backends.<name>.filters`, imported on first use. A family's
    CPU module documents it; its CUDA module has the same functions with the same arguments.
    Images are (n0, n1, n2), fields are (3, n0, n1, n2) in voxels, and points are (3, N). Matrices
    are 4 x 4 NumPy arrays on the host.
    """

    name: str
    reason: str = ""

    if TYPE_CHECKING:
        from gpureg.backends.cpu import correlation, fields, filters, histogram, points, sampling

    def __getattr__(self, family: str) -> Any:
        if family.startswith("_"):
            raise AttributeError(family)
        module = import_module(f"gpureg.backends.{self.name}.{family}")
        object.__setattr__(self, family, module)
        return module

    @property
    def xp(self) -> Any:
        """NumPy or CuPy, for arithmetic that is not worth a kernel."""
        return import_module("cupy" if self.name == "cuda" else "numpy")

    @property
    def fft(self) -> Any:
        return import_module("cupyx.scipy.fft" if self.name == "cuda" else "scipy.fft")

    def empty(self, shape: int | Sequence[int], dtype: DTypeLike = np.float32) -> Array:
        return self.xp.empty(shape, dtype)

    def zeros(self, shape: int | Sequence[int], dtype: DTypeLike = np.float32) -> Array:
        return self.xp.zeros(shape, dtype)

    def asarray(self, array: Array, dtype: DTypeLike = np.float32) -> Array:
        """`array` on this backend, contiguous; copied only if that takes a copy."""
        if self.name == "cpu" or isinstance(array, np.ndarray | list | tuple):
            # Numba compiles a kernel again for read-only arrays.
            array = np.require(self.to_host(array), dtype, ["C", "A", "W", "E"])
        return self.xp.ascontiguousarray(self.xp.asarray(array, dtype))

    @staticmethod
    def to_host(array: Array) -> np.ndarray:
        return array.get() if hasattr(array, "get") else np.asarray(array)

    @contextmanager
    def explaining_memory_errors(self) -> Iterator[None]:
        try:
            yield
        except MemoryError as error:
            if self.name == "cuda" and isinstance(error, self.xp.cuda.memory.OutOfMemoryError):
                raise BackendError(
                    "the GPU ran out of memory. Run on the CPU instead (--backend cpu), "
                    "or crop the images with a mask"
                ) from error
            raise BackendError(
                "the computer ran out of memory. Crop the images with a mask, or downsample them"
            ) from error


CPU = Backend("cpu", "the CPU was asked for")
