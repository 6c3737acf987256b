"""Cubic B-splines at scattered points, as parts for kernels.

They read a padded array, (n0, n1, n2, components), with `PAD` more nodes at both ends of each axis
but a first one of length 1. The four nodes of a row are then adjacent, and come in one load.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from gpureg.backends.cpu.jit import inline
from gpureg.backends.cpu.lanes import LANES, floor, intrinsic, maximum, minimum, store
from gpureg.backends.cpu.trilinear import Lanes, Vector

PAD = 2
TABLE = 3 * 5 * LANES
Four = tuple[Any, Any, Any, Any]

_INT32, _FLOAT = ir.IntType(32), ir.FloatType()
_FLAGS = ("contract", "nsz")


def padded_shape(shape: tuple[int, ...]) -> tuple[int, int, int]:
    depth, height, width = shape
    return depth + 2 * PAD * (depth > 1), height + 2 * PAD, width + 2 * PAD


@inline
def basis(t: Lanes) -> Four:
    """The weights of the four nodes round a position that is `t` of the way along its span."""
    s, sixth = 1 - t, 1 / 6
    return (
        s * s * s * sixth,
        2 / 3 - t * t * (1 + s) * 0.5,
        2 / 3 - s * s * (1 + t) * 0.5,
        t * t * t * sixth,
    )


@inline
def basis_slope(t: Lanes) -> Four:
    s = 1 - t
    return -0.5 * s * s, t * (1.5 * t - 2), s * (2 - 1.5 * s), 0.5 * t * t


@inline
def _entry(axis: int, k: int, lane: int) -> np.uint64:
    """The table is flat, so that its strides are constants and take up no registers."""
    return np.uint64((5 * axis + k) * LANES + lane)


@inline
def weight_of(table: np.ndarray, axis: int, k: int, lane: int) -> float:
    return table[_entry(axis, k, lane)]


@inline
def _tabulate_axis(position: Lanes, length: int, axis: int, table: np.ndarray) -> None:
    last = max(length - 2 * PAD, 0)
    position = minimum(maximum(position, -1), last)
    span = minimum(floor(position), last - 1)
    weights = basis(position - span)
    for k in range(4):
        store(table, (_entry(axis, k, 0),), weights[k])
    store(table, (_entry(axis, 4, 0),), span + (PAD - 1))


@inline
def tabulate(padded: np.ndarray, position: Vector, table: np.ndarray) -> None:
    """Fill `table`, of size `TABLE`, with each lane's four weights and first node on each axis."""
    _tabulate_axis(position[0], padded.shape[0], 0, table)
    _tabulate_axis(position[1], padded.shape[1], 1, table)
    _tabulate_axis(position[2], padded.shape[2], 2, table)


@inline
def first_node(table: np.ndarray, lane: int) -> tuple[int, int, int]:
    z, y, x = table[_entry(0, 4, lane)], table[_entry(1, 4, lane)], table[_entry(2, 4, lane)]
    return int(z), int(y), int(x)


@inline
def weights_of(table: np.ndarray, axis: int, lane: int) -> Four:
    return (
        weight_of(table, axis, 0, lane),
        weight_of(table, axis, 1, lane),
        weight_of(table, axis, 2, lane),
        weight_of(table, axis, 3, lane),
    )


class _Block:
    """Instructions on the 4 x 4 rows of four nodes that begin at one node of a padded array."""

    def __init__(self, context: Any, builder: Any, signature: Any, values: Any, count: int) -> None:
        self._context, self._builder, self._count = context, builder, count
        self._arguments = list(zip(values, signature.args, strict=True))
        array = context.make_array(signature.args[0])(context, builder, values[0])
        depth, height, width, _ = cgutils.unpack_tuple(builder, array.shape)
        z, y, x = cgutils.unpack_tuple(builder, values[1])
        whole = depth.type
        self._row = builder.mul(width, whole(count))
        is_flat = builder.icmp_signed("==", depth, whole(1))
        self._plane = builder.select(is_flat, whole(0), builder.mul(height, self._row))
        offset = builder.add(builder.mul(z, self._plane), builder.mul(y, self._row))
        self._first = builder.gep(array.data, [builder.add(offset, builder.mul(x, whole(count)))])
        self.type = ir.VectorType(_FLOAT, 4 * count)

    def row(self, plane: int, row: int) -> Any:
        builder, whole = self._builder, self._row.type
        steps = builder.mul(self._plane, whole(plane)), builder.mul(self._row, whole(row))
        start = builder.gep(self._first, [builder.add(*steps)])
        return builder.bitcast(start, self.type.as_pointer())

    def four(self, argument: int) -> Any:
        """An argument that is a tuple of four numbers, as a vector."""
        builder, (value, kinds) = self._builder, self._arguments[argument]
        vector = ir.VectorType(_FLOAT, 4)(ir.Undefined)
        for k, item in enumerate(cgutils.unpack_tuple(builder, value)):
            number = self._context.cast(builder, item, kinds[k], types.float32)
            vector = builder.insert_element(vector, number, _INT32(k))
        return vector

    def pick(self, vector: Any, picks: Any) -> Any:
        picks = list(picks)
        mask = ir.Constant(ir.VectorType(_INT32, len(picks)), picks)
        return self._builder.shuffle_vector(vector, vector, mask)

    def times(self, vector: Any, weights: Any, k: int) -> Any:
        return self._builder.fmul(vector, self.pick(weights, [k] * vector.type.count), flags=_FLAGS)

    def weighted_sum(self, vectors: list[Any], weights: Any) -> Any:
        total = self.times(vectors[0], weights, 0)
        for k in range(1, 4):
            total = self._builder.fadd(total, self.times(vectors[k], weights, k), flags=_FLAGS)
        return total


def _blend(count: int) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        block = _Block(context, builder, signature, values, count)
        wz, wy, wx = (block.four(argument) for argument in (2, 3, 4))
        planes = [
            block.weighted_sum([builder.load(block.row(i, j), align=4) for j in range(4)], wy)
            for i in range(4)
        ]
        row = block.weighted_sum(planes, wz)
        nodes = [block.pick(row, range(k * count, (k + 1) * count)) for k in range(4)]
        total = block.weighted_sum(nodes, wx)
        parts = [builder.extract_element(total, _INT32(c)) for c in range(min(count, 3))]
        return context.make_tuple(builder, signature.return_type, parts) if count > 1 else parts[0]

    return emit


@intrinsic
def blend_value(_: Any, padded: Any, node: Any, wz: Any, wy: Any, wx: Any) -> Any:
    """The weighted sum of the 4 x 4 x 4 nodes from `node` on, in an array of one component."""
    return types.float32(padded, node, wz, wy, wx), _blend(1)


@intrinsic
def blend_vector(_: Any, padded: Any, node: Any, wz: Any, wy: Any, wx: Any) -> Any:
    """The same in an array of four components, of which the last is spare."""
    return types.UniTuple(types.float32, 3)(padded, node, wz, wy, wx), _blend(4)


@intrinsic
def deposit(_: Any, padded: Any, node: Any, vector: Any, wy: Any, wx: Any) -> Any:
    """Add a vector of four components, weighted, to the 4 x 4 nodes of one plane from `node` on."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        block = _Block(context, builder, signature, values, 4)
        vector, wy, wx = (block.four(argument) for argument in (2, 3, 4))
        repeated = block.pick(vector, [i % 4 for i in range(16)])
        row = builder.fmul(repeated, block.pick(wx, [i // 4 for i in range(16)]))
        for j in range(4):
            before = builder.load(block.row(0, j), align=4)
            after = builder.fadd(before, block.times(row, wy, j), flags=_FLAGS)
            builder.store(after, block.row(0, j), align=4)

    return types.void(padded, node, vector, wy, wx), emit
