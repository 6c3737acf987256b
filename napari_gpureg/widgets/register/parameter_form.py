"""A method's parameters as controls, made from their declarations alone."""

from collections.abc import Callable, Sequence
from typing import Any

from qtpy.QtCore import Signal
from qtpy.QtWidgets import QCheckBox, QComboBox, QLabel, QLineEdit, QWidget

from gpureg.methods.method import Decision
from gpureg.methods.settings import Parameter, Settings
from gpureg.run.progress import brief_text
from napari_gpureg.live.curves import value_text
from napari_gpureg.widgets.common import controls
from napari_gpureg.widgets.common.message import Message
from napari_gpureg.widgets.common.number import NumberSlider

LIVE_MARK = '<span style="color: #2fa866;">●</span>'


class ParameterRow(QWidget):
    edited = Signal(object)

    def __init__(self, declared: Parameter) -> None:
        super().__init__()
        self.declared, self.message, self.decided = declared, Message(), Message()
        words = declared.name.replace("_", " ").capitalize()
        self.label = QLabel(f"{words} {LIVE_MARK}" if declared.live else words)
        self.editor = self._make_editor()
        self.reset = controls.sign_button(
            "↺",
            f"Reset to {value_text(declared.default)}",
            lambda: self.edited.emit(declared.default),
        )
        when = " It may be changed during a run." if declared.live else ""
        for part in self.label, self.editor:
            controls.tip(part, f"{declared.help} It takes {declared.allowed}.{when}")
        parts = [self.label, self.editor, self.reset]
        if declared.per_level:
            parts.insert(2, QLabel(f"{declared.unit} per level".strip()))
        controls.column(controls.row(*parts, stretch=1), self.message, self.decided, parent=self)

    def show_value(self, value: Any) -> None:
        self.reset.setEnabled(value != self.declared.default)
        with controls.silent(self.editor):
            match self.editor:
                case NumberSlider():
                    self.editor.show_value(value)
                case QCheckBox():
                    self.editor.setChecked(value)
                case QComboBox():
                    controls.show_choice(self.editor, value)
                case QLineEdit() if not self.editor.isModified():
                    self._show_text(self.editor, value_text(value).replace(" ", ""))

    @staticmethod
    def _show_text(line: QLineEdit, text: str) -> None:
        if text != line.text():
            line.setText(text)
            line.setCursorPosition(0)  # or a narrow box would hide the first digits

    def _make_editor(self) -> QWidget:
        declared = self.declared
        if declared.choices:
            return controls.choice({name: name for name in declared.choices}, "", self.edited.emit)
        if declared.type is bool:
            box = QCheckBox()
            box.toggled.connect(lambda is_on: self.edited.emit(is_on))
            return box
        if declared.per_level or declared.low is None or declared.high is None:
            line = QLineEdit()
            line.editingFinished.connect(lambda: self._take_text(line))
            return line
        number = NumberSlider(
            declared.low, declared.high, declared.default, declared.unit, declared.type is int
        )
        number.edited.connect(self.edited)
        return number

    def _take_text(self, line: QLineEdit) -> None:
        if line.isModified():
            line.setModified(False)
            self.edited.emit(line.text().replace("×", "x"))


class ParameterForm(QWidget):
    edited = Signal(str, object)

    def __init__(self, settings: type[Settings]) -> None:
        super().__init__()
        self.settings = settings
        self.rows = {name: ParameterRow(each) for name, each in settings.parameters().items()}
        usual = [row for row in self.rows.values() if not row.declared.advanced]
        rare = [row for row in self.rows.values() if row.declared.advanced]
        self.decided = Message()
        self._decisions: Sequence[Decision] = ()
        layout = controls.column(*usual, self.decided, parent=self)
        if rare:
            layout.addWidget(controls.Section("Rarely needed", *rare))
        for name, row in self.rows.items():
            row.edited.connect(lambda value, name=name: self.edited.emit(name, value))

    def show_values(self, settings: Settings, may_change: Callable[[str], bool]) -> None:
        for name, row in self.rows.items():
            row.show_value(getattr(settings, name))
            row.setEnabled(may_change(name))

    def show_decisions(self, decisions: Sequence[Decision]) -> None:
        """Each value stands under its parameter. What has no row in view stands below them."""
        if decisions == self._decisions:
            return
        self._decisions = decisions
        for name, row in self.rows.items():
            row.decided.show_note(_in_words([d for d in decisions if name in d.values], [name]))
        in_view = {name for name, row in self.rows.items() if not row.declared.advanced}
        others = [d for d in decisions if not d.values or d.values.keys() - in_view]
        names = list(dict.fromkeys(n for d in others for n in d.values if n not in in_view))
        self.decided.show_note(_in_words(others, names))

    def showEvent(self, event: Any) -> None:
        """Labels have their real width only once the theme has styled them."""
        for advanced in False, True:
            labels = [row.label for row in self.rows.values() if row.declared.advanced == advanced]
            width = max((label.sizeHint().width() for label in labels), default=0)
            for label in labels:
                label.setMinimumWidth(width)


def _in_words(decisions: Sequence[Decision], names: Sequence[str]) -> str:
    """A line for each reason, with the values that these parameters had because of it."""
    lines = []
    for reason in dict.fromkeys(decision.reason for decision in decisions):
        uses = []
        for name in names:
            levels: dict[str, list[int | None]] = {}
            for decision in decisions:
                if decision.reason == reason and name in decision.values:
                    levels.setdefault(brief_text(decision.values[name]), []).append(decision.level)
            values = ", ".join(value + _on_levels(each) for value, each in levels.items())
            uses += [f"{name.replace('_', ' ')} {values}"] * bool(values)
        lines.append(f"Used {'; '.join(uses)}. {reason}" if uses else reason)
    return "\n".join(lines)


def _on_levels(levels: Sequence[int | None]) -> str:
    numbers = [str(level + 1) for level in levels if level is not None]
    if len(numbers) < len(levels):
        return ""
    if len(numbers) == 1:
        return f" on level {numbers[0]}"
    return f" on levels {', '.join(numbers[:-1])} and {numbers[-1]}"
