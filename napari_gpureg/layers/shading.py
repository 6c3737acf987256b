"""How napari draws an image layer, as plain values that any thread may use."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from napari.layers import Image, Layer

EVENTS = ("contrast_limits", "gamma", "colormap", "opacity")
_LEVELS = np.linspace(0, 1, 256)


@dataclass(frozen=True, eq=False)
class Shading:
    """`limits` of `None` are found from the image. `table` is (3, 256), or `None` for grey."""

    limits: tuple[float, float] | None = None
    gamma: float = 1.0
    table: np.ndarray | None = None
    opacity: float = 1.0

    @classmethod
    def of(cls, layer: Layer | None) -> Shading:
        if not isinstance(layer, Image):
            return cls()
        table = layer.colormap.map(_LEVELS)[:, :3].T.astype(np.float32)
        is_plain = layer.rgb or np.allclose(table, _LEVELS, atol=0.01)
        low, high = map(float, layer.contrast_limits)
        return cls((low, high), layer.gamma, None if is_plain else table, layer.opacity)

    def bent(self, values: np.ndarray) -> np.ndarray:
        return values if self.gamma == 1 else values ** np.float32(self.gamma)

    def coloured(self, values: np.ndarray) -> np.ndarray:
        """Values from 0 to 1 as a (3, rows, columns) picture, before opacity."""
        if self.table is None:
            return np.stack([values] * 3)
        return self.table[:, (255 * values + 0.5).astype(np.uint8)]
