"""Getting an image's values ready, and comparing two images' contrasts."""

import numpy as np

from gpureg.backends.arrays import Array
from gpureg.backends.cpu.jit import inline, kernel, rows
from gpureg.backends.cpu.lanes import LANES, load, maximum, minimum, ramp, splat, sqrt, store, total
from gpureg.backends.cpu.trilinear import Vector, dot, map_point, within
from gpureg.backends.threads import in_parallel

_ONES = np.ones((1, 1, 1), np.float32)


def rescale(
    source: Array, first: int, steps: tuple[int, int, int], window: tuple[float, float], out: Array
) -> None:
    """`out[x] = source[first + steps @ x]`, with the `window` of values brought to 0 to 1.

    So the flat `source` may hold the voxels in any order of axes, and each axis either way round.
    """
    low, high = map(np.float32, window)
    in_parallel(_rescale, len(out), out.size, source, first, steps, low, high, out)


def cover(shape: tuple[int, ...], matrix: np.ndarray, weight: Array | None, out: Array) -> None:
    """`weight`, or 1, where `matrix @ x` is within a voxel of an image of `shape`; elsewhere 0."""
    weight = _ONES if weight is None else weight
    in_parallel(_cover, len(out), out.size // 2, shape, rows(matrix), weight, out)


def fill_gaps(sums: Array, weight: Array, enough: float, out: Array) -> None:
    """`out` becomes `sums / weight`, and keeps a share of its own where that is under `enough`."""
    flat = sums.reshape(-1), weight.reshape(-1), out.reshape(-1)
    in_parallel(_fill_gaps, -(-out.size // LANES), out.size // 2, float(enough), *flat)


def opposed_edges(
    fixed: Array, warped: Array, weight: Array | None, dark: float, flat: float
) -> Array:
    """The number of edges, and the sum of their squared cosines where those are negative.

    A voxel is an edge if its weight is above a half, both values are above `dark`, and the
    product of the two gradients' lengths is above `flat`. Read them with `backend.to_host`.
    """
    sums, weight = np.empty((len(fixed), 2)), _ONES if weight is None else weight
    in_parallel(_opposed_edges, len(fixed), fixed.size, fixed, warped, weight, dark, flat, sums)
    return sums.sum(axis=0)


@kernel
def _rescale(
    first: int,
    last: int,
    source: Array,
    start: int,
    steps: tuple[int, int, int],
    low: float,
    high: float,
    out: Array,
) -> None:
    _, height, width = out.shape
    # Several planes at a time, so that each cache line is used up whichever axis runs along it.
    for front in range(first, last, LANES):
        for y in range(height):
            for z in range(front, min(front + LANES, last)):
                row = start + z * steps[0] + y * steps[1]
                for x in range(width):
                    value = min(max(source[np.uint64(row + x * steps[2])], low), high)
                    out[z, y, np.uint64(x)] = (value - low) / (high - low)


@kernel
def _cover(
    first: int, last: int, shape: tuple[int, int, int], matrix: Array, weight: Array, out: Array
) -> None:
    for z in range(first, last):
        for y in range(out.shape[1]):
            for x in range(0, out.shape[2], LANES):
                position = map_point(matrix, (splat(z), splat(y), ramp(x)))
                seen = splat(1) if weight.size == 1 else load(weight, (z, y, x))
                for axis in range(3):
                    seen *= within(position[axis], -0.5, shape[axis] - 0.5)
                store(out, (z, y, x), seen)


@kernel
def _fill_gaps(
    first: int, last: int, enough: float, sums: Array, weight: Array, out: Array
) -> None:
    for i in range(first * LANES, last * LANES, LANES):
        known = load(weight, (i,))
        guessed = maximum(enough - known, 0)
        store(out, (i,), (load(sums, (i,)) + guessed * load(out, (i,))) / (known + guessed))


@inline
def _gradient(image: Array, z: int, y: int, x: int) -> Vector:
    return (
        0.5 * (load(image, (z + 1, y, x)) - load(image, (z - 1, y, x))),
        0.5 * (load(image, (z, y + 1, x)) - load(image, (z, y - 1, x))),
        0.5 * (load(image, (z, y, x + 1)) - load(image, (z, y, x - 1))),
    )


@kernel
def _opposed_edges(
    first: int,
    last: int,
    fixed: Array,
    warped: Array,
    weight: Array,
    dark: float,
    flat: float,
    sums: Array,
) -> None:
    _, height, width = fixed.shape
    for z in range(first, last):
        edges = squares = splat(0)
        for y in range(height):
            for x in range(0, width, LANES):
                a, b = _gradient(fixed, z, y, x), _gradient(warped, z, y, x)
                lengths = sqrt(dot(a, a) * dot(b, b))
                darker = minimum(load(fixed, (z, y, x)), load(warped, (z, y, x)))
                counts = (lengths > flat) * (darker > dark) * (load(weight, (z, y, x)) > 0.5)
                counts *= ramp(x) < width
                cosine = minimum(dot(a, b), 0) / maximum(lengths, flat)
                edges, squares = edges + counts, squares + counts * cosine * cosine
        sums[z, 0], sums[z, 1] = total(edges), total(squares)
