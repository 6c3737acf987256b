"""The one camera of all panes: where they look, and how closely."""

import numpy as np
from qtpy.QtCore import QObject, Signal

from napari_gpureg.layers.planes import Box, Extent, shown_axes

_FILLED_SHARE = 0.88
_LEAST_MAGNIFICATION, _MOST_PIXELS_A_VOXEL = 0.05, 120


class Viewport(QObject):
    """`centre` is in napari's world. The zoom follows the panes' size, so the view stays whole."""

    changed = Signal()

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self.centre = np.zeros(3)
        self._room, self._framed = np.array([400.0, 400.0]), np.ones(2)
        self._magnification, self._voxel = 1.0, 1.0

    @property
    def zoom(self) -> float:
        """Pixels to the millimetre."""
        return self._magnification * _FILLED_SHARE * float((self._room / self._framed).min())

    def frame(self, extent: Extent, low: np.ndarray, high: np.ndarray) -> None:
        """Show this part of the world whole in every plane."""
        self._framed = (high - low)[[shown_axes(axis) for axis in extent.axes]].max(axis=0)
        self._magnification, self._voxel = 1.0, float(extent.grid.spacing.min())
        self.look_at((low + high) / 2)

    def resize(self, height: int, width: int) -> None:
        """Say how large a pane is."""
        if min(height, width) > 0 and (height, width) != tuple(self._room):
            self._room = np.array([height, width], float)
            self.changed.emit()

    def look_at(self, centre: np.ndarray, zoom: float | None = None) -> None:
        if zoom is not None:
            self._magnification *= zoom / self.zoom
        self.centre = np.array(centre, float)
        self.changed.emit()

    def zoom_about(self, point: np.ndarray, factor: float) -> None:
        """`point` stays where it is on the screen."""
        closest = max(_MOST_PIXELS_A_VOXEL / self._voxel / self.zoom, 1)
        factor = float(np.clip(factor, min(_LEAST_MAGNIFICATION / self._magnification, 1), closest))
        self.look_at(point + (self.centre - point) / factor, self.zoom * factor)

    def reveal(self, point: np.ndarray, axes: list[int]) -> None:
        """Centre a point, if along these axes it is out of view or nearly so."""
        if np.abs(point - self.centre)[axes].max() > 0.45 * self._room.min() / self.zoom:
            self.look_at(point)

    def box(self, axis: int, height: float, width: float) -> Box:
        """What a view of this many pixels shows of the plane that cuts `axis`."""
        size = np.array([height, width]) / self.zoom
        return Box.of(self.centre[shown_axes(axis)] - size / 2, size)
