"""The stages in their order, with buttons to add, remove and reorder them."""

from collections.abc import Sequence

from qtpy.QtCore import Signal
from qtpy.QtWidgets import QTabBar, QWidget

from gpureg.run.preset import Stage
from napari_gpureg.widgets.common import controls


class StageBar(QWidget):
    rearranged = Signal(list, int)
    """The new stages, and which of them to show."""
    picked = Signal()

    def __init__(self) -> None:
        super().__init__()
        self._stages: list[Stage] = []
        self.tabs = QTabBar()
        self.tabs.setExpanding(False)
        self.tabs.setDrawBase(False)
        self.tabs.currentChanged.connect(lambda: self.picked.emit())
        self.earlier = controls.sign_button("←", "Run this stage earlier", lambda: self._move(-1))
        self.later = controls.sign_button("→", "Run this stage later", lambda: self._move(1))
        self.remove = controls.sign_button("−", "Remove this stage", self._remove)
        self.add = controls.sign_button("+", "Add a stage after this one", self._add)
        buttons = self.earlier, self.later, self.remove, self.add
        self.setLayout(controls.row(self.tabs, *buttons, stretch=0))

    @property
    def current(self) -> int:
        return max(self.tabs.currentIndex(), 0)

    def show_stages(self, stages: Sequence[Stage], current: int, editable: bool) -> None:
        self._stages = list(stages)
        with controls.silent(self.tabs):
            while self.tabs.count() > len(stages):
                self.tabs.removeTab(self.tabs.count() - 1)
            while self.tabs.count() < len(stages):
                self.tabs.addTab("")
            for index, stage in enumerate(stages):
                self.tabs.setTabText(index, f"{index + 1}. {stage.method}")
            self.tabs.setCurrentIndex(min(current, len(stages) - 1))
        self.earlier.setEnabled(editable and self.current > 0)
        self.later.setEnabled(editable and self.current < len(stages) - 1)
        self.remove.setEnabled(editable and len(stages) > 1)
        self.add.setEnabled(editable)

    def _move(self, by: int) -> None:
        stages = self._stages.copy()
        stages.insert(self.current + by, stages.pop(self.current))
        self.rearranged.emit(stages, self.current + by)

    def _remove(self) -> None:
        stages = self._stages.copy()
        del stages[self.current]
        self.rearranged.emit(stages, self.current)

    def _add(self) -> None:
        stages = self._stages.copy()
        stages.insert(self.current + 1, Stage.create("flow"))
        self.rearranged.emit(stages, self.current + 1)
