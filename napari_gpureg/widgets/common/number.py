"""A number as a slider beside a box to type it in."""

import math

from qtpy.QtCore import QLocale, QSize, Qt, Signal
from qtpy.QtWidgets import QAbstractSpinBox, QDoubleSpinBox, QSizePolicy, QSlider, QWidget

from napari_gpureg.widgets.common.controls import row, silent, without_wheel

_TICKS = 200
_USUAL_PLACE = 0.35


class NumberBox(QDoubleSpinBox):
    """Shows no more digits than its value has."""

    def __init__(self, low: float, high: float, unit: str = "", whole: bool = False) -> None:
        super().__init__()
        self.setLocale(QLocale.c())
        self.setDecimals(0 if whole else 10)
        self.setRange(low, high)
        self.setSuffix(f" {unit}" if unit else "")
        self.setKeyboardTracking(False)
        self.setButtonSymbols(QAbstractSpinBox.ButtonSymbols.NoButtons)
        self.setStepType(QAbstractSpinBox.StepType.AdaptiveDecimalStepType)
        self.setAlignment(Qt.AlignmentFlag.AlignRight)
        self.setStyleSheet("QAbstractSpinBox { padding: 1px 4px; }")
        self.setSizePolicy(QSizePolicy.Policy.Fixed, QSizePolicy.Policy.Fixed)
        without_wheel(self)

    def sizeHint(self) -> QSize:
        width = self.fontMetrics().horizontalAdvance("0.125 voxels") + 12
        return QSize(width, super().sizeHint().height())

    def minimumSizeHint(self) -> QSize:
        return self.sizeHint()

    def textFromValue(self, value: float) -> str:
        return f"{value:.10f}".rstrip("0").rstrip(".")


class NumberSlider(QWidget):
    """Where `usual` lies near the low end of a long range, the slider gives that end more room."""

    edited = Signal(object)

    def __init__(
        self, low: float, high: float, usual: float, unit: str = "", whole: bool = False
    ) -> None:
        super().__init__()
        self._low, self._span, self._whole = low, high - low, whole
        share = (usual - low) / self._span if usual > low else _USUAL_PLACE**2
        self._power = max(math.log(share) / math.log(_USUAL_PLACE), 1.0)
        self.slider = without_wheel(QSlider(Qt.Orientation.Horizontal))
        self.slider.setRange(0, _TICKS)
        self.box = NumberBox(low, high, unit, whole)
        self.slider.valueChanged.connect(self._slide)
        self.box.valueChanged.connect(self._take)
        self.setLayout(row(self.slider, self.box, stretch=0))

    def show_value(self, value: float) -> None:
        with silent(self.box):
            self.box.setValue(value)
        if value != self._value_at(self.slider.value()):
            share = min(max((value - self._low) / self._span, 0), 1) ** (1 / self._power)
            with silent(self.slider):
                self.slider.setValue(round(_TICKS * share))

    def _value_at(self, tick: int) -> float:
        value = float(f"{self._low + self._span * (tick / _TICKS) ** self._power:.3g}")
        return round(value) if self._whole else value

    def _slide(self, tick: int) -> None:
        self.box.setValue(self._value_at(tick))

    def _take(self, value: float) -> None:
        self.show_value(value)
        self.edited.emit(round(value) if self._whole else value)
