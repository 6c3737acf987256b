"""A CUDA driver that does nothing, and counts it.

CuPy's compiled modules reach the driver through a table of C functions, which each of them reads
when it is imported. So `install` has to come before `import cupy`, and holds for the process.
Above that table all is real: the checks of arguments, the rules for types and layouts, the
memory pool, and the code that CuPy generates.
"""

import ctypes
import itertools
import os
import sys
import traceback
from collections import Counter
from contextlib import contextmanager
from ctypes import c_int, c_size_t, c_ssize_t, c_void_p, py_object
from functools import partial

from host_cuda.cards import cards

FIRST_ADDRESS = 1 << 60
"""Device memory has addresses from here on, and nothing behind them."""

_DEVICE_TO_HOST, _HOST_TO_DEVICE = 2, 1
_BLOCK_SIZE, _PROCESSORS, _MAJOR, _MINOR = 1, 16, 75, 76  # of `cudaDeviceAttr`

counts = Counter()
"""Of "launch", "sync", "upload", "fill", "copy", "fft" and "sort", and of "downloaded" bytes."""
launched = Counter()
"""Launches by the kernel's name."""
sources = {}
"""What CuPy has asked to have compiled, each with the call that really gives it to NVRTC."""
allocated = {}
"""The size of each block of device memory that has not been freed."""

_answers = {"flag": 0, "number": 0}
_kernel_names, _pinned, _kept_alive = [None], {}, []
_addresses = itertools.count(FIRST_ADDRESS, 1 << 36)


def install():
    assert "cupy" not in sys.modules, "the mock driver must come before CuPy"
    # Anything that slips past must fail, not reach a real card. CUB launches from compiled code.
    os.environ.update(CUDA_VISIBLE_DEVICES="", CUPY_ACCELERATORS="", CUPY_CACHE_IN_MEMORY="1")
    from cupy_backends.cuda.api import driver, runtime

    for module, entries in (runtime, _runtime_entries()), (driver, _driver_entries()):
        for name in entries.keys() & module.__pyx_capi__.keys():
            _replace(module, name, *entries[name])

    from cupy.cuda import compiler

    from mock_cuda import libraries

    compiler._compile_module_with_cache = partial(_note_source, compiler._compile_module_with_cache)
    libraries.install(counts)


@contextmanager
def answering(flag, number):
    """What a download of one boolean, or of one wider value, gives. All else is zeros."""
    before = dict(_answers)
    _answers.update(flag=flag, number=number)
    try:
        yield
    finally:
        _answers.update(before)


def _runtime_entries():
    """For each name: the C type of its result, those of the arguments we read, and its mock."""
    idle = "_ensure_context", "eventRecord", "eventDestroy"
    waiting = "deviceSynchronize", "eventSynchronize"
    copy = py_object, (c_ssize_t, c_ssize_t, c_size_t, c_int), _copy
    return {
        **dict.fromkeys(idle, (py_object, (), lambda: None)),
        **dict.fromkeys(waiting, (py_object, (), lambda: counts.update(["sync"]))),
        **dict.fromkeys(
            ("memset", "memsetAsync"), (py_object, (), lambda: counts.update(["fill"]))
        ),
        **dict.fromkeys(("memcpy", "memcpyAsync"), copy),
        # CuPy waits like this after each download, which has been counted.
        "streamSynchronize": (py_object, (), lambda: None),
        "streamIsCapturing": (c_int, (), lambda: 0),
        "eventCreateWithFlags": (c_ssize_t, (), lambda: 1),
        "eventQuery": (py_object, (), lambda: 0),
        "driverGetVersion": (c_int, (), lambda: cards.driver),
        # CuPy asks only once, so there is always a second card for the tests that need one.
        "getDeviceCount": (c_int, (), lambda: 2),
        "getDevice": (c_int, (), cards.current),
        "setDevice": (py_object, (c_int,), cards.select),
        "getDeviceProperties": (py_object, (c_int,), _properties),
        "deviceGetAttribute": (c_int, (c_int,), _attribute),
        "memGetInfo": (py_object, (), _free_and_total),
        "malloc": (c_ssize_t, (c_size_t,), _allocate),
        "free": (py_object, (c_ssize_t,), allocated.pop),
        "hostAlloc": (c_ssize_t, (c_size_t,), _allocate_pinned),
        "freeHost": (py_object, (c_ssize_t,), _pinned.pop),
        "pointerGetMemoryType": (c_int, (), lambda: 0),
        "pointerGetAttributes": (py_object, (), _unregistered),  # CuPy 14.1 asks this way
    }


def _driver_entries():
    return {
        "ctxGetCurrent": (c_ssize_t, (), cards.has_context),
        "moduleLoadData": (c_ssize_t, (), lambda: 1),
        "moduleUnload": (py_object, (), lambda: None),
        "moduleGetFunction": (c_ssize_t, (c_ssize_t, py_object), _find_kernel),
        "funcGetAttribute": (c_int, (), lambda: 1024),
        "launchKernel": (py_object, (c_ssize_t,), _launch),
    }


def _replace(module, name, result, arguments, mock):
    def guarded(*given):
        try:
            return mock(*given)
        except Exception:
            # No exception can pass through C, and CuPy would go on with rubbish.
            traceback.print_exc()
            os._exit(1)

    get_name = ctypes.PYFUNCTYPE(c_void_p, py_object)(("PyCapsule_GetName", ctypes.pythonapi))
    new_capsule = ctypes.PYFUNCTYPE(py_object, c_void_p, c_void_p, c_void_p)(
        ("PyCapsule_New", ctypes.pythonapi)
    )
    # A capsule is named by its C signature, which the importing module checks.
    original, callback = module.__pyx_capi__[name], ctypes.PYFUNCTYPE(result, *arguments)(guarded)
    _kept_alive.extend([original, callback])
    module.__pyx_capi__[name] = new_capsule(callback, get_name(original), None)
    if hasattr(module, name):
        setattr(module, name, lambda *given: mock(*given[: len(arguments)]))


def _note_source(compile_source, source, options=(), **keywords):
    from cupy.cuda.function import Module

    sources[source] = partial(compile_source, source, options, **keywords)
    return Module()


def _properties(device):
    return cards.properties(device) | {"warpSize": 32}


def _attribute(number):
    major, minor = cards.capability
    return {_MAJOR: major, _MINOR: minor, _BLOCK_SIZE: 1024, _PROCESSORS: 64}.get(number, 1)


def _unregistered():
    from cupy_backends.cuda.api.runtime import PointerAttributes

    return PointerAttributes(0, 0, 0, 0)


def _free_and_total():
    return cards.memory - sum(allocated.values()), cards.memory


def _allocate(size):
    cards.select(cards.current())
    allocated[address := next(_addresses)] = size
    return address


def _allocate_pinned(size):
    block = ctypes.create_string_buffer(size)
    _pinned[ctypes.addressof(block)] = block
    return ctypes.addressof(block)


def _copy(target, source, size, kind):
    if kind != _DEVICE_TO_HOST:
        counts["upload" if kind == _HOST_TO_DEVICE else "copy"] += 1
        return
    counts.update(sync=1, downloaded=size)
    ctypes.memset(target, 0, size)
    if size <= 8:
        answer = _answers["flag" if size == 1 else "number"] % 256**size
        ctypes.memmove(target, answer.to_bytes(size, sys.byteorder), size)


def _find_kernel(module, name):
    _kernel_names.append(name)
    return len(_kernel_names) - 1


def _launch(kernel):
    counts["launch"] += 1
    launched[_kernel_names[kernel]] += 1
