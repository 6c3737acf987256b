"""The CUDA twin of `cpu.filters`."""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from gpureg.backends.backend import Array
from gpureg.backends.cuda.launcher import Kernels, cupy
from gpureg.backends.taps import taps_per_axis, wide_axes

_kernels = Kernels("filters")


def gaussian(source: Array, sigmas: np.ndarray | float, out: Array) -> None:
    per_axis, scratch = taps_per_axis(sigmas, source.shape), cupy().empty_like(source)
    shape, device = source.shape[-3:], cupy().cuda.runtime.getDevice()
    wide = wide_axes(sigmas, source.shape)
    for axis, (start, end) in enumerate([(source, out), (out, scratch), (scratch, out)], -3):
        weights = wide.get(axis, per_axis[axis])
        taps = _on_device(cupy(), device, tuple(weights.ravel().tolist()))
        layout = out.size, shape[axis], math.prod(shape[axis:]) // shape[axis]
        if axis in wide:
            _kernels.launch("recurse_axis", out.size // shape[axis], start, *layout, taps, end)
        else:
            _kernels.launch("convolve_axis", out.size, start, *layout, taps, taps.size - 1, end)


@lru_cache(maxsize=256)
def _on_device(library: Any, device: int, taps: tuple[float, ...]) -> Array:
    return library.asarray(taps, np.float32)
