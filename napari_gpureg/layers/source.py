"""The engine object that a layer was made from, kept in the layer's metadata."""

from __future__ import annotations

import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpureg.geometry import Shape, Volume
from napari_gpureg.layers.space import Space

KEY = "gpureg"
_SAMPLES_A_SIDE = 32


@dataclass(frozen=True, eq=False)
class Source:
    """`placed` takes the layer's indices to napari's world as it was made; `path` is its file."""

    item: Volume | Shape
    space: Space
    placed: np.ndarray
    fingerprint: tuple[object, ...] = ()
    path: str = ""
    is_oriented: bool = True
    """False for a picture, whose file does not say where left is."""

    def __deepcopy__(self, memo: dict[int, Any]) -> Source:
        return self


def source_of(layer: Any) -> Source | None:
    source = layer.metadata.get(KEY)
    return source if isinstance(source, Source) else None


def fingerprint(data: Any, *, editable: bool) -> tuple[object, ...]:
    """Tells whether a layer still holds what it was given. Labels are checked in every voxel."""
    if not isinstance(data, np.ndarray):
        return ()
    thinned = tuple(slice(None, None, max(n // _SAMPLES_A_SIDE, 1)) for n in data.shape)
    return data.shape, zlib.crc32(np.ascontiguousarray(data if editable else data[thinned]).data)
