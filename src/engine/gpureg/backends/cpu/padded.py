"""Scratch rows with a margin at each end, so that a stencil reads them with no checks at all.

`load` tests every run of lanes against the edges, which doubles the cost of a wide stencil. Here
the edge is repeated once for a row, and `peek` may then look up to `LANES` past either end.
"""

from typing import Any

from gpureg.backends.arrays import Array
from gpureg.backends.cpu.jit import inline
from gpureg.backends.cpu.lanes import LANES, load_unchecked, splat, store_unchecked


def padded(*shape: int) -> tuple[int, ...]:
    """The shape of scratch that holds an array of `shape`."""
    return *shape[:-1], (-(-shape[-1] // LANES) + 2) * LANES


@inline
def peek(rows: Array, row: tuple[int, ...], x: int) -> Any:
    return load_unchecked(rows, (*row, x + LANES))


@inline
def poke(rows: Array, row: tuple[int, ...], x: int, lanes: Any) -> None:
    store_unchecked(rows, (*row, x + LANES), lanes)


@inline
def repeat_edges(rows: Array, row: tuple[int, ...], width: int) -> None:
    poke(rows, row, -LANES, splat(rows[(*row, LANES)]))
    poke(rows, row, width, splat(rows[(*row, LANES + width - 1)]))


@inline
def clamp(index: int, length: int) -> int:
    return min(max(index, 0), length - 1)
