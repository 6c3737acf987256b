"""The symmetric form of `flow`: both images are brought to a space halfway between them."""

from dataclasses import replace

import numpy as np

from gpureg.methods.deformation import Deformation
from gpureg.problem.levels import Level, LevelPair
from gpureg.problem.pyramid import ScaledImage
from gpureg.transforms.base import SpatialMap
from gpureg.transforms.chain import chain


class Halves:
    """Two fields from the middle, to the moving and to the fixed image (Avants 2008).

    Each has a level of its own in `levels`, whose fixed images are the other's warped ones.
    """

    def __init__(self, level: Level, deformations: list[Deformation]) -> None:
        self._deformations, there, back = deformations, [], []
        for pair in level.pairs:
            known = pair.weight(deformations[0].field)
            weight = None if known is None else known.copy()
            met = [
                ScaledImage(
                    level.backend,
                    level.grid,
                    level.backend.empty(level.grid.shape),
                    weight,
                    level.grid,
                )
                for _ in range(2)
            ]
            gain, offset = pair.line
            there.append(replace(pair, fixed=met[0]))
            back.append(
                LevelPair(
                    met[1],
                    pair.fixed,
                    np.eye(4),
                    pair.share,
                    pair.metric,
                    (1 / gain, -offset / gain),
                )
            )
        self.levels = [replace(level, pairs=tuple(pairs)) for pairs in (there, back)]

    def meet(self) -> None:
        """Show each half where the other has got to."""
        for own, other, deformation in zip(
            self.levels, self.levels[::-1], self._deformations, strict=True
        ):
            for source, target in zip(own.pairs, other.pairs, strict=True):
                source.warp(deformation.field, target.fixed.values)

    @property
    def map(self) -> SpatialMap:
        to_moving, to_fixed = (deformation.map for deformation in self._deformations)
        return chain(to_fixed.inverse(), to_moving)
