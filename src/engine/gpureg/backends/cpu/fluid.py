"""The force of shapes on a fluid, and the Navier-Stokes operator's inverse."""

from collections.abc import Sequence

import numpy as np

from gpureg.backends.arrays import Array
from gpureg.backends.cpu.jit import kernel
from gpureg.backends.cpu.lanes import LANES, load, splat, store
from gpureg.backends.cpu.trilinear import dot, load_vector, scale, store_vector, subtract
from gpureg.backends.threads import in_parallel


def add_lattice(lattice: Array, force: Array) -> None:
    """Add a lattice that has one more node before, and two after, each axis. It is left zero."""
    in_parallel(_add_lattice, len(lattice), lattice.size // 4, lattice, force)


def divide_spectrum(
    spectrum: Array, squares: Sequence[Array], sines: Sequence[Array], gamma: float
) -> None:
    """Solve `(a I + s s') v = f` in place at each frequency, with `a = gamma + sum(squares)`.

    `spectrum` is (3, n0, n1, 2 n2), real and imaginary parts in turn. `squares` and `sines`, the
    vector `s`, have an array for each of those three axes.
    """
    count = spectrum.shape[1] * spectrum.shape[2]
    given = tuple(squares), tuple(sines), np.float32(gamma)
    in_parallel(_divide_spectrum, count, spectrum.size // 6, spectrum, *given)


@kernel
def _add_lattice(first: int, last: int, lattice: Array, force: Array) -> None:
    _, depth, height, width = force.shape
    for z in range(first, last):
        for y in range(lattice.shape[1]):
            nodes = lattice[z, y].reshape(-1)
            if 1 <= z <= depth and 1 <= y <= height:
                for c in range(3):
                    row = force[c, z - 1, y - 1]
                    for x in range(width):
                        row[x] += nodes[4 * x + 4 + c]
            for x in range(0, nodes.size, LANES):
                store(nodes, (x,), splat(0))


@kernel
def _divide_spectrum(
    first: int, last: int, spectrum: Array, squares: Array, sines: Array, gamma: float
) -> None:
    for row in range(first, last):
        z, y = divmod(row, spectrum.shape[2])
        for x in range(0, spectrum.shape[3], LANES):
            diagonal = gamma + squares[0][z] + squares[1][y] + load(squares[2], (x,))
            s = splat(sines[0][z]), splat(sines[1][y]), load(sines[2], (x,))
            f = load_vector(spectrum, z, y, x)
            along = scale(s, dot(s, f) / (diagonal + dot(s, s)))
            store_vector(spectrum, z, y, x, scale(subtract(f, along), 1 / diagonal))
