"""Maps applied one after another."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from gpureg.backends import Array, Backend
from gpureg.errors import InputError
from gpureg.geometry import Grid
from gpureg.transforms.affine import Affine
from gpureg.transforms.base import Record, SpatialMap


class Chain(SpatialMap):
    """A point passes through `pieces` from first to last. Build one with `chain`."""

    kind = "chain"

    def __init__(self, pieces: Iterable[SpatialMap]) -> None:
        self.pieces = list(pieces)
        if not self.pieces or not all(isinstance(piece, SpatialMap) for piece in self.pieces):
            raise InputError("a chain needs one transform or more")

    def move(self, points: Array, backend: Backend) -> None:
        for piece in self.pieces:
            piece.move(points, backend)

    def positions(self, grid: Grid, backend: Backend) -> Array:
        positions = self.pieces[0].positions(grid, backend)
        for piece in self.pieces[1:]:
            piece.move(positions.reshape(3, -1), backend)
        return positions

    def map_points(self, points: np.ndarray) -> np.ndarray:
        for piece in self.pieces:
            points = piece.map_points(points)
        return points

    def on(self, backend: Backend) -> Chain:
        return Chain(piece.on(backend) for piece in self.pieces)

    def snapshot(self, rough: bool = False) -> Chain:
        return Chain(piece.snapshot(rough) for piece in self.pieces)

    def inverse(self) -> Chain:
        return Chain(piece.inverse() for piece in reversed(self.pieces))

    def to_record(self) -> Record:
        return {"pieces": self.pieces}


def chain(*maps: SpatialMap) -> SpatialMap:
    """The first map, then the second, and so on, with neighbouring matrices multiplied."""
    pieces: list[SpatialMap] = []
    for piece in (piece for spatial_map in maps for piece in pieces_of(spatial_map)):
        if pieces and isinstance(piece, Affine) and isinstance(last := pieces[-1], Affine):
            pieces[-1] = Affine(piece.matrix @ last.matrix)
        else:
            pieces.append(piece)
    return Chain(pieces) if len(pieces) > 1 else pieces[0]


def pieces_of(spatial_map: SpatialMap) -> list[SpatialMap]:
    if not isinstance(spatial_map, Chain):
        return [spatial_map]
    return [piece for part in spatial_map.pieces for piece in pieces_of(part)]
