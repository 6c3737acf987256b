"""Small building blocks that give the docks one look."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from html import escape
from typing import Any

from qtpy.QtCore import QEvent, QObject, Qt
from qtpy.QtGui import QKeySequence
from qtpy.QtWidgets import (
    QAbstractButton,
    QComboBox,
    QFormLayout,
    QFrame,
    QGraphicsOpacityEffect,
    QHBoxLayout,
    QLayout,
    QMenu,
    QPushButton,
    QScrollArea,
    QShortcut,
    QToolButton,
    QVBoxLayout,
    QWidget,
)

from napari_gpureg.widgets.common.message import PlainLabel

DOCK_STYLE = """
QTabWidget::pane { border: none; border-top: 1px solid rgba(133, 139, 149, 90); }
QTabBar { background: transparent; border: none; }
QTabBar::tab { background: transparent; border: none; border-bottom: 2px solid transparent;
               padding: 4px 9px; margin: 0; }
QTabBar::tab:selected { border-bottom-color: #3583d6; }
QTabBar::tab:hover { background: rgba(133, 139, 149, 50); }
QPushButton { padding: 3px 7px; }
QPushButton:checked { background: #2470c2; color: white; }
QPushButton:disabled, QLabel:disabled, QCheckBox:disabled, QComboBox:disabled,
QLineEdit:disabled, QAbstractSpinBox:disabled { color: rgba(133, 139, 149, 170); }
"""
DOCK_MARGINS = 4, 2, 6, 2
_SPACING = 4


def tip(widget: QWidget, text: str) -> None:
    """A tooltip that wraps, and in which the text stays text."""
    widget.setToolTip(f"<p>{escape(text)}</p>" if text else "")


def button(text: str, help: str, action: Callable[[], object] | None = None) -> QPushButton:
    made = QPushButton(text)
    tip(made, help)
    if action is not None:
        made.clicked.connect(lambda: action())
    return made


def shortcut(
    made: QAbstractButton,
    keys: str,
    owner: QWidget | None = None,
    action: Callable[[], object] | None = None,
) -> None:
    """Keys that press a button, or do `action`, from anywhere in the window, named in its tooltip.

    They work while `owner` is visible, so a button on a tab needs one that always is.
    """
    sequence = QKeySequence(keys)
    QShortcut(sequence, owner or made).activated.connect(action or made.click)
    name = sequence.toString(QKeySequence.SequenceFormat.NativeText)
    made.setToolTip(f"{made.toolTip()}<p><b>{escape(name)}</b></p>")


def sign_button(sign: str, help: str, action: Callable[[], object]) -> QPushButton:
    made = button(sign, help, action)
    made.setAccessibleName(help)
    made.setFixedWidth(24)
    made.setStyleSheet("QPushButton { padding: 3px 0; }")
    return made


def menu_button(text: str, help: str, menu: QMenu) -> QPushButton:
    made = button(f"{text} ▾", help)
    made.setMenu(menu)
    made.setStyleSheet("QPushButton::menu-indicator { image: none; width: 0; }")
    return made


def choice(
    options: Mapping[Any, str], help: str, take: Callable[[Any], object] | None = None
) -> QComboBox:
    """`options` maps each value to its words; `take` is called with the value that is picked."""
    box = QComboBox()
    for value, words in options.items():
        box.addItem(words, value)
    box.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    box.setMinimumContentsLength(6)
    if take is not None:
        box.currentIndexChanged.connect(lambda: take(box.currentData()))
    tip(box, help)
    return without_wheel(box)


def show_choice(box: QComboBox, value: Any) -> None:
    with silent(box):
        box.setCurrentIndex(max(box.findData(value), 0))


def hint(text: str = "") -> PlainLabel:
    return subdued(PlainLabel(text))


def subdued(label: Any) -> Any:
    """Smaller, and fainter than the theme's text, whichever colour that has."""
    label.setStyleSheet("QLabel { font-size: 12px; }")
    faint = QGraphicsOpacityEffect(label)
    faint.setOpacity(0.72)
    label.setGraphicsEffect(faint)
    return label


def row(*parts: QWidget | QLayout, stretch: int | None = None) -> QHBoxLayout:
    """Side by side; the part at the index `stretch` takes the spare room."""
    layout = _filled(QHBoxLayout(), parts)
    if stretch is not None:
        layout.setStretch(stretch, 1)
    return layout


def column(*parts: QWidget | QLayout, parent: QWidget | None = None) -> QVBoxLayout:
    return _filled(QVBoxLayout() if parent is None else QVBoxLayout(parent), parts)


def form(rows: Mapping[str, QWidget | QLayout]) -> QFormLayout:
    layout = QFormLayout()
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setVerticalSpacing(_SPACING)
    layout.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
    for label, part in rows.items():
        layout.addRow(label, part)  # type: ignore[call-overload]
    return layout


def scrolled(page: QWidget) -> QScrollArea:
    holder = QWidget()
    layout = column(page, parent=holder)
    layout.setContentsMargins(4, 6, 4, 2)
    layout.addStretch(1)
    area = QScrollArea()
    area.setWidgetResizable(True)
    area.setFrameShape(QFrame.Shape.NoFrame)
    area.setWidget(holder)
    return area


@contextmanager
def silent(widget: QObject) -> Iterator[None]:
    """Change a widget without its signals."""
    before = widget.blockSignals(True)
    try:
        yield
    finally:
        widget.blockSignals(before)


def without_wheel(widget: Any) -> Any:
    """Scrolling a page past this widget must not change its value, least of all mid-run."""
    widget.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
    widget.installEventFilter(_WheelGuard(widget))
    return widget


class Section(QWidget):
    """A heading that folds its content away."""

    def __init__(self, title: str, *parts: QWidget | QLayout, is_open: bool = False) -> None:
        super().__init__()
        self._title, self._note = title, ""
        self._heading, self._body = QToolButton(), QWidget()
        self._heading.setCheckable(True)
        self._heading.setStyleSheet(
            "QToolButton { border: none; background: none; font-weight: bold; padding: 2px 0; }"
        )
        self._heading.toggled.connect(self._update)
        column(*parts, parent=self._body).setContentsMargins(12, 0, 0, 4)
        column(self._heading, self._body, parent=self).setSpacing(2)
        self.set_open(is_open)

    def set_open(self, is_open: bool) -> None:
        self._heading.setChecked(is_open)
        self._update()

    def set_in_use(self, in_use: bool) -> None:
        """Says so in the heading, so that nothing that is folded away comes as a surprise."""
        self._note = "  ✓" if in_use else ""
        self._update()

    def _update(self) -> None:
        is_open = self._heading.isChecked()
        self._heading.setText(f"{'▾' if is_open else '▸'} {self._title}{self._note}")
        self._body.setVisible(is_open)


def reveal(widget: QWidget) -> None:
    """Unfold the sections round a widget, and scroll to it."""
    parent = widget.parentWidget()
    while parent is not None:
        if isinstance(parent, Section):
            parent.set_open(True)
        elif isinstance(parent, QScrollArea):
            parent.ensureWidgetVisible(widget)
        parent = parent.parentWidget()


class _WheelGuard(QObject):
    def eventFilter(self, watched: Any, event: Any) -> bool:
        if event.type() != QEvent.Type.Wheel or watched.hasFocus():
            return False
        event.ignore()
        return True


def _filled(layout: Any, parts: tuple[QWidget | QLayout, ...]) -> Any:
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(_SPACING)
    for part in parts:
        (layout.addWidget if isinstance(part, QWidget) else layout.addLayout)(part)
    return layout
