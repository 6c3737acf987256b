"""The CUDA twin of `cpu.descriptors`."""

from gpureg.backends.arrays import Array
from gpureg.backends.cuda.launcher import Kernels

Triple = tuple[int, int, int]

_kernels = Kernels("descriptors")


def edge_differences(image: Array, edges: Array, out: Array) -> None:
    _kernels.launch("edge_differences", image.size, image, image.shape, edges, len(edges), out)


def describe(differences: Array, edges: Array, least: float, cell: Triple, out: Array) -> None:
    given = differences, differences.shape[1:], edges, 2 * len(edges), least, cell
    _kernels.launch("describe", out.size // len(out), *given, out.shape[1:], out)


def shift_costs(
    fixed: Array,
    moving: Array,
    weights: tuple[Array, Array],
    reach: Triple,
    unseen: float,
    out: Array,
) -> None:
    given = fixed, moving, len(fixed), *weights, fixed.shape[1:], reach, unseen
    _kernels.launch("shift_costs", weights[0].size, *given, out)


def best_shifts(
    costs: Array, reach: Triple, radius: int, guess: Array, coupling: float, out: Array
) -> None:
    cells = out.size // 5
    _kernels.launch("best_shifts", cells, costs, cells, reach, radius, guess, coupling, out)
