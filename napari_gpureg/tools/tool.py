"""What every mouse tool has."""

from collections.abc import Iterable

import numpy as np
from qtpy.QtCore import QObject, Signal

from gpureg.geometry import Grid
from napari_gpureg.live.pointer import Mark, Pointer
from napari_gpureg.live.presenter import Presenter

_GRAB_PIXELS = 10


class Tool(QObject):
    """A `Mouse` that does nothing. It is asked only while there is a picture on show."""

    changed = Signal()
    """Its marks, or what its panel shows, are different."""

    def __init__(self, presenter: Presenter) -> None:
        super().__init__(presenter)
        self.presenter, self.display = presenter, presenter.display
        self.session, self.setup = presenter.session, presenter.session.setup

    @property
    def grid(self) -> Grid:
        """The fixed image's."""
        assert self.setup.start is not None
        return self.setup.start.grids.fixed

    def press(self, at: Pointer) -> bool:
        return False

    def drag(self, at: Pointer) -> None:
        pass

    def release(self, at: Pointer) -> None:
        pass

    def hover(self, at: Pointer) -> None:
        pass

    def put_down(self) -> None:
        pass

    def marks(self) -> Iterable[Mark]:
        return ()

    def grabbed(self, points: np.ndarray, at: Pointer) -> int | None:
        """Which of some points in fixed space is under the mouse, on its slice."""
        gaps = points - at.point
        depths = gaps @ at.normal
        distances = np.linalg.norm(gaps - np.outer(depths, at.normal), axis=1)
        reach = _GRAB_PIXELS * at.pixel
        thickness = np.abs(at.normal @ self.grid.affine[:3, :3]).max()
        near = np.flatnonzero((distances <= reach) & (np.abs(depths) <= max(thickness / 2, reach)))
        return int(near[distances[near].argmin()]) if near.size else None
