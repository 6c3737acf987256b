"""Turning what CuPy and the CUDA libraries raise into one line that a user can act on."""

import gc
import traceback
from types import TracebackType

from gpureg.errors import BackendError, GpuregError, logger

_LIBRARIES = {"cupy", "cupyx", "cupy_backends", "cuda"}
_MEMORY_STATUSES = ("cudaErrorMemoryAllocation", "OUT_OF_MEMORY", "ALLOC_FAILED", "bad_alloc")
_LONGEST_CAUSE = 200  # characters
_USE_THE_CPU = "Run on the CPU instead (--backend cpu)"


class DeviceError(BackendError):
    """The GPU failed, so the CPU may still do the job. `cause` is the message without advice."""

    def __init__(self, cause: str, advice: str = "") -> None:
        super().__init__(f"{cause}. {advice}" if advice else cause)
        self.cause = cause


class DeviceMemoryError(DeviceError):
    """The GPU is too small for the job, or something else has filled it."""


class Explaining:
    """A context that replaces such failures. The replacement holds none of the failed frames."""

    def __init__(self, on_device: bool) -> None:
        self._on_device = on_device

    def __enter__(self) -> None:
        pass

    def __exit__(
        self, kind: object, error: BaseException | None, frames: TracebackType | None
    ) -> None:
        if error is None or (plain := _explained(error, self._on_device)) is None:
            return
        # As text, because a handler that kept the record would keep the frames.
        logger.debug("%s", "".join(traceback.format_exception(error)))
        _let_go(error)
        del error, frames
        try:
            raise plain from None
        finally:
            plain.__context__ = None
            del plain


def summary(error: BaseException) -> str:
    """An error's type and its most telling line."""
    lines = [line.strip() for line in str(error).splitlines() if line.strip("= \t")]
    telling = [line for line in lines if "error" in line.lower()] or lines
    return ": ".join([type(error).__name__, *telling[:1]])[:_LONGEST_CAUSE]


def cause_of(error: Exception) -> str:
    """One line, without advice."""
    if isinstance(error, DeviceError):
        return error.cause
    return str(error) if isinstance(error, GpuregError) else summary(error)


def _explained(error: BaseException, on_device: bool) -> BackendError | None:
    if isinstance(error, GpuregError) or not isinstance(error, Exception):
        return None
    # A download that the computer has no room for fails inside CuPy, but with NumPy's error.
    is_numpys = isinstance(error, MemoryError) and type(error).__module__.startswith("numpy")
    if on_device and _came_from_cupy(error) and not is_numpys:
        if isinstance(error, MemoryError) or any(word in str(error) for word in _MEMORY_STATUSES):
            advice = f"{_USE_THE_CPU}, or crop the images with a mask"
            return DeviceMemoryError("the GPU ran out of memory", advice)
        advice = f"{_USE_THE_CPU}; 'gpureg doctor' checks the GPU"
        return DeviceError(f"the GPU failed ({summary(error)})", advice)
    if isinstance(error, MemoryError):
        return BackendError(
            "the computer ran out of memory. Crop the images with a mask, or downsample them"
        )
    return None


def _came_from_cupy(error: Exception) -> bool:
    """Sorts and missing libraries raise Python's own errors, so the frames have to tell."""
    frames = traceback.walk_tb(error.__traceback__)
    modules = [type(error).__module__, *(f.f_globals.get("__name__", "") for f, _ in frames)]
    return any(module.partition(".")[0] in _LIBRARIES for module in modules)


def _let_go(error: BaseException) -> None:
    traceback.clear_frames(error.__traceback__)
    error.__traceback__ = error.__context__ = error.__cause__ = None
    gc.collect()
