"""A cubic B-spline displacement at scattered points.

`coefficients` are (3, n0, n1, n2) world displacements on the lattice `affine`; beyond an edge, the
edge's coefficients repeat. Without `extend`, nothing moves outside lattice index [1, n - 2).
"""

import numpy as np

from gpureg.backends.arrays import Array
from gpureg.backends.constants import NEWTON_STEPS
from gpureg.backends.cpu.cubic import (
    PAD,
    TABLE,
    basis,
    basis_slope,
    blend_vector,
    deposit,
    first_node,
    padded_shape,
    tabulate,
    weight_of,
    weights_of,
)
from gpureg.backends.cpu.jit import inline, kernel, rows
from gpureg.backends.cpu.lanes import LANES, load, total
from gpureg.backends.cpu.padded import clamp
from gpureg.backends.cpu.trilinear import (
    Vector,
    add,
    cross,
    dot,
    load_point,
    map_point,
    map_vector,
    scale,
    store_point,
    subtract,
    within,
)
from gpureg.backends.spline_taps import INVERSE_TOLERANCE, support
from gpureg.backends.threads import in_parallel


def displace(coefficients: Array, affine: np.ndarray, extend: bool, points: Array) -> None:
    """Move world points in place."""
    count, bounds = points.shape[1], support(coefficients.shape[1:], extend)
    given = _padded(coefficients), rows(np.linalg.inv(affine)), bounds, points
    in_parallel(_displace, -(-count // LANES), 3 * count, *given, scratch=[TABLE, 3 * LANES])


def undisplace(coefficients: Array, affine: np.ndarray, extend: bool, points: Array) -> None:
    """The inverse of `displace`, by a damped Newton iteration for each point."""
    count, bounds = points.shape[1], support(coefficients.shape[1:], extend)
    given = _padded(coefficients), rows(np.linalg.inv(affine)), rows(affine), bounds, points
    in_parallel(_undisplace, count, 30 * count, *given)


def spread(vectors: Array, weights: Array, points: Array, affine: np.ndarray, out: Array) -> None:
    """The adjoint of `displace`: share each weighted vector among the nodes round its point."""
    padded = np.zeros((*padded_shape(out.shape[1:]), 4), np.float32)
    given = vectors, weights, points, rows(np.linalg.inv(affine)), padded
    in_parallel(_spread, len(padded), 4 * weights.size, *given, scratch=[TABLE])
    _unpad(padded, out)


def _padded(coefficients: Array) -> Array:
    padded = np.empty((*padded_shape(coefficients.shape[1:]), 4), np.float32)
    _pad(coefficients, padded)
    return padded


@inline
def _unpadded(index: int, length: int) -> np.uint64:
    return np.uint64(clamp(index - PAD, length))


@kernel
def _pad(coefficients: Array, padded: Array) -> None:
    _, depth, height, width = coefficients.shape
    for z in range(padded.shape[0]):
        for y in range(padded.shape[1]):
            k, j = _unpadded(z, depth), _unpadded(y, height)
            for x in range(padded.shape[2]):
                for c in range(3):
                    padded[z, y, x, c] = coefficients[c, k, j, _unpadded(x, width)]
                padded[z, y, x, 3] = 0


@kernel
def _unpad(padded: Array, out: Array) -> None:
    _, depth, height, width = out.shape
    out.fill(0)
    for z in range(padded.shape[0]):
        for y in range(padded.shape[1]):
            k, j = _unpadded(z, depth), _unpadded(y, height)
            for x in range(padded.shape[2]):
                for c in range(3):
                    out[c, k, j, _unpadded(x, width)] += padded[z, y, x, c]


@inline
def _is_within(bounds: Array, position: Vector) -> float:
    return (
        within(position[0], bounds[0, 0], bounds[1, 0])
        * within(position[1], bounds[0, 1], bounds[1, 1])
        * within(position[2], bounds[0, 2], bounds[1, 2])
    )


@kernel
def _displace(
    first: int,
    last: int,
    padded: Array,
    to_lattice: Array,
    bounds: Array,
    points: Array,
    table: Array,
    shifts: Array,
) -> None:
    for i in range(first * LANES, last * LANES, LANES):
        point = load_point(points, i)
        position = map_point(to_lattice, point)
        tabulate(padded, position, table)
        for lane in range(LANES):
            wz, wy = weights_of(table, 0, lane), weights_of(table, 1, lane)
            shift = blend_vector(
                padded, first_node(table, lane), wz, wy, weights_of(table, 2, lane)
            )
            shifts[lane], shifts[LANES + lane], shifts[2 * LANES + lane] = shift
        moves = _is_within(bounds, position)
        moved = load(shifts, (0,)), load(shifts, (LANES,)), load(shifts, (2 * LANES,))
        store_point(points, i, add(point, scale(moved, moves)))


@kernel
def _spread(
    first: int,
    last: int,
    vectors: Array,
    weights: Array,
    points: Array,
    to_lattice: Array,
    padded: Array,
    table: Array,
) -> None:
    """A thread owns planes of nodes, so each node's sum has one order for any thread count."""
    is_flat = len(padded) == 1
    low = -np.inf if first <= PAD + 1 else first - PAD - 3
    high = np.inf if last >= len(padded) - PAD - 1 else last - PAD + 2
    for start in range(0, weights.size, LANES):
        position = map_point(to_lattice, load_point(points, start))
        if total(within(position[0], low, high)) == 0:
            continue
        tabulate(padded, position, table)
        for lane in range(min(LANES, weights.size - start)):
            i, (z, y, x) = start + lane, first_node(table, lane)
            wy, wx = weights_of(table, 1, lane), weights_of(table, 2, lane)
            for plane in range(max(z, first), min(z + 4, last)):
                share = weights[i] if is_flat else weights[i] * weight_of(table, 0, plane - z, lane)
                vector = share * vectors[0, i], share * vectors[1, i], share * vectors[2, i], 0
                deposit(padded, (plane, y, x), vector, wy, wx)


@inline
def _span(position: float, length: int) -> tuple[int, float]:
    """The first padded node that counts at a position, and how far along its span that is."""
    last = max(length - 2 * PAD, 0)
    position = min(position, last) if position > -1 else -1.0
    span = min(int(position + 1), last)
    return span + PAD - 2, position + 1 - span


@inline
def _newton_step(
    padded: Array, to_lattice: Array, guess: Vector, target: Vector
) -> tuple[Vector, Vector]:
    """How far `guess` lands from `target`, and the step that should mend it, in lattice indices."""
    z, tz = _span(guess[0], padded.shape[0])
    y, ty = _span(guess[1], padded.shape[1])
    x, tx = _span(guess[2], padded.shape[2])
    node, wz, wy, wx = (z, y, x), basis(tz), basis(ty), basis(tx)
    shift = map_vector(to_lattice, blend_vector(padded, node, wz, wy, wx))
    miss = subtract(target, add(guess, shift))
    a = add(map_vector(to_lattice, blend_vector(padded, node, basis_slope(tz), wy, wx)), (1, 0, 0))
    b = add(map_vector(to_lattice, blend_vector(padded, node, wz, basis_slope(ty), wx)), (0, 1, 0))
    c = add(map_vector(to_lattice, blend_vector(padded, node, wz, wy, basis_slope(tx))), (0, 0, 1))
    determinant = dot(a, cross(b, c))
    if determinant <= 1e-4:  # In a fold Newton's direction means nothing: walk along the miss.
        return miss, miss
    solved = dot(miss, cross(b, c)), dot(miss, cross(c, a)), dot(miss, cross(a, b))
    return miss, scale(solved, 1 / determinant)


@kernel
def _undisplace(
    first: int,
    last: int,
    padded: Array,
    to_lattice: Array,
    to_world: Array,
    bounds: Array,
    points: Array,
) -> None:
    for i in range(first, last):
        point = np.float64(points[0, i]), np.float64(points[1, i]), np.float64(points[2, i])
        best = guess = target = map_point(to_lattice, point)
        direction, least, damping = (0.0, 0.0, 0.0), np.inf, 1.0
        for _ in range(NEWTON_STEPS):
            miss, step = _newton_step(padded, to_lattice, guess, target)
            error = np.sqrt(dot(miss, miss))
            damping = min(damping * (2.5 if error < least else 0.4), 1.0)
            if error < least:
                best, least = guess, error
                direction = scale(step, min((error + 0.5) / (np.sqrt(dot(step, step)) + 1e-9), 1))
            if least < INVERSE_TOLERANCE:
                break
            guess = add(best, scale(direction, damping))
        if _is_within(bounds, best):
            moved = add(point, map_vector(to_world, subtract(best, target)))
            points[0, i], points[1, i], points[2, i] = moved
