"""Losing no work: a question before closing, and an offer of what a crash left behind."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from napari.components import ViewerModel
from qtpy.QtCore import QEvent, QObject
from qtpy.QtWidgets import QMessageBox, QWidget

from gpureg.run.work import SUFFIX
from napari_gpureg.live.recovery import Autosave, find_leftover
from napari_gpureg.live.session import Session
from napari_gpureg.widgets.common import controls, dialogs
from napari_gpureg.widgets.common.message import Message
from napari_gpureg.widgets.common.saver import Saver
from napari_gpureg.widgets.export.work import ExportWork

_BUTTON = QMessageBox.StandardButton


class RecoveryOffer(QWidget):
    """Hidden unless a crash has left work behind."""

    def __init__(self, session: Session, work: ExportWork, saver: Saver) -> None:
        super().__init__()
        self._session, self._work, self._saver = session, work, saver
        self._pending: tuple[list[str], int] | None = None
        work.opened.connect(self._finish)
        self.autosave = Autosave(session, work.snapshot)
        self.autosave.failed.connect(saver.message.show_error)
        self.message = Message()
        self.restore = controls.button("Restore", "Open its layers and runs", self._restore)
        self.discard = controls.button("Discard", "Delete it for good", self._discard)
        self.setLayout(controls.row(self.message, self.restore, self.discard, stretch=0))
        session.changed.connect(lambda: self.restore.setEnabled(not session.is_active))
        self._leftover = find_leftover()
        self._show()

    def shut_down(self) -> None:
        self.autosave.close()
        if self._leftover is not None:
            self._leftover.lock.unlock()

    def _show(self) -> None:
        if (leftover := self._leftover) is None:
            self.hide()
        else:
            runs = f"{leftover.run_count} run{'s' * (leftover.run_count != 1)}"
            self.message.show_note(
                f"A crash left work of {leftover.time:%d %b, %H:%M}, with {runs}"
            )

    def _restore(self) -> None:
        if self._leftover is not None:
            task = self._saver.work("Restoring…", self._leftover.joined)
            task.done.connect(lambda path: self._open(path, task.warnings))

    def _open(self, path: Path, warnings: list[str]) -> None:
        self._pending = warnings, len(self._session.runs.runs)
        self._work.open(path)

    def _finish(self) -> None:
        """The old copy goes only once the work is open."""
        if self._pending is not None:
            (warnings, first), self._pending = self._pending, None
            for run in self._session.runs.runs[first:]:
                run.is_saved = False
            self._saver.message.show_warning("\n".join(warnings))
            self.autosave.save()
            self._discard()

    def _discard(self) -> None:
        if self._leftover is not None:
            self._leftover.discard()
        self._leftover = find_leftover()
        self._show()


class CloseGuard(QObject):
    """Asks before the user closes the window or the dock on runs that are in no file."""

    def __init__(
        self, viewer: ViewerModel, session: Session, work: ExportWork, saver: Saver
    ) -> None:
        super().__init__(session)
        self._viewer, self._session, self._work, self._saver = viewer, session, work, saver
        self._after_saving: Callable[[], object] | None = None
        self._is_closing = False
        work.saved.connect(self._close_after_saving)
        session.began.connect(self._forget)

    def watch(self, window: QWidget, holder: Any) -> None:
        """`holder` is napari's frame round the dock, whose close button sends no event."""
        window.installEventFilter(self)
        if (close := getattr(type(holder), "destroyOnClose", None)) is not None:
            holder.destroyOnClose = lambda: self.allows(lambda: close(holder)) and close(holder)

    def eventFilter(self, watched: Any, event: Any) -> bool:
        # A script's `viewer.close()` clears the layers first, and must not wait for an answer.
        is_users = event.type() == QEvent.Type.Close and (
            event.spontaneous() or self._viewer.layers
        )
        if is_users and not self.allows(watched.close):
            event.ignore()
            return True
        return False

    def allows(self, close: Callable[[], object]) -> bool:
        """Whether to close now. If the user would save first, `close` is called after that."""
        runs = [run for run in self._session.runs.runs if not run.is_saved]
        losses = [f"{len(runs)} unsaved run{'s' * (len(runs) != 1)}"] * bool(runs)
        losses += ["the run that is going"] * self._session.is_active
        if not losses or self._is_closing:
            return True
        can_save = bool(runs) and self._session.setup.choices.is_complete
        answer = ask(self._saver.message, f"Closing discards {' and '.join(losses)}.", can_save)
        if answer == _BUTTON.Save:
            self._save_then(close)
        return answer == _BUTTON.Discard

    def _save_then(self, close: Callable[[], object]) -> None:
        kinds = f"Saved work (*{SUFFIX})"
        if path := dialogs.file_to_save(self._saver.message, "Save work", f"work{SUFFIX}", kinds):
            self._after_saving = close
            self._work.save(path)

    def _close_after_saving(self) -> None:
        if (close := self._after_saving) is not None:
            self._after_saving, self._is_closing = None, True
            close()
            self._is_closing = False

    def _forget(self) -> None:
        self._after_saving = None


def ask(parent: QWidget, words: str, can_save: bool) -> QMessageBox.StandardButton:
    buttons = _BUTTON.Discard | _BUTTON.Cancel
    buttons = buttons | _BUTTON.Save if can_save else buttons
    return QMessageBox.warning(parent.window(), "Close", words, buttons, _BUTTON.Cancel)
