"""The CUDA twin of `cpu.multigrid`."""

import numpy as np

from gpureg.backends.arrays import Array
from gpureg.backends.cuda.launcher import Kernels, cupy
from gpureg.backends.transfer import OVER_RELAXATION, restriction_table

_kernels = Kernels("multigrid")


def relax(conductances: Array, source: Array, colour: int, solution: Array) -> None:
    depth, height, width = source.shape
    count = depth * height * -(-width // 2)
    given = conductances, source, source.shape, colour, OVER_RELAXATION
    _kernels.launch("relax_colour", count, *given, solution)


def residual(conductances: Array, source: Array, solution: Array, out: Array) -> None:
    _kernels.launch("poisson_residual", out.size, conductances, source, solution, out.shape, out)


def restrict(fine: Array, out: Array) -> None:
    tables = [restriction_table(*lengths) for lengths in zip(fine.shape, out.shape, strict=True)]
    table = cupy().asarray(np.concatenate(tables))
    _kernels.launch("full_weighting", out.size, fine, fine.shape, table, out.shape, out)


def inner(a: Array, b: Array) -> float:
    return float(_kernels.sum("inner_product", a.size, a, b, a.size))


def combine(keep: float, out: Array, add: float, other: Array) -> None:
    _kernels.launch("combine", out.size, keep, out, add, other, out.size)
