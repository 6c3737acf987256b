"""The steps of a greedy flow, on displacement fields in voxels."""

import numpy as np

from gpureg.backends.arrays import Array
from gpureg.backends.constants import REPAIR_ROUNDS, AdamRates
from gpureg.backends.cpu.jit import inline, kernel
from gpureg.backends.cpu.lanes import LANES, load, maximum, minimum, ramp, splat, sqrt, store, total
from gpureg.backends.cpu.padded import clamp, padded, peek, poke, repeat_edges
from gpureg.backends.cpu.trilinear import (
    Lanes,
    Vector,
    add,
    cross,
    dot,
    load_vector,
    scale,
    store_vector,
    subtract,
)
from gpureg.backends.scalars import Scalar
from gpureg.backends.threads import in_parallel


def image_force(image: Array, slope: Array, scales: np.ndarray, out: Array) -> None:
    """`slope` times the image's central differences, each axis multiplied by its scale."""
    in_parallel(_image_force, _rows(out), image.size, image, slope, _triple(scales), out)


def adapt_step(
    force: Array, velocity: Array, power: Array, lengths: np.ndarray, rates: AdamRates
) -> None:
    """Turn a force into an update of at most `rates.step`, in place: Adam for each voxel.

    `velocity` is the force's running mean and `power` that of its squared length. A voxel that
    has overshot loses its velocity. `lengths` are those of a voxel's sides.
    """
    numbers = tuple(map(float, rates))
    in_parallel(
        _adapt_step, _rows(force), power.size, force, velocity, power, _triple(lengths), numbers
    )


def compose(field: Array, update: Array, out: Array) -> None:
    """`out[x] = update[x] + field(x + update[x])`, for updates of at most one voxel an axis.

    `out` may be `update`.
    """
    scratch = [padded(3, 3, 3, field.shape[3])]
    in_parallel(_compose, _rows(field), field.size, field, update, out, scratch=scratch)


def find_folds(field: Array, floor: float, marks: Array) -> int:
    """Count the voxels where `x + field[x]` shrinks volume below `floor`; mark them 1, others 0.

    All eight one-sided Jacobians of a voxel are tested, since they bound the interpolated map;
    the usual central difference is only their mean.
    """
    return int(_folds_by_row(field, floor, marks).sum(dtype=np.float64))


def mend_folds(field: Array, floor: float, scratch: Array) -> Scalar:
    """Relax what `find_folds` would mark, for up to `REPAIR_ROUNDS`; count the folds left.

    A round averages the field over 3 x 3 x 3 at each folded voxel and its six neighbours.
    `scratch` is a spare field. Read the count before either array is used again: on CUDA, that is
    when folds too many for one block are mended.
    """
    marks = scratch[0]
    counts = _folds_by_row(field, floor, marks)
    folded = np.empty(int(counts.sum(dtype=np.float64)), np.int64)
    if folded.size:
        _list_marked(marks, counts, folded)
    for stamp in range(2, 2 + REPAIR_ROUNDS):
        if not folded.size:
            break
        _relax(field, folded, np.empty((folded.size, 7, 3), np.float32))
        found = np.empty(min(25 * folded.size, marks.size), np.int64)
        folded = found[: _folds_near(field, float(floor), folded, stamp, marks, found)]
    return float(folded.size)


def determinants(positions: Array, out: Array) -> None:
    """The determinant of `positions` (3, n0, n1, n2) by voxel index; one-sided at the edges."""
    in_parallel(_determinants, _rows(positions), out.size, positions, out)


def _rows(field: Array) -> int:
    return field.shape[1] * field.shape[2]


def _folds_by_row(field: Array, floor: float, marks: Array) -> Array:
    counts = np.empty(_rows(field), np.float32)
    in_parallel(_find_folds, len(counts), field.size, field, float(floor), marks, counts)
    return counts


def _triple(values: np.ndarray) -> tuple[np.float32, ...]:
    return tuple(np.asarray(values, np.float32))


@kernel
def _image_force(
    first: int, last: int, image: Array, slope: Array, scales: Vector, out: Array
) -> None:
    for row in range(first, last):
        z, y = divmod(row, image.shape[1])
        for x in range(0, image.shape[2], LANES):
            gradient = (
                scales[0] * (load(image, (z + 1, y, x)) - load(image, (z - 1, y, x))),
                scales[1] * (load(image, (z, y + 1, x)) - load(image, (z, y - 1, x))),
                scales[2] * (load(image, (z, y, x + 1)) - load(image, (z, y, x - 1))),
            )
            store_vector(out, z, y, x, scale(gradient, 0.5 * load(slope, (z, y, x))))


@inline
def _flush(values: Lanes) -> Lanes:
    """Zero what is negligible, before it decays into the slow denormal range."""
    return values * (abs(values) > 1e-12)


@inline
def _times(a: Vector, b: Vector) -> Vector:
    return a[0] * b[0], a[1] * b[1], a[2] * b[2]


@kernel
def _adapt_step(
    first: int,
    last: int,
    force: Array,
    velocity: Array,
    power: Array,
    lengths: Vector,
    rates: tuple[float, ...],
) -> None:
    momentum, decay, velocity_gain, power_gain, faint, step = rates
    for row in range(first, last):
        z, y = divmod(row, power.shape[1])
        for x in range(0, power.shape[2], LANES):
            push, old = load_vector(force, z, y, x), load_vector(velocity, z, y, x)
            push = _flush(push[0]), _flush(push[1]), _flush(push[2])
            true_push = _times(push, lengths)
            onward = dot(true_push, _times(old, lengths)) > 0
            new = add(scale(old, momentum * onward), scale(push, 1 - momentum))
            mean = _flush(decay * load(power, (z, y, x)) + (1 - decay) * dot(true_push, true_push))
            store_vector(velocity, z, y, x, new)
            store(power, (z, y, x), mean)
            speed = scale(_times(new, lengths), velocity_gain)
            size = sqrt(maximum(mean * power_gain, dot(speed, speed)))
            store_vector(force, z, y, x, scale(new, step * velocity_gain / (size + faint)))


@inline
def _hat(shift: Lanes) -> Vector:
    """The linear weights of the voxels before, at and after a shift of at most one."""
    return maximum(-shift, 0), 1 - abs(shift), maximum(shift, 0)


@inline
def _fetch_rows(field: Array, z: int, y: int, ring: Array) -> None:
    """Row `y` of the planes round `z` takes the place of the oldest in the ring."""
    width, slot = field.shape[3], (y + 1) % 3
    for c in range(3):
        for k in range(3):
            for x in range(0, width, LANES):
                poke(ring, (slot, c, k), x, load(field, (c, z + k - 1, y, x)))
            repeat_edges(ring, (slot, c, k), width)


@inline
def _blend_row(ring: Array, row: tuple[int, ...], x: int, w: Vector) -> Lanes:
    return w[0] * peek(ring, row, x - 1) + w[1] * peek(ring, row, x) + w[2] * peek(ring, row, x + 1)


@kernel
def _compose(first: int, last: int, field: Array, update: Array, out: Array, ring: Array) -> None:
    """A short move stays among the 27 neighbours, and loading those beats gathering 8."""
    for row in range(first, last):
        z, y = divmod(row, field.shape[2])
        for missing in range(y - 1 if y == 0 or row == first else y + 1, y + 2):
            _fetch_rows(field, z, missing, ring)
        for x in range(0, field.shape[3], LANES):
            shift = load_vector(update, z, y, x)
            if total(dot(shift, shift)) == 0:  # as in all of an empty background
                store_vector(out, z, y, x, load_vector(field, z, y, x))
                continue
            wz, wy, wx = _hat(shift[0]), _hat(shift[1]), _hat(shift[2])
            for c in range(3):
                value = load(update, (c, z, y, x))
                for k in range(3):
                    value += wz[k] * (
                        wy[0] * _blend_row(ring, (y % 3, c, k), x, wx)
                        + wy[1] * _blend_row(ring, ((y + 1) % 3, c, k), x, wx)
                        + wy[2] * _blend_row(ring, ((y + 2) % 3, c, k), x, wx)
                    )
                store(out, (c, z, y, x), _flush(value))


@inline
def _sides(before: Vector, here: Vector, after: Vector, unit: Vector) -> tuple[Vector, Vector]:
    """The deformed edges that end and start at a voxel, along the axis `unit`."""
    ending, starting = subtract(here, before), subtract(after, here)
    return (
        (ending[0] + unit[0], ending[1] + unit[1], ending[2] + unit[2]),
        (starting[0] + unit[0], starting[1] + unit[1], starting[2] + unit[2]),
    )


@inline
def _least_jacobian(field: Array, z: int, y: int, x: int) -> Lanes:
    here = load_vector(field, z, y, x)
    along_z = _sides(
        load_vector(field, z - 1, y, x), here, load_vector(field, z + 1, y, x), (1, 0, 0)
    )
    along_y = _sides(
        load_vector(field, z, y - 1, x), here, load_vector(field, z, y + 1, x), (0, 1, 0)
    )
    along_x = _sides(
        load_vector(field, z, y, x - 1), here, load_vector(field, z, y, x + 1), (0, 0, 1)
    )
    least = splat(np.inf)
    for j in range(2):
        for k in range(2):
            face = cross(along_y[j], along_x[k])
            least = minimum(least, minimum(dot(along_z[0], face), dot(along_z[1], face)))
    return least


@kernel
def _find_folds(
    first: int, last: int, field: Array, floor: float, marks: Array, counts: Array
) -> None:
    _, _, height, width = field.shape
    for row in range(first, last):
        z, y = divmod(row, height)
        count = splat(0)
        for x in range(0, width, LANES):
            folded = (_least_jacobian(field, z, y, x) < floor) * (ramp(x) < width)
            store(marks, (z, y, x), folded)
            count += folded
        counts[row] = total(count)


@kernel
def _list_marked(marks: Array, counts: Array, voxels: Array) -> None:
    _, height, width = marks.shape
    listed = 0
    for row in range(counts.size):
        for x in range(width if counts[row] else 0):
            if marks[row // height, row % height, x]:
                voxels[listed] = row * width + x
                listed += 1


@kernel
def _folds_near(
    field: Array, floor: float, relaxed: Array, stamp: int, stamps: Array, found: Array
) -> int:
    """Relaxing changes the Jacobians of 25 voxels, up to two steps away. Each is tested once."""
    depth, height, width = stamps.shape
    count = 0
    for i in range(relaxed.size):
        z0, y0, x0 = _neighbour(field, relaxed[i], 6)
        for z in range(max(z0 - 2, 0), min(z0 + 3, depth)):
            for y in range(max(y0 - 2, 0), min(y0 + 3, height)):
                reach = 2 - abs(z - z0) - abs(y - y0)
                for x in range(max(x0 - reach, 0), min(x0 + reach + 1, width)):
                    if stamps[z, y, x] == stamp:
                        continue
                    stamps[z, y, x] = stamp
                    if total((_least_jacobian(field, z, y, x) < floor) * (ramp(0) < 1)):
                        found[count] = (z * height + y) * width + x
                        count += 1
    return count


@inline
def _neighbour(field: Array, voxel: int, which: int) -> tuple[int, int, int]:
    """A voxel (`which` = 6) or one of its six neighbours."""
    _, depth, height, width = field.shape
    axis, step = which // 2, 2 * (which % 2) - 1
    return (
        clamp(voxel // (height * width) + step * (axis == 0), depth),
        clamp(voxel // width % height + step * (axis == 1), height),
        clamp(voxel % width + step * (axis == 2), width),
    )


@kernel
def _relax(field: Array, voxels: Array, means: Array) -> None:
    """Every mean is taken before any is written, so the order of the voxels does not matter."""
    for i in range(voxels.size):
        for which in range(7):
            z, y, x = _neighbour(field, voxels[i], which)
            for c in range(3):
                sums = splat(0)
                for k in range(9):
                    sums += load(field, (c, z + k // 3 - 1, y + k % 3 - 1, x - 1))
                means[i, which, c] = total(sums * (ramp(0) < 3)) / 27
    for i in range(voxels.size):
        for which in range(7):
            z, y, x = _neighbour(field, voxels[i], which)
            for c in range(3):
                field[c, z, y, x] = means[i, which, c]


@kernel
def _determinants(first: int, last: int, positions: Array, out: Array) -> None:
    depth, height, width = out.shape
    for row in range(first, last):
        z, y = divmod(row, height)
        span = (min(z + 1, depth - 1) - max(z - 1, 0)) * (min(y + 1, height - 1) - max(y - 1, 0))
        for x in range(0, width, LANES):
            a = subtract(load_vector(positions, z + 1, y, x), load_vector(positions, z - 1, y, x))
            b = subtract(load_vector(positions, z, y + 1, x), load_vector(positions, z, y - 1, x))
            c = subtract(load_vector(positions, z, y, x + 1), load_vector(positions, z, y, x - 1))
            span_x = minimum(ramp(x + 1), width - 1) - maximum(ramp(x - 1), 0)
            store(out, (z, y, x), dot(a, cross(b, c)) / (span * span_x))
