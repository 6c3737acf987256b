"""How far each vertex of the moving shapes is from the fixed ones, as colours with a legend."""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np
from napari.utils import Colormap

from gpureg.geometry import Shape
from gpureg.geometry.clouds import tree_of
from gpureg.geometry.nearest import Projector
from gpureg.quality.pictures.comparisons import ColourScale, round_length

# Shading darkens a surface, so even the colour of no distance is a light one.
_COLOURS = (60, 130, 235), (70, 205, 190), (245, 230, 90), (250, 140, 40), (225, 35, 50)
COLOURMAP = Colormap(np.array(_COLOURS) / 255, name="gpureg distance")

_LONGEST = 0.02  # of the fixed shapes' size
_MOST_MEASURED = 100_000  # vertices

_projectors: WeakKeyDictionary[Shape, Projector] = WeakKeyDictionary()
_measured: WeakKeyDictionary[Shape, tuple[Projector, np.ndarray]] = WeakKeyDictionary()


@dataclass(frozen=True)
class Distances:
    """`by_shape` has the mm of each moving shape's vertices. The colours end at `longest`.

    That depends on the fixed shapes alone, so a colour means the same throughout a run.
    """

    by_shape: list[np.ndarray]
    longest: float

    @classmethod
    def between(cls, fixed: list[Shape], moving: list[Shape]) -> "Distances | None":
        """`None` unless the shapes pair up."""
        if not fixed or len(fixed) != len(moving):
            return None
        size = max(np.ptp(shape.vertices, axis=0).max() for shape in fixed)
        return cls([*map(_distances, fixed, moving)], round_length(_LONGEST * size))

    @property
    def legend(self) -> ColourScale:
        ticks = "0", f"{self.longest / 2:g}", f"≥ {self.longest:g}"
        return ColourScale("Distance to the fixed shape in mm", _COLOURS, ticks)


def _distances(fixed: Shape, moving: Shape) -> np.ndarray:
    if (projector := _projectors.get(fixed)) is None:
        projector = _projectors[fixed] = Projector(fixed)
    if moving not in _measured or _measured[moving][0] is not projector:
        some = moving.vertices[:: len(moving.vertices) // _MOST_MEASURED + 1]
        distances = projector.distances(some).astype(np.float32)
        if len(some) < len(moving.vertices):
            distances = distances[tree_of(some).query(moving.vertices)[1]]
        _measured[moving] = projector, distances
    return _measured[moving][1]
