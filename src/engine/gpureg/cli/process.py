"""Settings that suit a short process of our own, and that a library may not make for its host."""

import ctypes
import gc
import io
import os
import platform
import sys

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


def tune_process() -> None:
    # A name that the console cannot spell must not fail a run that has done its work.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    # Imports make a great many objects that live for ever, and scanning them for cycles is slow.
    gc.set_threshold(200_000)
    # Our matrices are tiny, and idle BLAS threads spin on the cores that the kernels need.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Looking for its plugins reads the metadata of every installed package.
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "1")
    if platform.libc_ver()[0] == "glibc":
        # It would hand each freed volume back to the system, which then clears it for the next.
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_MMAP_THRESHOLD, 256 << 20)
        mallopt(_M_TRIM_THRESHOLD, 1 << 30)
