"""The CUDA twin of `cpu.multigrid`."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from math import prod

import numpy as np

from gpureg.backends import transfer
from gpureg.backends.arrays import Array
from gpureg.backends.cuda.launcher import BLOCK, Kernels, block_count, cupy
from gpureg.backends.cuda.tables import on_device
from gpureg.backends.scalars import Scalar

_kernels = Kernels("multigrid")
_VOXELS_FOR_ONE_BLOCK = 8192
_IMAGES_A_LEVEL = 9  # see `Level` in the kernels


def to_faces(images: Array, scales: np.ndarray, out: Array) -> None:
    _kernels.launch("average_onto_faces", out.size // 3, images, out.shape[1:], scales, out)


def fused_cycle(coefficients: Array, scales: np.ndarray) -> Callable[[Array, Array], None] | None:
    shapes = [coefficients.shape[1:]]
    if prod(shapes[0]) > _VOXELS_FOR_ONE_BLOCK or transfer.is_coarsest(shapes[0]):
        return None
    while not transfer.is_coarsest(shapes[-1]):
        shapes.append(transfer.halved(shapes[-1]))
    memory = cupy().empty(_IMAGES_A_LEVEL * sum(map(prod, shapes)), np.float32)
    levels = shapes[0], memory, _restriction_tables(shapes), len(shapes)
    _kernels.launch("build_levels", BLOCK, coefficients, scales, *levels)
    smoothing = transfer.SWEEPS, transfer.COARSEST_SWEEPS, transfer.OVER_RELAXATION

    def cycle(source: Array, solution: Array) -> None:
        _kernels.launch("cycle_levels", BLOCK, *levels, *smoothing, source, solution)

    return cycle


def relax(conductances: Array, source: Array, colour: int, solution: Array) -> None:
    depth, height, width = source.shape
    count = depth * height * -(-width // 2)
    given = conductances, source, source.shape, colour, transfer.OVER_RELAXATION
    _kernels.launch("relax_colour", count, *given, solution)


def residual(conductances: Array, source: Array, solution: Array, out: Array) -> None:
    _kernels.launch("poisson_residual", out.size, conductances, source, solution, out.shape, out)


def restrict(fine: Array, out: Array) -> None:
    table = _restriction_tables([fine.shape, out.shape])
    _kernels.launch("full_weighting", out.size, fine, fine.shape, table, out.shape, out)


def inner(a: Array, b: Array) -> Scalar:
    return _kernels.sum("inner_product", a.size, a, b, a.size)


def store_inner(a: Array, b: Array, out: Array) -> None:
    """In two launches, since atomics would sum in an order that differs from run to run."""
    parts = cupy().empty(block_count(a.size), np.float64)
    _kernels.launch("inner_product", a.size, a, b, a.size, parts)
    _kernels.launch("sum_parts", BLOCK, parts, parts.size, out)


def add(out: Array, other: Array) -> None:
    _kernels.launch("add_ratio", out.size, out, 1, None, None, other, out.size)


def add_ratio(out: Array, sign: int, above: Array, below: Array, other: Array) -> None:
    _kernels.launch("add_ratio", out.size, out, sign, above, below, other, out.size)


def _restriction_tables(shapes: Sequence[tuple[int, ...]]) -> Array:
    """From each shape to the next, one axis after another."""
    lengths = (pair for level in pairwise(shapes) for pair in zip(*level, strict=True))
    return on_device(np.concatenate([transfer.restriction_table(*pair) for pair in lengths]))
