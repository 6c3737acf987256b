"""The parts of a multigrid solver for `-div(k grad x) = source`, with no flow through the walls.

`conductances` is k on the faces between voxels, (3, n0, n1, n2): each entry belongs to the face
after its voxel, so the last along its own axis is a wall and is 0.
"""

from collections.abc import Callable

import numpy as np

from gpureg.backends.arrays import Array
from gpureg.backends.cpu.jit import kernel
from gpureg.backends.cpu.lanes import LANES, floor, load, ramp, splat, store, total
from gpureg.backends.cpu.staggered import inflow
from gpureg.backends.scalars import Scalar
from gpureg.backends.threads import in_parallel
from gpureg.backends.transfer import OVER_RELAXATION, TAPS, restriction_table


def to_faces(images: Array, scales: np.ndarray, out: Array) -> None:
    """Each of the first three images, times its scale, averaged onto the faces of its own axis."""
    halves = tuple(np.asarray(scales, np.float32) / 2)
    in_parallel(_to_faces, _rows(out[0]), out.size // 3, images, halves, out)


def fused_cycle(coefficients: Array, scales: np.ndarray) -> Callable[[Array, Array], None] | None:
    """`Multigrid.cycle` as one kernel, for a grid so small that launches would be all its cost.

    The CPU has no such cost, and so no such kernel.
    """
    return None


def relax(conductances: Array, source: Array, colour: int, solution: Array) -> None:
    """A Gauss-Seidel sweep over the voxels whose indices sum to `colour`, modulo 2."""
    given = conductances, source, colour, solution
    in_parallel(_relax, _rows(source), source.size, *given, scratch=[source.shape[2]])


def residual(conductances: Array, source: Array, solution: Array, out: Array) -> None:
    """`source + div(k grad solution)`, by the 7-point stencil."""
    in_parallel(_residual, _rows(source), source.size, conductances, source, solution, out)


def restrict(fine: Array, out: Array) -> None:
    """Full weighting onto a grid over the same region with at least half the voxels an axis.

    It keeps the total, and is the transpose of trilinear interpolation.
    """
    tables = (restriction_table(*lengths) for lengths in zip(fine.shape, out.shape, strict=True))
    in_parallel(
        _restrict, _rows(out), fine.size, fine, *tables, out, scratch=[fine.shape[2] + TAPS]
    )


def inner(a: Array, b: Array) -> Scalar:
    """The sum of the products of two images."""
    sums = np.empty(_rows(a), np.float32)
    in_parallel(_inner, len(sums), a.size // 4, a, b, sums)
    return float(sums.sum(dtype=np.float64))


def store_inner(a: Array, b: Array, out: Array) -> None:
    """The same sum into an array of one float64, which the host need not wait for."""
    out[0] = inner(a, b)


def add(out: Array, other: Array) -> None:
    _add_multiple(out, 1.0, other)


def add_ratio(out: Array, sign: int, above: Array, below: Array, other: Array) -> None:
    """Add `sign * above / below * other`, for two stored sums; nothing unless `below` is over 0."""
    if below[0] > 0:
        _add_multiple(out, float(sign * above[0] / below[0]), other)


def _add_multiple(out: Array, factor: float, other: Array) -> None:
    in_parallel(_add_rows, _rows(out), out.size // 4, out, factor, other)


def _rows(image: Array) -> int:
    return image.shape[0] * image.shape[1]


@kernel
def _to_faces(first: int, last: int, k: Array, halves: tuple[float, ...], out: Array) -> None:
    _, depth, height, width = out.shape
    for row in range(first, last):
        z, y = divmod(row, height)
        for x in range(0, width, LANES):
            along_z = load(k, (0, z, y, x)) + load(k, (0, z + 1, y, x))
            along_y = load(k, (1, z, y, x)) + load(k, (1, z, y + 1, x))
            along_x = load(k, (2, z, y, x)) + load(k, (2, z, y, x + 1))
            store(out, (0, z, y, x), along_z * (halves[0] * (z < depth - 1)))
            store(out, (1, z, y, x), along_y * (halves[1] * (y < height - 1)))
            store(out, (2, z, y, x), along_x * halves[2] * (ramp(x) < width - 1))


@kernel
def _relax(
    first: int, last: int, k: Array, source: Array, colour: int, u: Array, line: Array
) -> None:
    """The other colour is written back unchanged, so threads cannot disturb each other."""
    _, height, width = u.shape
    for row in range(first, last):
        z, y = divmod(row, height)
        parity = ramp(z + y + colour + 1)
        share = OVER_RELAXATION * (parity - 2 * floor(0.5 * parity))
        # Loading what was just stored, one voxel along, would stall the processor.
        for x in range(0, width, LANES):
            gain, weight = inflow(k, u, z, y, x)
            store(line, (x,), share * (load(source, (z, y, x)) + gain) / weight)
        for x in range(0, width, LANES):
            store(u, (z, y, x), load(u, (z, y, x)) + load(line, (x,)))


@kernel
def _residual(first: int, last: int, k: Array, source: Array, u: Array, out: Array) -> None:
    for row in range(first, last):
        z, y = divmod(row, u.shape[1])
        for x in range(0, u.shape[2], LANES):
            store(out, (z, y, x), load(source, (z, y, x)) + inflow(k, u, z, y, x)[0])


@kernel
def _restrict(
    first: int,
    last: int,
    fine: Array,
    along_z: Array,
    along_y: Array,
    along_x: Array,
    out: Array,
    line: Array,
) -> None:
    width = fine.shape[2]
    for row in range(first, last):
        z, y = divmod(row, out.shape[1])
        z0, y0 = int(along_z[z, 0]), int(along_y[y, 0])
        for x in range(0, width, LANES):
            value = splat(0)
            for i in range(TAPS):
                for j in range(TAPS):
                    value += along_z[z, i + 1] * along_y[y, j + 1] * load(fine, (z0 + i, y0 + j, x))
            store(line, (x,), value)
        for x in range(out.shape[2]):
            x0, gathered = int(along_x[x, 0]), np.float32(0)
            for i in range(TAPS):
                gathered += along_x[x, i + 1] * line[x0 + i]
            out[z, y, x] = gathered


@kernel
def _inner(first: int, last: int, a: Array, b: Array, sums: Array) -> None:
    _, height, width = a.shape
    for row in range(first, last):
        z, y = divmod(row, height)
        products = splat(0)
        for x in range(0, width, LANES):
            products += load(a, (z, y, x)) * load(b, (z, y, x)) * (ramp(x) < width)
        sums[row] = total(products)


@kernel
def _add_rows(first: int, last: int, out: Array, factor: float, other: Array) -> None:
    for row in range(first, last):
        z, y = divmod(row, out.shape[1])
        for x in range(0, out.shape[2], LANES):
            store(out, (z, y, x), load(out, (z, y, x)) + factor * load(other, (z, y, x)))
