"""The interface that methods are written against."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import AbstractContextManager, ExitStack, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from importlib import import_module
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from gpureg.backends.arrays import Array
from gpureg.backends.cuda import device as cuda_device
from gpureg.backends.failures import DeviceError, Explaining
from gpureg.backends.families import Families

_devices_in_use: ContextVar[tuple[int, ...]] = ContextVar("devices_in_use", default=())


@dataclass(frozen=True)
class Backend(Families):
    """Arrays and kernel families of one device, and the `reason` that it is in use.

    `device` is the GPU's number; `None` is the CPU, or whichever GPU is current on the thread.
    Images are (n0, n1, n2), fields are (3, n0, n1, n2) in voxels, and points are (3, N). Matrices
    are 4 x 4 NumPy arrays on the host.
    """

    name: str
    reason: str = ""
    device: int | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.name, self.reason, self.device)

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

    def in_use(self) -> AbstractContextManager[object]:
        """The context for all work on this backend, on each thread that does some.

        It selects the device, and turns its failures into a `DeviceError` of one line. Leaving
        the outermost one gives back the memory that no array holds any more.
        """
        return Explaining(on_device=False) if self.name == "cpu" else _InUse(self)

    def release(self) -> None:
        """Give back the GPU's pooled memory, and this thread's FFT plans."""
        if self.name == "cuda":
            # A device that has failed may refuse even this, and its next use will say so.
            with suppress(DeviceError), Explaining(True), cuda_device.selected(self.device):
                cuda_device.release()

    def free_memory(self) -> int | None:
        """The bytes that new arrays can take on the GPU, pooled ones included; CPU: `None`."""
        if self.name == "cpu":
            return None
        with Explaining(on_device=True), cuda_device.selected(self.device):
            return cuda_device.free_memory()


class _InUse(Explaining):
    """A class, because the frames of a generator would keep the failure that it replaces."""

    def __init__(self, backend: Backend) -> None:
        super().__init__(on_device=True)
        self._backend, self._leaving = backend, ExitStack()

    def __enter__(self) -> None:
        with Explaining(on_device=True):
            self._leaving.enter_context(cuda_device.selected(self._backend.device))
            device, outer = cuda_device.current(), _devices_in_use.get()
        if device not in outer:
            self._leaving.callback(self._backend.release)
        self._leaving.callback(_devices_in_use.reset, _devices_in_use.set((*outer, device)))

    def __exit__(self, *failure: Any) -> None:
        try:
            super().__exit__(*failure)
        finally:
            del failure
            with suppress(DeviceError), Explaining(on_device=True):
                self._leaving.close()


CPU = Backend("cpu", "the CPU was asked for")
