"""The two images on one slice, each as its layer is shaded, and the ways to compare them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpureg.quality.pictures import comparisons
from gpureg.quality.pictures.comparisons import Greyscale
from napari_gpureg.layers.look import Look
from napari_gpureg.layers.shading import Shading

_FEWEST_SQUARES, _MOST_SQUARES = 2, 32
_GREEN, _MAGENTA = np.array([(0, 1, 0), (1, 0, 1)], np.float32).reshape(2, 3, 1, 1)


@dataclass(frozen=True, eq=False)
class Slice:
    """An image at `positions`, which are counted from `origin`. `gain` multiplies its values."""

    image: Greyscale
    shading: Shading
    positions: np.ndarray
    origin: np.ndarray
    gain: np.ndarray | None = None

    @cached_property
    def values(self) -> np.ndarray:
        return self._shaded(self.image.at(self.positions, self.origin, self.shading.limits))

    @property
    def grey(self) -> np.ndarray:
        return self.values * self.shading.opacity

    @cached_property
    def colours(self) -> np.ndarray:
        if self.image.is_colour:
            own = self.image.colours_at(self.positions, self.origin, self.shading.limits)
            return self._shaded(own) * self.shading.opacity
        return self.shading.coloured(self.values) * self.shading.opacity

    def _shaded(self, values: np.ndarray) -> np.ndarray:
        return self.shading.bent(values if self.gain is None else np.clip(values * self.gain, 0, 1))


def compared(fixed: Slice, warped: Slice, look: Look) -> np.ndarray:
    """(3, rows, columns) from 0 to 1."""
    match look.comparison:
        case "fixed":
            return fixed.colours
        case "warped" | "moving":
            return warped.colours
        case "blend" if fixed.image.is_colour or warped.image.is_colour:
            total = max(fixed.shading.opacity + warped.shading.opacity, 1)
            return (fixed.colours + warped.colours) / total
        case "blend" if fixed.shading.table is not None or warped.shading.table is not None:
            return np.minimum(_own_or(fixed, _GREEN) + _own_or(warped, _MAGENTA), 1)
        case "blend" | "tinted":
            even = warped.image.like(fixed.image, warped.values) * warped.shading.opacity
            return comparisons.blend(fixed.grey, even)
        case "checkerboard":
            squares = _MOST_SQUARES * (_FEWEST_SQUARES / _MOST_SQUARES) ** look.amount
            return comparisons.checkerboard(fixed.colours, warped.colours, round(squares))
        case "swipe":
            return comparisons.swipe(fixed.colours, warped.colours, look.amount)
        case "edges":
            return comparisons.edges(fixed.colours, warped.values)
    return comparisons.difference(fixed.values, warped.values)


def _own_or(image: Slice, tint: np.ndarray) -> np.ndarray:
    return image.grey * tint if image.shading.table is None else image.colours
