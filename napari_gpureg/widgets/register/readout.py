"""The displacement under the mouse."""

import numpy as np
from napari.components import ViewerModel
from superqt import QElidingLabel

from napari_gpureg.layers.planes import AXIS_ENDS, shown_axes
from napari_gpureg.live.canvas import CANVAS
from napari_gpureg.live.display import Display
from napari_gpureg.widgets.common import controls

_NOTHING = "Displacement under the mouse: –"


class Readout(QElidingLabel):
    """Reads the frame that is on screen, so moving the mouse computes nothing."""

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
            axes, extent = shown_axes(picture.axis), frame.extent
            shares = ((self._point - extent.corner) / extent.grid.extent)[axes]
            if ((shares >= 0) & (shares < 1)).all():
                row, column = (shares * picture.shifts.shape[1:]).astype(int)
                shift = picture.shifts[:, row, column]
                words = f"Displacement {np.linalg.norm(shift):.1f} mm"
                if extent.is_oriented:
                    ends = zip(AXIS_ENDS, shift.tolist(), strict=True)
                    words += f" ({', '.join(f'{e[v >= 0]} {abs(v):.1f}' for e, v in ends)})"
        if words != self.text():
            self.setText(words)
