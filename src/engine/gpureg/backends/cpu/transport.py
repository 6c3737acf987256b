"""Mass-preserving maps on the staggered grid.

`faces` is a displacement in voxels on the faces between voxels (see `staggered`), and `field` is
its mean at the voxels. A `tensor` is symmetric, (6, n0, n1, n2): entries 00, 11, 22, 12, 20, 01.
"""

import numpy as np

from gpureg.backends.arrays import Array
from gpureg.backends.cpu.jit import inline, kernel, rows
from gpureg.backends.cpu.lanes import LANES, load, maximum, minimum, ramp, splat, sqrt, store, total
from gpureg.backends.cpu.staggered import (
    faces_before,
    inflow,
    mirrored_difference,
    rises,
    shears,
    short_stretches,
    stretches,
)
from gpureg.backends.cpu.symmetric import cofactors, least_eigenvalue, shifted
from gpureg.backends.cpu.trilinear import (
    Lanes,
    add,
    cross,
    dot,
    interpolate,
    load_vector,
    map_point,
    scale,
    store_vector,
    subtract,
)
from gpureg.backends.scalars import Scalar
from gpureg.backends.threads import in_parallel


def add_gradient(faces: Array, step: float, potential: Array, out: Array) -> None:
    """`out = faces + step * grad(potential)`. `out` may be `faces`."""
    in_parallel(_add_gradient, _rows(out), potential.size, faces, float(step), potential, out)


def centre(faces: Array, field: Array) -> None:
    """The mean of each voxel's two faces along each axis."""
    in_parallel(_centre, _rows(faces), faces.size // 3, faces, field)


def measure(
    field: Array, fixed: Array, moving: Array, matrix: np.ndarray, floor: float, excess: Array
) -> np.ndarray:
    """Write `det(grad u) * moving(matrix @ u) - fixed`, for `u = x + field`, and return eight sums.

    They are the size of the excess; the same without the `floor` that both densities hold; the
    squared displacement weighted by `fixed`; the same without the floor; the size of the curl;
    and each component of the displacement, weighted by `fixed` without the floor.
    """
    sums = np.empty((_rows(field), 8), np.float32)
    in_parallel(
        _measure,
        len(sums),
        field.size,
        field,
        fixed,
        moving,
        rows(matrix),
        float(floor),
        excess,
        sums,
    )
    return sums.sum(axis=0, dtype=np.float64)


def newton_tensor(field: Array, weight: Array, least: float, tensor: Array) -> None:
    """`weight` times the inverse of the symmetric `grad u`, its eigenvalues raised to `least`."""
    in_parallel(_newton_tensor, _rows(field), field.size, field, weight, float(least), tensor)


def diffuse(tensor: Array, conductances: Array, potential: Array, out: Array) -> None:
    """`-div(tensor grad potential)`, by a 19-point stencil that is symmetric and never negative.

    `conductances` is the tensor's diagonal, averaged onto the faces.
    """
    in_parallel(_diffuse, _rows(tensor), 2 * out.size, tensor, conductances, potential, out)


def find_nonconvex(
    faces: Array, field: Array, least: float, wanted: float, depths: Array
) -> Scalar:
    """Count the voxels where the symmetric `grad u` has an eigenvalue below `least`.

    `depths` gets how far that eigenvalue is below `wanted` there, and 0 elsewhere. Each stretch is
    the lesser of its long and its short difference.
    """
    counts = np.empty(_rows(field), np.float32)
    limits = np.array([least, wanted], np.float32)
    in_parallel(_find_nonconvex, len(counts), field.size, faces, field, limits, depths, counts)
    return int(counts.sum(dtype=np.float64))


def _rows(field: Array) -> int:
    return field.shape[1] * field.shape[2]


@kernel
def _add_gradient(first: int, last: int, faces: Array, step: float, p: Array, out: Array) -> None:
    for row in range(first, last):
        z, y = divmod(row, p.shape[1])
        for x in range(0, p.shape[2], LANES):
            change = scale(rises(p, z, y, x, 1), splat(step))
            store_vector(out, z, y, x, add(load_vector(faces, z, y, x), change))


@kernel
def _centre(first: int, last: int, faces: Array, field: Array) -> None:
    for row in range(first, last):
        z, y = divmod(row, faces.shape[2])
        for x in range(0, faces.shape[3], LANES):
            both = add(faces_before(faces, z, y, x), load_vector(faces, z, y, x))
            store_vector(field, z, y, x, scale(both, splat(0.5)))


@kernel
def _measure(
    first: int,
    last: int,
    field: Array,
    fixed: Array,
    moving: Array,
    matrix: Array,
    floor: float,
    excess: Array,
    sums: Array,
) -> None:
    _, height, width = fixed.shape
    for row in range(first, last):
        z, y = divmod(row, height)
        size = bare_size = cost = bare_cost = curl = splat(0)
        moved = size, size, size
        for x in range(0, width, LANES):
            d, (a, b) = stretches(field, z, y, x), shears(field, z, y, x)
            growth = dot((d[0], a[2], b[1]), cross((b[2], d[1], a[0]), (a[1], b[0], d[2])))
            shift, wanted = load_vector(field, z, y, x), load(fixed, (z, y, x))
            position = map_point(matrix, (z + shift[0], y + shift[1], ramp(x) + shift[2]))
            surplus = growth * interpolate(moving, 0, position) - wanted
            store(excess, (z, y, x), surplus)
            inside, twist = ramp(x) < width, subtract(a, b)
            size += inside * abs(surplus)
            bare_size += inside * abs(surplus - floor * (growth - 1))
            cost += inside * wanted * dot(shift, shift)
            bare_cost += inside * (wanted - floor) * dot(shift, shift)
            curl += inside * sqrt(dot(twist, twist))
            moved = add(moved, scale(shift, inside * (wanted - floor)))
        sums[row, 0], sums[row, 1], sums[row, 2] = total(size), total(bare_size), total(cost)
        sums[row, 3], sums[row, 4] = total(bare_cost), total(curl)
        sums[row, 5], sums[row, 6], sums[row, 7] = total(moved[0]), total(moved[1]), total(moved[2])


@kernel
def _newton_tensor(
    first: int, last: int, field: Array, weight: Array, least: float, tensor: Array
) -> None:
    for row in range(first, last):
        z, y = divmod(row, weight.shape[1])
        for x in range(0, weight.shape[2], LANES):
            d, (a, b) = stretches(field, z, y, x), shears(field, z, y, x)
            s = scale(add(a, b), splat(0.5))
            lift = maximum(least - least_eigenvalue(d, s), 0)
            diagonal, shear, determinant = cofactors(shifted(d, lift), s)
            factor = load(weight, (z, y, x)) / determinant
            store_vector(tensor, z, y, x, scale(diagonal, factor))
            for axis in range(3):
                store(tensor, (3 + axis, z, y, x), shear[axis] * factor)


@inline
def _slope(p: Array, z: int, y: int, x: int, dz: int, dy: int, dx: int) -> Lanes:
    return load(p, (z + dz, y + dy, x + dx)) - load(p, (z - dz, y - dy, x - dx))


@inline
def _cross_flux(t: Array, p: Array, axis: int, z: int, y: int, x: int) -> Lanes:
    """Twice the flux along `axis` that the slopes along the other two axes drive."""
    if axis == 0:
        along_y, along_x = _slope(p, z, y, x, 0, 1, 0), _slope(p, z, y, x, 0, 0, 1)
        return load(t, (5, z, y, x)) * along_y + load(t, (4, z, y, x)) * along_x
    along_z = _slope(p, z, y, x, 1, 0, 0)
    if axis == 1:
        return load(t, (5, z, y, x)) * along_z + load(t, (3, z, y, x)) * _slope(p, z, y, x, 0, 0, 1)
    return load(t, (4, z, y, x)) * along_z + load(t, (3, z, y, x)) * _slope(p, z, y, x, 0, 1, 0)


@kernel
def _diffuse(first: int, last: int, t: Array, k: Array, p: Array, out: Array) -> None:
    depth, height, width = p.shape
    for row in range(first, last):
        z, y = divmod(row, height)
        for x in range(0, width, LANES):
            before, after = _cross_flux(t, p, 0, z - 1, y, x), _cross_flux(t, p, 0, z + 1, y, x)
            mixed = mirrored_difference(before, after, splat(z), depth)
            before, after = _cross_flux(t, p, 1, z, y - 1, x), _cross_flux(t, p, 1, z, y + 1, x)
            mixed += mirrored_difference(before, after, splat(y), height)
            before, after = _cross_flux(t, p, 2, z, y, x - 1), _cross_flux(t, p, 2, z, y, x + 1)
            mixed += mirrored_difference(before, after, ramp(x), width)
            store(out, (z, y, x), -0.5 * mixed - inflow(k, p, z, y, x)[0])


@kernel
def _find_nonconvex(
    first: int, last: int, faces: Array, field: Array, limits: Array, depths: Array, counts: Array
) -> None:
    (least, wanted), (_, height, width) = limits, depths.shape
    for row in range(first, last):
        z, y = divmod(row, height)
        count = splat(0)
        for x in range(0, width, LANES):
            long, (a, b) = stretches(field, z, y, x), shears(field, z, y, x)
            short = short_stretches(faces, z, y, x)
            d = minimum(long[0], short[0]), minimum(long[1], short[1]), minimum(long[2], short[2])
            eigenvalue = least_eigenvalue(d, scale(add(a, b), splat(0.5)))
            dented = (eigenvalue < least) * (ramp(x) < width)
            store(depths, (z, y, x), dented * (wanted - eigenvalue))
            count += dented
        counts[row] = total(count)
