"""The parts of a multigrid solver for `-div(k grad x) = source`, with no flow through the walls.

`conductances` is k on the faces between voxels, (3, n0, n1, n2): each entry belongs to the face
after its voxel, so the last along its own axis is a wall and is 0.
"""

import numpy as np

from gpureg.backends.arrays import Array
from gpureg.backends.cpu.jit import kernel
from gpureg.backends.cpu.lanes import LANES, floor, load, ramp, splat, store, total
from gpureg.backends.cpu.staggered import inflow
from gpureg.backends.threads import in_parallel
from gpureg.backends.transfer import OVER_RELAXATION, TAPS, restriction_table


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


def inner(a: Array, b: Array) -> float:
    """The sum of the products of two images."""
    sums = np.empty(_rows(a), np.float32)
    in_parallel(_inner, len(sums), a.size // 4, a, b, sums)
    return float(sums.sum(dtype=np.float64))


def combine(keep: float, out: Array, add: float, other: Array) -> None:
    """`out = keep * out + add * other`, for two images."""
    in_parallel(_combine, _rows(out), out.size // 4, float(keep), out, float(add), other)


def _rows(image: Array) -> int:
    return image.shape[0] * image.shape[1]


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
def _combine(first: int, last: int, keep: float, out: Array, add: float, other: Array) -> None:
    for row in range(first, last):
        z, y = divmod(row, out.shape[1])
        for x in range(0, out.shape[2], LANES):
            store(out, (z, y, x), keep * load(out, (z, y, x)) + add * load(other, (z, y, x)))
