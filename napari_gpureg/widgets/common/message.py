"""A line of plain text that says what happened."""

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QLabel, QSizePolicy, QWidget

from napari_gpureg.live.tasks import plain_words

# Tints under the theme's own text colour read well in dark and light themes alike.
_COLOURS = {"note": "90, 150, 220", "warning": "230, 170, 40", "error": "230, 70, 70"}


class PlainLabel(QLabel):
    """Wraps, never widens the dock, and never reads a file's or a layer's name as markup."""

    def __init__(self, text: str = "", parent: QWidget | None = None) -> None:
        super().__init__(text, parent)
        self.setTextFormat(Qt.TextFormat.PlainText)
        self.setWordWrap(True)
        policy = QSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        policy.setHeightForWidth(True)
        self.setSizePolicy(policy)


class Message(PlainLabel):
    """Hidden while it has nothing to say. `kind` is "note", "warning", "error" or empty."""

    def __init__(self, parent: QWidget | None = None) -> None:
        super().__init__("", parent)
        self.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.clear()

    def show_note(self, text: str) -> None:
        self._show("note", text)

    def show_warning(self, text: str) -> None:
        self._show("warning", text)

    def show_error(self, error: BaseException | str) -> None:
        self._show("error", error if isinstance(error, str) else plain_words(error))

    def clear(self) -> None:
        super().clear()
        self.kind = ""
        self.hide()

    def _show(self, kind: str, text: str) -> None:
        self.kind, colour = kind if text else "", _COLOURS[kind]
        self.setStyleSheet(
            f"QLabel {{ background: rgba({colour}, 45); border-left: 3px solid rgb({colour});"
            " border-radius: 2px; padding: 4px; }"
        )
        self.setText(text)
        self.setVisible(bool(text))
