"""Smoothing."""

from typing import Any

import numpy as np

from gpureg.backends.backend import Array
from gpureg.backends.cpu.jit import kernel
from gpureg.backends.cpu.lanes import LANES, load, store
from gpureg.backends.cpu.threads import in_parallel
from gpureg.backends.taps import taps_per_axis

# Taps in a tuple have a length that the compiler knows, so their loop is unrolled.
_UNROLLED_LENGTHS = (2, 5)


def gaussian(source: Array, sigmas: np.ndarray | float, out: Array) -> None:
    """Smooth an image, or each component of a field, into another array.

    `sigmas` are in voxels, one for each axis or one for all. The edge repeats.
    """
    per_axis = taps_per_axis(sigmas, source.shape)
    longest = max(len(taps) for taps in per_axis)
    length = next((n for n in _UNROLLED_LENGTHS if n >= longest), longest)
    table = np.zeros((3, length), np.float32)
    for row, taps in zip(table, per_axis, strict=True):
        row[: len(taps)] = taps
    weights = tuple(tuple(row) if length in _UNROLLED_LENGTHS else row for row in table)
    shape = (-1, *source.shape[-3:])
    source, out = source.reshape(shape), out.reshape(shape)
    in_parallel(_smooth, out.shape[0] * out.shape[1], out.size // 2, source, *weights, out)


@kernel
def _smooth(
    first: int, last: int, source: Array, taps_z: Any, taps_y: Any, taps_x: Any, out: Array
) -> None:
    """All three axes, one plane at a time, so that the passes meet in the cache."""
    _, depth, height, width = source.shape
    plane, line = np.empty((height, width), np.float32), np.empty((height, width), np.float32)
    for index in range(first, last):
        c, z = divmod(index, depth)
        for y in range(height):
            for x in range(0, width, LANES):
                value = taps_z[0] * load(source, (c, z, y, x))
                for k in range(1, len(taps_z)):
                    pair = load(source, (c, z - k, y, x)) + load(source, (c, z + k, y, x))
                    value += taps_z[k] * pair
                store(plane, (y, x), value)
        for y in range(height):
            for x in range(0, width, LANES):
                value = taps_y[0] * load(plane, (y, x))
                for k in range(1, len(taps_y)):
                    value += taps_y[k] * (load(plane, (y - k, x)) + load(plane, (y + k, x)))
                store(line, (y, x), value)
        for y in range(height):
            for x in range(0, width, LANES):
                value = taps_x[0] * load(line, (y, x))
                for k in range(1, len(taps_x)):
                    value += taps_x[k] * (load(line, (y, x - k)) + load(line, (y, x + k)))
                store(out, (c, z, y, x), value)
