"""Repeating every call to the stand-in on real CuPy, which must take it and give the like.

The stand-in has the values, so it steers the run. Real CuPy gets arrays of the same dtype, shape
and strides, and the mock driver counts what it then launches.
"""

import threading
from collections import Counter
from contextlib import contextmanager

import numpy as np

from gpureg.backends import Backend
from host_cuda import arrays, library
from host_cuda.arrays import DeviceArray
from mock_cuda import driver

_one_call_at_a_time = threading.RLock()


class Mismatch(BaseException):
    """Not an `Exception`, so that no fallback to the CPU can hide it."""


@contextmanager
def mirrored_backend():
    with library.installed():
        arrays.hooks.append(_mirror)
        try:
            yield Backend("cuda", "the stand-in, mirrored on real CuPy")
        finally:
            arrays.hooks.remove(_mirror)


def _mirror(name, own, real, arguments, keywords):
    with _one_call_at_a_time:
        result = own(*arguments, **keywords)
        syncs = driver.counts["sync"]
        with library.set_aside():
            actual = _call_for_real(name, real, arguments, keywords)
        given = _device_arrays([arguments, list(keywords.values())])
        # Whether an FFT really overwrites its input is its own affair.
        given = None if keywords.get("overwrite_x") else given
        return _compared(name, result, actual, given, driver.counts["sync"] > syncs)


def _call_for_real(name, real, arguments, keywords):
    """Where CuPy reads a value back on its way, it is told one that lets it go on."""
    before = Counter(driver.counts), Counter(driver.launched)
    masks = [array for array in _device_arrays(arguments) if array.dtype == bool]
    number = max(np.count_nonzero(masks[0]), 1) if masks else 1
    for flag in 0, 1:
        try:
            with driver.answering(flag, int(number)):
                return real(*_twin(arguments), **{k: _twin(v) for k, v in keywords.items()})
        except Exception as error:
            if flag or driver.counts["sync"] == before[0]["sync"]:
                raise Mismatch(f"real CuPy refuses {name}: {error!r}") from error
        for counter, earlier in zip((driver.counts, driver.launched), before, strict=True):
            counter &= earlier


def _twin(value):
    import cupy

    if type(value) in (tuple, list):
        return type(value)(map(_twin, value))
    if not isinstance(value, DeviceArray):
        return value
    host = value.memory
    if not host.size:
        return cupy.empty(host.shape, host.dtype)
    first, last = np.lib.array_utils.byte_bounds(host)
    block = cupy.cuda.UnownedMemory(first, last - first, host, cupy.cuda.runtime.getDevice())
    start = cupy.cuda.MemoryPointer(block, host.ctypes.data - first)
    return cupy.ndarray(host.shape, host.dtype, start, host.strides)


def _device_arrays(value):
    if isinstance(value, tuple | list):
        return [array for item in value for array in _device_arrays(item)]
    return [value.memory] if isinstance(value, DeviceArray) else []


def _compared(name, result, actual, given, has_read_values):
    """The stand-in's result, laid out as CuPy's is where CuPy's is the more orderly."""

    def agree(what, ours, theirs):
        if ours != theirs:
            raise Mismatch(f"{name}: {what} is {ours} on the stand-in, and {theirs} on real CuPy")

    if isinstance(result, tuple) and isinstance(actual, tuple | list):
        agree("the number of results", len(result), len(actual))
        pairs = zip(result, actual, strict=True)
        return tuple(_compared(name, *pair, given, has_read_values) for pair in pairs)
    if not isinstance(result, DeviceArray):
        agree("the type", type(result), type(actual))
        return result
    host = result.memory
    agree("the type", DeviceArray.real_type, type(actual))
    agree("the dtype", host.dtype, actual.dtype)
    agree("the number of axes", host.ndim, actual.ndim)
    if not has_read_values:
        agree("the shape", host.shape, actual.shape)
    if host.size <= 1 or host.shape != actual.shape:
        return result
    is_view = actual.data.ptr < driver.FIRST_ADDRESS
    if given is not None:
        agree("being a view", any(np.may_share_memory(host, array) for array in given), is_view)
    if actual.flags.c_contiguous and not host.flags.c_contiguous and not is_view:
        return DeviceArray(np.ascontiguousarray(host))
    agree("being contiguous", host.flags.c_contiguous, actual.flags.c_contiguous)
    return result
