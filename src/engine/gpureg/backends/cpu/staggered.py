"""Differences on the staggered grid, as parts for kernels.

A face field is (3, n0, n1, n2). Component `a` of a voxel sits on the face after it along axis `a`;
the faces on the walls carry 0, and the one before the first voxel is not stored.
"""

from gpureg.backends.arrays import Array
from gpureg.backends.cpu.jit import inline
from gpureg.backends.cpu.lanes import load, ramp, splat
from gpureg.backends.cpu.trilinear import Lanes, Vector, add, dot, load_vector, subtract

Voxel = tuple[int, int, int]


@inline
def faces_before(faces: Array, z: int, y: int, x: int) -> Vector:
    return (
        load(faces, (0, z - 1, y, x)) * min(z, 1),
        load(faces, (1, z, y - 1, x)) * min(y, 1),
        load(faces, (2, z, y, x - 1)) * (ramp(x) > 0),
    )


@inline
def rises(image: Array, z: int, y: int, x: int, step: int) -> Vector:
    """How much higher the neighbour `step` away is, along each axis; 0 across a wall."""
    here = load(image, (z, y, x))
    along_z, along_y = load(image, (z + step, y, x)), load(image, (z, y + step, x))
    return along_z - here, along_y - here, load(image, (z, y, x + step)) - here


@inline
def inflow(k: Array, image: Array, z: int, y: int, x: int) -> tuple[Lanes, Lanes]:
    """`div(k grad image)` for a face field `k`, and the sum of `k` round the voxel."""
    before, after = faces_before(k, z, y, x), load_vector(k, z, y, x)
    gain = dot(before, rises(image, z, y, x, -1)) + dot(after, rises(image, z, y, x, 1))
    both = add(before, after)
    return gain, both[0] + both[1] + both[2]


@inline
def _neighbours(images: Array, channel: int, axis: int, at: Voxel) -> tuple[Lanes, Lanes]:
    z, y, x = at
    dz, dy, dx = int(axis == 0), int(axis == 1), int(axis == 2)
    before = load(images, (channel, z - dz, y - dy, x - dx))
    return before, load(images, (channel, z + dz, y + dy, x + dx))


@inline
def mirrored_difference(before: Lanes, after: Lanes, index: Lanes, length: int) -> Lanes:
    """Half of `after - before`, where a value read beyond a wall changes its sign."""
    return (0.5 - (index >= length - 1)) * after - (0.5 - (index <= 0)) * before


@inline
def even_slope(images: Array, channel: int, axis: int, at: Voxel) -> Lanes:
    """The long difference of a quantity that is the same on both sides of a wall."""
    before, after = _neighbours(images, channel, axis, at)
    return 0.5 * (after - before)


@inline
def odd_slope(images: Array, channel: int, axis: int, at: Voxel) -> Lanes:
    """The long difference of a quantity that is 0 on a wall."""
    before, after = _neighbours(images, channel, axis, at)
    index = ramp(at[2]) if axis == 2 else splat(at[axis])
    return mirrored_difference(before, after, index, images.shape[axis + 1])


@inline
def bend(images: Array, channel: int, axis: int, at: Voxel) -> Lanes:
    """The second difference."""
    before, after = _neighbours(images, channel, axis, at)
    return before + after - 2 * load(images, (channel, at[0], at[1], at[2]))


@inline
def stretches(field: Array, z: int, y: int, x: int) -> Vector:
    """The diagonal of the Jacobian matrix, by long differences."""
    at = z, y, x
    along_z, along_y = odd_slope(field, 0, 0, at), odd_slope(field, 1, 1, at)
    return 1 + along_z, 1 + along_y, 1 + odd_slope(field, 2, 2, at)


@inline
def short_stretches(faces: Array, z: int, y: int, x: int) -> Vector:
    """The same from a voxel's own faces, which shows a zigzag that long differences miss."""
    growth = subtract(load_vector(faces, z, y, x), faces_before(faces, z, y, x))
    return 1 + growth[0], 1 + growth[1], 1 + growth[2]


@inline
def shears(field: Array, z: int, y: int, x: int) -> tuple[Vector, Vector]:
    """The entries 12, 20 and 01 of the Jacobian matrix, and then 21, 02 and 10."""
    at = z, y, x
    return (
        (even_slope(field, 1, 2, at), even_slope(field, 2, 0, at), even_slope(field, 0, 1, at)),
        (even_slope(field, 2, 1, at), even_slope(field, 0, 2, at), even_slope(field, 1, 0, at)),
    )
