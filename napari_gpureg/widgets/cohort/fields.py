"""The Cohort dock's form: fields that give one argument each, and show the errors about it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from qtpy.QtWidgets import QCheckBox, QGridLayout, QLabel, QLineEdit, QWidget

from napari_gpureg.widgets.common import controls, dialogs
from napari_gpureg.widgets.common.message import Message
from napari_gpureg.widgets.common.number import NumberBox

_TABLES = "Tables (*.csv *.tsv *.txt)"


class TextBox(QLineEdit):
    def __init__(self, placeholder: str, help: str) -> None:
        super().__init__()
        self.setPlaceholderText(placeholder)
        controls.tip(self, help)

    def value(self) -> str | None:
        return self.text().strip() or None


class PathBox(QWidget):
    """A path to type or to browse for. `kinds` filters files; without it the path is a folder."""

    def __init__(self, placeholder: str, help: str, kinds: str | None = None) -> None:
        super().__init__()
        self._help, self._kinds, self.box = help, kinds, TextBox(placeholder, help)
        browse = controls.sign_button("…", "Browse", self._browse)
        controls.column(controls.row(self.box, browse, stretch=0), parent=self)

    def value(self) -> Path | None:
        # Windows puts quotes round a copied path.
        text = (self.box.value() or "").strip('"')
        return Path(text).expanduser() if text else None

    def _browse(self) -> None:
        if self._kinds is None:
            path = dialogs.folder(self, self._help)
        else:
            path = dialogs.file_to_open(self, self._help, self._kinds)
        if path is not None:
            self.box.setText(str(path))


@dataclass(eq=False)
class Field:
    label: str
    widget: Any
    value: Callable[[], Any]
    message: Message = field(default_factory=Message)

    def __post_init__(self) -> None:
        self.caption = QLabel(self.label)

    def set_shown(self, is_shown: bool) -> None:
        self.caption.setVisible(is_shown)
        self.widget.setVisible(is_shown)


def text(label: str, placeholder: str, help: str) -> Field:
    box = TextBox(placeholder, help)
    return Field(label, box, box.value)


def path(label: str, placeholder: str, help: str, kinds: str | None = None) -> Field:
    box = PathBox(placeholder, help, kinds)
    return Field(label, box, box.value)


def table(label: str, columns: str) -> Field:
    return path(label, f"CSV: {columns}", f"A table with the columns {columns}", _TABLES)


def one_of(label: str, options: Mapping[Any, str], help: str) -> Field:
    box = controls.choice(options, help, lambda value: None)
    return Field(label, box, box.currentData)


def number(label: str, usual: float, low: float, high: float, help: str, unit: str = "") -> Field:
    """Whole, if `usual` is an int."""
    box = NumberBox(low, high, unit, whole=isinstance(usual, int))
    box.setValue(usual)
    controls.tip(box, help)
    return Field(label, box, lambda: type(usual)(box.value()))


def switch(words: str, help: str) -> Field:
    box = QCheckBox(words)
    controls.tip(box, help)
    return Field("", box, box.isChecked)


def form_of(fields: Mapping[str, Field]) -> QGridLayout:
    """Not a form layout, which keeps the gaps of hidden rows."""
    layout = QGridLayout()
    layout.setVerticalSpacing(4)
    layout.setColumnStretch(1, 1)
    for index, each in enumerate(fields.values()):
        layout.addWidget(each.caption, 2 * index, 0)
        layout.addWidget(each.widget, 2 * index, 1)
        layout.addWidget(each.message, 2 * index + 1, 0, 1, 2)
    return layout
