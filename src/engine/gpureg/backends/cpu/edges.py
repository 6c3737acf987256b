"""The directions of an image's edges, in a form that can be correlated at every shift by FFT."""

import numpy as np

from gpureg.backends.arrays import Array
from gpureg.backends.cpu.jit import kernel
from gpureg.backends.cpu.lanes import LANES, load, minimum, ramp, splat, store, total
from gpureg.backends.threads import in_parallel


def edge_tensors(image: Array, weight: Array, faint: float, out: Array) -> Array:
    """The traceless tensor of n = g / sqrt(|g|² + faint), for the gradient g; and then |n|⁴.

    `out` has room for the tensor's 2 components in 2D, or its 5 in 3D, in an orthonormal basis. n
    counts by the least weight within a voxel, so the edge of a mask or a view is no edge. Returns
    the sums of that weight and of the weighted |g|², to be read with `backend.to_host`.
    """
    sums = np.empty((image.shape[0] * image.shape[1], 2))
    in_parallel(_edge_tensors, len(sums), image.size, image, weight, float(faint), out, sums)
    return sums.sum(axis=0)


@kernel
def _edge_tensors(
    first: int, last: int, image: Array, weight: Array, faint: float, out: Array, sums: Array
) -> None:
    _, height, width = image.shape
    for row in range(first, last):
        z, y = divmod(row, height)
        weights = squares = splat(0)
        for x in range(0, width, LANES):
            a = 0.5 * (load(image, (z + 1, y, x)) - load(image, (z - 1, y, x)))
            b = 0.5 * (load(image, (z, y + 1, x)) - load(image, (z, y - 1, x)))
            c = 0.5 * (load(image, (z, y, x + 1)) - load(image, (z, y, x - 1)))
            seen = ramp(x) < width
            for step in (-1, 1):
                seen = minimum(seen, load(weight, (z + step, y, x)))
                seen = minimum(seen, load(weight, (z, y + step, x)))
                seen = minimum(seen, load(weight, (z, y, x + step)))
            square = a * a + b * b + c * c
            weights, squares = weights + seen, squares + seen * square
            factor = seen * seen / (square + faint)
            store(out, (0, z, y, x), 2**0.5 * factor * b * c)
            store(out, (1, z, y, x), 0.5**0.5 * factor * (b * b - c * c))
            if len(out) > 3:
                store(out, (2, z, y, x), 2**0.5 * factor * a * b)
                store(out, (3, z, y, x), 2**0.5 * factor * a * c)
                store(out, (4, z, y, x), 6**-0.5 * factor * (2 * a * a - b * b - c * c))
            store(out, (len(out) - 1, z, y, x), factor * square * factor * square)
        sums[row, 0], sums[row, 1] = total(weights), total(squares)
