"""Sixteen float32 values that Numba computes on at once.

LLVM's auto-vectoriser gives up on gathers and wide stencils, and falls back to scalar code at the
end of every row. A kernel written on lanes is always vector code, on any processor:

    for x in range(0, width, LANES):
        store(out, (y, x), 0.5 * (load(image, (y, x - 1)) + load(image, (y, x + 1))))

`load` repeats the edge of an array and `store` stops at the end of the row, so kernels need no
edge cases. Numbers mix freely with lanes and stay float32. A comparison gives 1.0 or 0.0.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

LANES = 16

# Callers do not pass an intrinsic's first argument, which a type checker cannot know.
intrinsic: Callable[..., Callable[..., Any]] = extending.intrinsic

_INT32, _INT64 = ir.IntType(32), ir.IntType(64)
_FLOATS = ir.VectorType(ir.FloatType(), LANES)
_INTS = ir.VectorType(_INT32, LANES)
_LANE_NUMBERS = ir.Constant(_INTS, list(range(LANES)))
_FLAGS = ("contract", "nsz")


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__("lanes")


_lanes = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _FLOATS)


def _repeat(builder: Any, value: Any) -> Any:
    empty = ir.Constant(ir.VectorType(value.type, LANES), ir.Undefined)
    first = builder.insert_element(empty, value, _INT32(0))
    return builder.shuffle_vector(first, empty, ir.Constant(_INTS, None))


def _as_lanes(context: Any, builder: Any, value: Any, numba_type: Any) -> Any:
    if numba_type == _lanes:
        return value
    return _repeat(builder, context.cast(builder, value, numba_type, types.float32))


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


def _elementwise(function: Callable[..., Any], arity: int, emit: Callable[..., Any]) -> None:
    """Teach Numba `function` on lanes; `emit` builds its instructions."""

    def result_type(*operands: Any) -> Any:
        numeric = all(isinstance(operand, _LanesType | types.Number) for operand in operands)
        return _lanes if numeric and _lanes in operands else None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = zip(values, signature.args, strict=True)
        return emit(builder, *(_as_lanes(context, builder, *operand) for operand in operands))

    if arity == 1:
        type_callable(function)(lambda _: lambda a: result_type(a))
        lower_builtin(function, _LanesType)(lower)
        return
    type_callable(function)(lambda _: lambda a, b: result_type(a, b))
    for pair in (_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType):
        lower_builtin(function, *pair)(lower)


def _arithmetic(instruction: str) -> Callable[..., Any]:
    return lambda builder, a, b: getattr(builder, instruction)(a, b, flags=_FLAGS)


def _comparison(symbol: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.uitofp(builder.fcmp_ordered(symbol, a, b), _FLOATS)


def _choice(symbol: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(symbol, a, b), a, b)


def _library(name: str) -> Callable[..., Any]:
    return lambda builder, a: _call(builder, f"llvm.{name}.v{LANES}f32", _FLOATS, a)


def minimum(a: Any, b: Any) -> Any:
    """The smaller in each lane; `b` where `a` is NaN."""


def maximum(a: Any, b: Any) -> Any:
    """The larger in each lane; `b` where `a` is NaN."""


def floor(a: Any) -> Any:
    """Each lane rounded down."""


def sqrt(a: Any) -> Any:
    """Each lane's square root."""


for _name, _instruction in ("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv"):
    _elementwise(getattr(operator, _name), 2, _arithmetic(_instruction))
    _elementwise(getattr(operator, f"i{_name}"), 2, _arithmetic(_instruction))
for _name, _symbol in ("lt", "<"), ("le", "<="), ("gt", ">"), ("ge", ">="):
    _elementwise(getattr(operator, _name), 2, _comparison(_symbol))
_elementwise(operator.neg, 1, lambda builder, a: builder.fneg(a))
_elementwise(abs, 1, _library("fabs"))
_elementwise(floor, 1, _library("floor"))
_elementwise(sqrt, 1, _library("sqrt"))
_elementwise(minimum, 2, _choice("<"))
_elementwise(maximum, 2, _choice(">"))


@intrinsic
def splat(_: Any, number: Any) -> Any:
    """`number` in every lane."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return _as_lanes(context, builder, values[0], number)

    return _lanes(number), emit


@intrinsic
def ramp(_: Any, start: Any) -> Any:
    """`start`, `start + 1`, and so on."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        first = _as_lanes(context, builder, values[0], start)
        return builder.fadd(first, builder.sitofp(_LANE_NUMBERS, _FLOATS))

    return _lanes(start), emit


@intrinsic
def total(_: Any, lanes: Any) -> Any:
    """The sum of the lanes."""

    def emit(_: Any, builder: Any, __: Any, values: Any) -> Any:
        name, zero = f"llvm.vector.reduce.fadd.v{LANES}f32", ir.FloatType()(0)
        result = _call(builder, name, zero.type, zero, values[0])
        result.fastmath.add("reassoc")
        return result

    return types.float32(lanes), emit


def _is_float_array(array: Any) -> bool:
    return isinstance(array, types.Array) and array.dtype == types.float32 and array.layout == "C"


def _is_element(array: Any, index: Any) -> bool:
    return _is_float_array(array) and len(index) == array.ndim


def _clamp(builder: Any, index: Any, length: Any) -> Any:
    index = _call(builder, "llvm.smin.i64", _INT64, index, builder.sub(length, _INT64(1)))
    return _call(builder, "llvm.smax.i64", _INT64, index, _INT64(0))


class _Run:
    """Sixteen neighbours along the last axis of an array, which may hang over its ends."""

    def __init__(
        self, context: Any, builder: Any, signature: Any, values: Any, clamped: bool = True
    ) -> None:
        array = context.make_array(signature.args[0])(context, builder, values[0])
        *lengths, self.width = cgutils.unpack_tuple(builder, array.shape)
        typed = zip(cgutils.unpack_tuple(builder, values[1]), signature.args[1], strict=True)
        *leading, self.x = (context.cast(builder, *index, types.int64) for index in typed)
        row = _INT64(0)
        for index, length in zip(leading, lengths, strict=True):
            step = _clamp(builder, index, length) if clamped else index
            row = builder.add(builder.mul(row, length), step)
        self.builder = builder
        self.row = builder.gep(array.data, [builder.mul(row, self.width)])
        self.pointer = builder.bitcast(builder.gep(self.row, [self.x]), _FLOATS.as_pointer())

    def is_whole(self) -> Any:
        starts = _call(
            self.builder, "llvm.smax.i64", _INT64,
            self.builder.sub(self.width, _INT64(LANES - 1)), _INT64(0),
        )  # fmt: skip
        return self.builder.icmp_unsigned("<", self.x, starts)

    def columns(self) -> Any:
        return self.builder.add(
            _repeat(self.builder, self.builder.trunc(self.x, _INT32)), _LANE_NUMBERS
        )

    def inside(self) -> Any:
        width = _repeat(self.builder, self.builder.trunc(self.width, _INT32))
        return self.builder.icmp_unsigned("<", self.columns(), width)

    def edges(self) -> Any:
        """The row's first value in lanes before it, and its last value in the others."""
        builder = self.builder
        last = builder.gep(self.row, [builder.sub(self.width, _INT64(1))])
        before = builder.icmp_signed("<", self.columns(), ir.Constant(_INTS, None))
        ends = (_repeat(builder, builder.load(end)) for end in (self.row, last))
        return builder.select(before, *ends)


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """The lanes that start at `array[index]`. Every index is clamped to its axis."""
    if not _is_element(array, index):
        return None

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        run = _Run(context, builder, signature, values)
        result = cgutils.alloca_once(builder, _FLOATS)
        with builder.if_else(run.is_whole(), likely=True) as (whole, partial):
            with whole:
                builder.store(builder.load(run.pointer, align=4), result)
            with partial:
                name = f"llvm.masked.load.v{LANES}f32.p0"
                part = _call(
                    builder, name, _FLOATS, run.pointer, _INT32(4), run.inside(), run.edges()
                )
                builder.store(part, result)
        return builder.load(result)

    return _lanes(array, index), emit


@intrinsic
def store(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    """Write the lanes from `array[index]` on, up to the end of that row."""
    if not _is_element(array, index) or lanes != _lanes:
        return None

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        run = _Run(context, builder, signature, values)
        with builder.if_else(run.is_whole(), likely=True) as (whole, partial):
            with whole:
                builder.store(values[2], run.pointer, align=4)
            with partial:
                name = f"llvm.masked.store.v{LANES}f32.p0"
                _call(builder, name, ir.VoidType(), values[2], run.pointer, _INT32(4), run.inside())

    return types.void(array, index, lanes), emit


@intrinsic
def load_unchecked(_: Any, array: Any, index: Any) -> Any:
    """`load`, for lanes that are known to lie inside the array."""
    if not _is_element(array, index):
        return None

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        run = _Run(context, builder, signature, values, clamped=False)
        return builder.load(run.pointer, align=4)

    return _lanes(array, index), emit


@intrinsic
def store_unchecked(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    """`store`, for lanes that are known to lie inside the array."""
    if not _is_element(array, index) or lanes != _lanes:
        return None

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        run = _Run(context, builder, signature, values, clamped=False)
        builder.store(values[2], run.pointer, align=4)

    return types.void(array, index, lanes), emit


def _gather(builder: Any, addresses: list[Any], element: Any) -> Any:
    """By plain loads, which beat the processor's own gather instruction."""
    found = ir.VectorType(element, LANES)(ir.Undefined)
    for lane, address in enumerate(addresses):
        value = builder.load(builder.bitcast(address, element.as_pointer()), align=4)
        found = builder.insert_element(found, value, _INT32(lane))
    return found


@intrinsic
def gather_pair(_: Any, array: Any, z: Any, y: Any, x: Any, offset: Any) -> Any:
    """`array[..., z, y, x]` and its right-hand neighbour, `offset` elements further on.

    `z`, `y` and `x` are lanes of whole numbers, and nothing is clamped. In a row of length 1 the
    neighbour is the value itself. Neighbours come as one 64-bit word, which halves the loads.
    """
    if not _is_float_array(array):
        return None

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        source = context.make_array(array)(context, builder, values[0])
        *_, height, width = cgutils.unpack_tuple(builder, source.shape)
        flat = builder.fptosi(values[1], _INTS)
        for length, index in (height, values[2]), (width, values[3]):
            flat = builder.mul(flat, _repeat(builder, builder.trunc(length, _INT32)))
            flat = builder.add(flat, builder.fptosi(index, _INTS))
        start = builder.gep(source.data, [context.cast(builder, values[4], offset, types.int64)])
        steps = [builder.extract_element(flat, _INT32(lane)) for lane in range(LANES)]
        addresses = [builder.gep(start, [builder.zext(step, _INT64)]) for step in steps]

        slots = [cgutils.alloca_once(builder, _FLOATS) for _ in range(2)]
        with builder.if_else(builder.icmp_signed(">", width, _INT64(1)), likely=True) as (two, one):
            with two:
                words = _gather(builder, addresses, _INT64)
                both = builder.bitcast(words, ir.VectorType(_FLOATS.element, 2 * LANES))
                for side, slot in enumerate(slots):
                    picks = ir.Constant(_INTS, list(range(side, 2 * LANES, 2)))
                    builder.store(builder.shuffle_vector(both, both, picks), slot)
            with one:
                only = _gather(builder, addresses, _FLOATS.element)
                for slot in slots:
                    builder.store(only, slot)
        return context.make_tuple(builder, signature.return_type, [builder.load(s) for s in slots])

    return types.UniTuple(_lanes, 2)(array, z, y, x, offset), emit
