"""Arithmetic on whole arrays of any shape, each in one pass and, on CUDA, one launch."""

import numpy as np

from gpureg.backends.arrays import Array
from gpureg.backends.cpu.jit import kernel
from gpureg.backends.cpu.lanes import LANES, load, maximum, ramp, splat, store, total
from gpureg.backends.scalars import Scalar
from gpureg.backends.threads import in_parallel

# Partial sums are kept for fixed blocks, so the total does not depend on the thread count.
_BLOCK = 4096
_ONE = np.ones(1, np.float32)


def combine(
    x: float,
    a: Array,
    y: float,
    b: Array,
    out: Array,
    offset: float = 0.0,
    weight: Array | None = None,
) -> None:
    """`out = (x a + y b + offset) weight`; `out` may be any of the others."""
    factors = float(x), float(y), float(offset)
    arrays = a.reshape(-1), b.reshape(-1), _flat_or_one(weight), out.reshape(-1)
    in_parallel(_combine, -(-out.size // LANES), out.size // 4, factors, *arrays)


def inner(a: Array, b: Array | None = None) -> Scalar:
    """The sum of `a b`, or of `a` alone."""
    return float(_by_blocks(_inner, a.size, 1, a.reshape(-1), _flat_or_one(b)).sum())


def largest(a: Array) -> Scalar:
    """The greatest absolute value."""
    return float(_by_blocks(_largest, a.size, LANES, a.reshape(-1), dtype=np.float32).max())


def pair_sums(
    a: Array, b: Array, weight: Array | None, floor: float = -np.inf, step: int = 1
) -> Array:
    """The weighted sums of 1, a, b, a², b² and a b, to be read with `backend.to_host`.

    Every `step`-th pair counts, if both of its values are above `floor`.
    """
    given = a.reshape(-1), b.reshape(-1), _flat_or_one(weight), float(floor), step
    return _by_blocks(_pair_sums, -(-a.size // step), 6, *given).sum(axis=0)


def _flat_or_one(array: Array | None) -> Array:
    return _ONE if array is None else array.reshape(-1)


def _by_blocks(
    function: Array, count: int, terms: int, *given: object, dtype: type = np.float64
) -> np.ndarray:
    results: np.ndarray = np.empty((-(-count // _BLOCK), terms), dtype)
    in_parallel(function, len(results), count // 4, *given, results)
    return results


@kernel
def _combine(
    first: int,
    last: int,
    factors: tuple[float, float, float],
    a: Array,
    b: Array,
    weight: Array,
    out: Array,
) -> None:
    x, y, offset = factors
    for i in range(first * LANES, last * LANES, LANES):
        value = x * load(a, (i,)) + y * load(b, (i,)) + offset
        store(out, (i,), value * (load(weight, (i,)) if weight.size > 1 else splat(weight[0])))


@kernel
def _inner(first: int, last: int, a: Array, b: Array, sums: Array) -> None:
    for block in range(first, last):
        start, count, summed = block * _BLOCK, min(_BLOCK, a.size - block * _BLOCK), splat(0)
        for k in range(0, count, LANES):
            other = load(b, (start + k,)) if b.size > 1 else splat(b[0])
            summed += load(a, (start + k,)) * other * (ramp(k) < count)
        sums[block, 0] = total(summed)


@kernel
def _largest(first: int, last: int, a: Array, tops: Array) -> None:
    for block in range(first, last):
        top = splat(0)
        for i in range(block * _BLOCK, min((block + 1) * _BLOCK, a.size), LANES):
            top = maximum(top, abs(load(a, (i,))))
        store(tops, (block, 0), top)


@kernel
def _pair_sums(
    first: int, last: int, a: Array, b: Array, weight: Array, floor: float, step: int, sums: Array
) -> None:
    """In double precision, since variances and differences come from their cancelling."""
    for block in range(first, last):
        n = sa = sb = saa = sbb = sab = 0.0
        for i in range(block * _BLOCK * step, min((block + 1) * _BLOCK * step, a.size), step):
            at = np.uint64(i)
            f, m = np.float64(a[at]), np.float64(b[at])
            w = (weight[at] if weight.size > 1 else weight[0]) * ((f > floor) & (m > floor))
            n, sa, sb = n + w, sa + w * f, sb + w * m
            saa, sbb, sab = saa + w * f * f, sbb + w * m * m, sab + w * f * m
        for k in range(6):
            sums[block, k] = (n, sa, sb, saa, sbb, sab)[k]
