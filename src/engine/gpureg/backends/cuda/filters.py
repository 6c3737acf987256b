"""The CUDA twin of `cpu.filters`."""

import math

import numpy as np

from gpureg.backends.arrays import Array
from gpureg.backends.cuda import tiles
from gpureg.backends.cuda.launcher import Kernels, cupy
from gpureg.backends.cuda.tables import on_device
from gpureg.backends.taps import tap_table, taps_per_axis, wide_axes

_kernels = Kernels("filters")


def gaussian(source: Array, sigmas: np.ndarray | float, out: Array) -> None:
    shape, wide = source.shape[-3:], wide_axes(sigmas, source.shape)
    # The passes go back and forth between two arrays, and the last must end in `out`.
    other = cupy().empty_like(out) if wide else out
    start, end = (other, out) if len(wide) % 2 else (out, other)
    _convolve(source, taps_per_axis(sigmas, shape), start)
    for axis, terms in wide.items():
        layout = out.size, shape[axis], math.prod(shape[axis:]) // shape[axis]
        lines = out.size // shape[axis]
        _kernels.launch("recurse_axis", lines, start, *layout, on_device(terms), end)
        start, end = end, start


def _convolve(source: Array, per_axis: list[np.ndarray], out: Array) -> None:
    shape, radii = source.shape[-3:], [len(taps) - 1 for taps in per_axis]
    table = tap_table(per_axis, max(radii) + 1)
    images, taps = out.size // math.prod(shape), (on_device(table), table.shape[1], radii)
    count, shared = tiles.thread_count(source.shape), tiles.shared_bytes(1, radii)
    _kernels.launch("convolve", count, source, images, shape, *taps, out, shared_bytes=shared)
