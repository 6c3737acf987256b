"""The tools of one dock, of which one at a time has the mouse."""

from napari.components import ViewerModel
from qtpy.QtCore import QObject, Signal

from napari_gpureg.live.mending import Mender
from napari_gpureg.live.pointer import Pointer
from napari_gpureg.live.presenter import Presenter
from napari_gpureg.tools.align import AlignTool
from napari_gpureg.tools.history import History
from napari_gpureg.tools.landmarks import LandmarkTool
from napari_gpureg.tools.pairs import Pairs
from napari_gpureg.tools.pins import PinTool
from napari_gpureg.tools.regions import RegionTool
from napari_gpureg.tools.tool import Tool


class Toolbox(QObject):
    """The display's `Mouse` while a tool is in hand."""

    changed = Signal()

    def __init__(self, viewer: ViewerModel, presenter: Presenter) -> None:
        super().__init__(presenter)
        self.presenter, self._display = presenter, presenter.display
        self.pairs, self.mender = Pairs(viewer, presenter), Mender(presenter)
        self.history = History(presenter, self.pairs, self.mender)
        self.align, self.landmarks = AlignTool(presenter), LandmarkTool(presenter, self.pairs)
        self.pins, self.regions = (
            PinTool(presenter, self.mender),
            RegionTool(presenter),
        )
        self.tool: Tool | None = None
        for tool in self.align, self.landmarks, self.pins, self.regions:
            tool.changed.connect(self._show_marks)
        self._display.drawn.connect(self._show_marks)

    def take(self, tool: Tool | None) -> None:
        """Landmarks are placed with the fixed image beside the warped one."""
        if tool is self.tool:
            return
        if self.tool is not None:
            self.tool.put_down()
        was_placing, self.tool = self.tool is self.landmarks, tool
        self._display.mouse = self if tool else None
        if was_placing or tool is self.landmarks:
            self._display.restyle(side_by_side=tool is self.landmarks)
        self._show_marks()
        self.changed.emit()

    def press(self, at: Pointer) -> bool:
        """Shift and Ctrl leave the mouse to the pane, except where they turn and scale."""
        tool = self._ready()
        if tool is None or (tool is not self.align and (at.shift or at.control)):
            return False
        self.history.note()
        self.history.is_in_gesture = tool.press(at)
        return self.history.is_in_gesture

    def drag(self, at: Pointer) -> None:
        if tool := self._ready():
            tool.drag(at)

    def release(self, at: Pointer) -> None:
        self.history.is_in_gesture = False
        if tool := self._ready():
            tool.release(at)
        self.history.note()

    def hover(self, at: Pointer) -> None:
        if tool := self._ready():
            tool.hover(at)

    def close(self) -> None:
        self.align.close()

    def _ready(self) -> Tool | None:
        return self.tool if self._display.frame and self.presenter.session.setup.start else None

    def _show_marks(self) -> None:
        """Pins and regions belong together, so each tool shows the other's too."""
        tool = self._ready()
        tools = [self.regions, self.pins] if tool in (self.regions, self.pins) else [tool]
        marks = tuple(mark for each in tools if each for mark in each.marks())
        if marks or self._display.marks:
            self._display.set_marks(marks)
