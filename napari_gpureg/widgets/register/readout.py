"""The displacement under the mouse."""

import numpy as np
from napari.components import ViewerModel
from superqt import QElidingLabel

from napari_gpureg.layers.planes import AXIS_ENDS
from napari_gpureg.live.display import Display
from napari_gpureg.live.frames import CANVAS
from napari_gpureg.widgets.common import controls

_NOTHING = "Displacement under the mouse: –"


class Readout(QElidingLabel):
    """Reads the frame that is on screen, so it costs one plane of shifts a frame at most."""

    def __init__(self, viewer: ViewerModel, display: Display) -> None:
        super().__init__(_NOTHING)
        self._viewer, self._display = viewer, display
        self._picture, self._point = CANVAS, np.full(3, np.nan)
        controls.subdued(self)
        controls.tip(self, "From the fixed point under the mouse to its match in the moving image")
        viewer.cursor.events.position.connect(self._follow_cursor)
        display.drawn.connect(self._show)

    def point_at(self, picture: str, point: np.ndarray) -> None:
        self._picture, self._point = picture, point
        self._show()

    def _follow_cursor(self) -> None:
        self.point_at(CANVAS, np.array((0.0, *self._viewer.cursor.position)[-3:]))

    def _show(self) -> None:
        frame, words = self._display.frame, _NOTHING
        if frame is not None and (picture := frame.pictures.get(self._picture)) is not None:
            extent, plane = frame.extent, picture.sketch.plane
            pixel = np.round(plane.to_voxels(extent.space.ras(self._point))[1:])
            if ((pixel >= 0) & (pixel < plane.shape[1:])).all():
                row, column = pixel.astype(int)
                shift = picture.sketch.shifts[:, row, column] * extent.in_units(1)
                words = f"Displacement {np.linalg.norm(shift):.1f} {extent.unit_name}"
                if extent.is_oriented:
                    ends = zip(AXIS_ENDS, shift.tolist(), strict=True)
                    words += f" ({', '.join(f'{e[v >= 0]} {abs(v):.1f}' for e, v in ends)})"
        if words != self.text():
            self.setText(words)
