"""The CUDA twin of `cpu.fluid`."""

from collections.abc import Sequence

from gpureg.backends.arrays import Array
from gpureg.backends.cuda.launcher import Kernels

_kernels = Kernels("fluid")


def add_lattice(lattice: Array, force: Array) -> None:
    _kernels.launch("add_lattice", force.size // 3, lattice, force.shape[1:], force)
    lattice.fill(0)


def divide_spectrum(
    spectrum: Array, squares: Sequence[Array], sines: Sequence[Array], gamma: float
) -> None:
    given = spectrum, spectrum.shape[1:], *squares, *sines, gamma
    _kernels.launch("divide_spectrum", spectrum.size // 3, *given)
