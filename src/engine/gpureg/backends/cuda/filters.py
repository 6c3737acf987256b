"""The CUDA twin of `cpu.filters`."""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from gpureg.backends.backend import Array
from gpureg.backends.cuda.launcher import Kernels, cupy
from gpureg.backends.taps import taps_per_axis

_kernels = Kernels("filters")


def gaussian(source: Array, sigmas: np.ndarray | float, out: Array) -> None:
    per_axis, scratch = taps_per_axis(sigmas, source.shape), cupy().empty_like(source)
    shape, device = source.shape[-3:], cupy().cuda.runtime.getDevice()
    for axis, (start, end) in enumerate([(source, out), (out, scratch), (scratch, out)]):
        taps = _on_device(cupy(), device, tuple(per_axis[axis].tolist()))
        layout = out.size, shape[axis], math.prod(shape[axis + 1 :])
        _kernels.launch("convolve_axis", out.size, start, *layout, taps, taps.size - 1, end)


@lru_cache(maxsize=256)
def _on_device(library: Any, device: int, taps: tuple[float, ...]) -> Array:
    return library.asarray(taps, np.float32)
