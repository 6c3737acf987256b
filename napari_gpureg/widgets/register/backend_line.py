"""Which backend is in use, and why."""

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QWidget
from superqt import QElidingLabel

from gpureg.backends import Backend, select_backend
from napari_gpureg.live.compiling import watch_compiler
from napari_gpureg.live.finished import FinishedRun
from napari_gpureg.live.session import Session
from napari_gpureg.live.tasks import LatestTask, plain_words
from napari_gpureg.widgets.common import controls


class BackendLine(QWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session, self._asked = session, ""
        self.label = controls.subdued(QElidingLabel("Looking for a GPU…"))
        self.label.setTextFormat(Qt.TextFormat.PlainText)
        self.use_cpu = controls.button("Run on the CPU", "", self._run_on_cpu)
        self.use_cpu.hide()
        self.setLayout(controls.row(self.label, self.use_cpu, stretch=0))
        self._task = LatestTask(self)
        self._task.done.connect(self._name)
        self._task.failed.connect(lambda error: self._say(plain_words(error)))
        session.setup.planned.connect(self._ask)
        session.began.connect(self.use_cpu.hide)
        session.ended.connect(self._follow_run)
        self._ask()

    def offer_cpu(self) -> None:
        live = self._session.live
        was_cuda = live is not None and live.registration.backend.name == "cuda"
        self.use_cpu.setVisible(was_cuda or self._session.setup.backend == "cuda")

    def _ask(self) -> None:
        if (choice := self._session.setup.backend) != self._asked:
            self._asked = choice
            self._task.submit(lambda: _probe(choice))

    def _follow_run(self, run: FinishedRun) -> None:
        """A run may have ended on another backend than it began on."""
        self._name(run.outline.backend)

    def _name(self, backend: Backend) -> None:
        self._say(f"{backend.name.upper()}: {backend.reason}")

    def _say(self, words: str) -> None:
        self.label.setText(words)
        controls.tip(self.label, words)

    def _run_on_cpu(self) -> None:
        self._session.setup.use_backend("cpu")
        self._session.run()


def _probe(choice: str) -> Backend:
    watch_compiler()
    return select_backend(choice)
