"""`cupy.RawModule`, with g++ in place of NVRTC."""

import ctypes
import hashlib
import os
import re
import subprocess
import tempfile
import threading
from pathlib import Path

import numpy as np

from host_cuda.arrays import DeviceArray, events, hooked
from host_cuda.cards import cards

HEADER = Path(__file__).with_name("cuda_on_host.h")
BUILD_FOLDER = Path(__file__).parents[2] / ".pytest_cache" / "host_cuda"
MAX_SHARED_BYTES = 48 * 1024
FAULTS = {1: "its arguments do not match its signature", 2: "its threads split at a barrier"}

_one_at_a_time = threading.Lock()


class RawModule:
    def __init__(self, real_type, *, code, options=()):
        self._real = real_type(code=code, options=options)
        names = re.findall(r"^KERNEL\s+(\w+)", code, re.MULTILINE)
        text = HEADER.read_text() + code + "".join(f"EXPORT_LAUNCHER({n})\n" for n in names)
        library = BUILD_FOLDER / f"{hashlib.sha256(text.encode()).hexdigest()[:20]}.so"
        if not library.exists():
            _compile(text, options, library)
        self._library = ctypes.CDLL(str(library))

    def get_function(self, name):
        launcher = getattr(self._library, f"launch_{name}")

        def launch(grid, block, arguments, shared_mem=0):
            (blocks,), (threads,) = grid, block
            assert blocks > 0
            assert 0 < threads <= 1024
            assert shared_mem <= MAX_SHARED_BYTES
            cards.launch()
            events.update(["launch", name])
            values = [_as_cupy_passes(argument) for argument in arguments]
            addresses = (ctypes.c_void_p * len(values))(*(v.ctypes.data for v in values))
            sizes = (ctypes.c_size_t * len(values))(*(v.nbytes for v in values))
            counts = ctypes.c_size_t(shared_mem), ctypes.c_size_t(len(values))
            with _one_at_a_time:
                if fault := launcher(blocks, threads, *counts, addresses, sizes):
                    raise RuntimeError(f"{name}: {FAULTS[fault]}")

        def launch_for_real(*arguments, **keywords):
            self._real.get_function(name)(*arguments, **keywords)

        return hooked(name, launch, launch_for_real)


def _compile(text, options, library):
    BUILD_FOLDER.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=BUILD_FOLDER) as folder:
        built = Path(folder) / "kernels.so"
        flags = ["-O2", "-w", "-shared", "-fPIC", "-fcf-protection=none", "-Wl,-Bsymbolic"]
        command = [os.environ.get("CXX", "g++"), *flags, *options, "-x", "c++", "-", "-o", built]
        done = subprocess.run(command, input=text, text=True, capture_output=True)
        assert done.returncode == 0, done.stderr
        built.replace(library)


def _as_cupy_passes(argument):
    """Python numbers become 64 bits wide, and an array is only its address."""
    if isinstance(argument, DeviceArray):
        return np.array(argument.memory.ctypes.data, np.uint64)
    if isinstance(argument, np.ndarray) and argument.size != 1:
        raise TypeError("You are trying to pass a numpy.ndarray as a kernel parameter")
    return np.array(argument)
