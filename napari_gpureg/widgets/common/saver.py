"""Writing files off the GUI thread, and saying how it went."""

from collections.abc import Callable, Iterable
from pathlib import Path

from napari.components import ViewerModel
from qtpy.QtCore import QObject

from gpureg.io.files import check_outputs
from napari_gpureg.layers.source import source_of
from napari_gpureg.live.tasks import BackgroundTask
from napari_gpureg.widgets.common.message import Message


class Saver(QObject):
    def __init__(self, viewer: ViewerModel, message: Message) -> None:
        super().__init__(message)
        self._viewer, self.message = viewer, message

    @property
    def is_busy(self) -> bool:
        return any(task.is_running for task in self.findChildren(BackgroundTask))

    def save(self, path: Path, write: Callable[[], object], inside: Iterable[str] = ()) -> None:
        """`path` is a file, or a folder with the files `inside`. No open input is written over."""
        inputs = [s.path for layer in self._viewer.layers if (s := source_of(layer)) and s.path]
        outputs = [path / name for name in inside] or [path]

        def checked_write() -> None:
            check_outputs(outputs, inputs)
            write()

        task = self.work(f"Saving {path.name}…", checked_write)
        task.done.connect(lambda: self._report(f"Saved {path.name}", task.warnings))

    def work(self, words: str, function: Callable[[], object]) -> BackgroundTask:
        self.message.show_note(words)
        task = BackgroundTask(function, self)
        task.done.connect(self.message.clear)
        task.failed.connect(self.message.show_error)
        return task.start()

    def _report(self, words: str, warnings: list[str]) -> None:
        show = self.message.show_warning if warnings else self.message.show_note
        show("\n".join([words, *warnings]))
