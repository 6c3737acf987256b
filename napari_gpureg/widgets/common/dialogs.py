"""Asking for files and folders, beginning where napari last was."""

import re
from collections.abc import Sequence
from pathlib import Path

from napari.utils import history
from qtpy.QtWidgets import QFileDialog, QInputDialog, QWidget


def file_to_open(parent: QWidget | None, title: str, kinds: str = "") -> Path | None:
    kinds = f"{kinds};;All files (*)" if kinds else ""
    name, _ = QFileDialog.getOpenFileName(parent, title, history.get_open_history()[0], kinds)
    if name:
        history.update_open_history(name)
    return Path(name) if name else None


def folder(parent: QWidget | None, title: str) -> Path | None:
    name = QFileDialog.getExistingDirectory(parent, title, history.get_open_history()[0])
    return Path(name) if name else None


def file_to_save(parent: QWidget | None, title: str, suggested: str, kinds: str) -> Path | None:
    """A name without an ending gets that of the kind that was picked."""
    start = str(Path(history.get_save_history()[0]) / suggested)
    name, kind = QFileDialog.getSaveFileName(parent, title, start, kinds)
    if not name:
        return None
    history.update_save_history(name)
    endings = re.findall(r"\*(\.[\w.]+)", kind)
    return Path(name if Path(name).suffix or not endings else name + endings[0])


def one_of(parent: QWidget | None, title: str, question: str, options: Sequence[str]) -> int | None:
    answer, accepted = QInputDialog.getItem(parent, title, question, options, editable=False)
    return options.index(answer) if accepted else None
