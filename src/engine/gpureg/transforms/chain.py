"""Maps applied one after another."""

from __future__ import annotations

from collections.abc import Iterable
from functools import reduce

import numpy as np
from numpy.typing import ArrayLike

from gpureg.backends import CPU, Array, Backend
from gpureg.errors import InputError
from gpureg.geometry import Grid
from gpureg.geometry.affines import apply_affine, compose_affine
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
        for piece in self._near_the_origin():
            piece.move(points, backend)

    def positions(self, grid: Grid, backend: Backend) -> Array:
        first, *others = self._near_the_origin()
        positions = first.positions(grid, backend)
        for piece in others:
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

    def between(self, source: np.ndarray, target: np.ndarray) -> SpatialMap:
        return recentred(self, source, target)

    def affine_part(self) -> np.ndarray:
        return reduce(np.matmul, (piece.affine_part() for piece in reversed(self.pieces)))

    def inverse(self) -> Chain:
        return Chain(piece.inverse() for piece in reversed(self.pieces))

    def to_record(self) -> Record:
        return {"pieces": self.pieces}

    def _near_the_origin(self) -> list[SpatialMap]:
        """The pieces, with each space between two matrices counted from where the origin lands.

        Such a space may be far from the origin even when both ends of the chain are near it.
        """
        pieces = pieces_of(self)
        matrices = _with_a_matrix(pieces)
        if len(matrices) < 2:
            return pieces
        source = np.zeros(3)
        for index in range(matrices[0], matrices[-1] + 1):
            piece, is_last = pieces[index], index == matrices[-1]
            target = np.zeros(3) if is_last else apply_affine(piece.affine_part(), source)
            pieces[index], source = piece.between(source, target), target
        return pieces


class _ChangeOfOrigin(Affine):
    """The translation that `recentred` adds to a map with no matrix, and can take away again."""


def chain(*maps: SpatialMap) -> SpatialMap:
    """The first map, then the second, and so on, with neighbouring matrices multiplied."""
    pieces: list[SpatialMap] = []
    for piece in (piece for spatial_map in maps for piece in pieces_of(spatial_map)):
        if pieces and isinstance(piece, Affine) and isinstance(last := pieces[-1], Affine):
            pieces[-1] = Affine(piece.matrix @ last.matrix)
        else:
            pieces.append(piece)
    return Chain(pieces) if len(pieces) > 1 else pieces[0]


def recentred(spatial_map: SpatialMap, source: ArrayLike, target: ArrayLike) -> SpatialMap:
    """The map `x -> spatial_map(x + source) - target`, exact in float64 and sharing its arrays.

    It has the same pieces, and one more translation if none of them holds a matrix. Recentring by
    `(-source, -target)` gives the original pieces back.
    """
    source, target = np.asarray(source, float), np.asarray(target, float)
    pieces = pieces_of(spatial_map)
    if isinstance(pieces[-1], _ChangeOfOrigin) or not _with_a_matrix(pieces):
        gap = source - target
        if isinstance(pieces[-1], _ChangeOfOrigin):
            gap = gap + pieces.pop().affine_part()[:3, 3]
        pieces = [piece.between(source, source) for piece in pieces]
        if gap.any() or not pieces:
            pieces.append(_ChangeOfOrigin(compose_affine(offset=gap)))
    else:
        last = _with_a_matrix(pieces)[-1]
        pieces = [
            piece.between(source if index <= last else target, source if index < last else target)
            for index, piece in enumerate(pieces)
        ]
    return Chain(pieces) if len(pieces) > 1 else pieces[0]


def centred_on(spatial_map: SpatialMap, grid: Grid) -> tuple[SpatialMap, Grid, np.ndarray]:
    """The map and the grid, counted from the grid's centre, and the origin of the map's far end."""
    source = grid.centre
    target = apply_affine(spatial_map.affine_part(), source)
    return recentred(spatial_map, source, target), grid.relative_to(source), target


def local_positions(
    spatial_map: SpatialMap, grid: Grid, backend: Backend = CPU
) -> tuple[Array, np.ndarray]:
    """Where each voxel goes, (3, *grid.shape), counted from a point among them; and that point."""
    spatial_map, grid, origin = centred_on(spatial_map, grid)
    return spatial_map.positions(grid, backend), origin


def _with_a_matrix(pieces: list[SpatialMap]) -> list[int]:
    return [index for index, piece in enumerate(pieces) if not piece.is_displacement]


def pieces_of(spatial_map: SpatialMap) -> list[SpatialMap]:
    if not isinstance(spatial_map, Chain):
        return [spatial_map]
    return [piece for part in spatial_map.pieces for piece in pieces_of(part)]
