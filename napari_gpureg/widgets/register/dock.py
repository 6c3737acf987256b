"""The Register dock: it lays out the views and passes messages between them."""

from contextlib import suppress
from typing import Any

from napari import Viewer
from napari.layers import Labels
from qtpy.QtCore import QEvent, QSize, Qt
from qtpy.QtWidgets import QMainWindow, QOpenGLWidget, QSizePolicy, QTabWidget, QWidget

from gpureg.errors import BackendError
from gpureg.run.work import SUFFIX
from napari_gpureg.live.canvas import Canvas
from napari_gpureg.live.display import Display
from napari_gpureg.live.finished import FinishedRun
from napari_gpureg.live.frames import CANVAS
from napari_gpureg.live.presenter import Presenter
from napari_gpureg.live.session import Session
from napari_gpureg.live.setup import Setup
from napari_gpureg.tools.toolbox import Toolbox
from napari_gpureg.widgets.common import controls
from napari_gpureg.widgets.common.message import Message
from napari_gpureg.widgets.common.opener import dropped_paths
from napari_gpureg.widgets.common.saver import Saver
from napari_gpureg.widgets.export.page import ExportPage
from napari_gpureg.widgets.register.backend_line import BackendLine
from napari_gpureg.widgets.register.colour_bar import ColourBar
from napari_gpureg.widgets.register.inputs_page import InputsPage
from napari_gpureg.widgets.register.manual_page import ManualPage
from napari_gpureg.widgets.register.method_page import MethodPage
from napari_gpureg.widgets.register.metric_plot import MetricPlot
from napari_gpureg.widgets.register.panes import Panes
from napari_gpureg.widgets.register.readout import Readout
from napari_gpureg.widgets.register.run_bar import RunBar
from napari_gpureg.widgets.register.runs_page import RunsPage
from napari_gpureg.widgets.register.safekeeping import CloseGuard, RecoveryOffer
from napari_gpureg.widgets.register.shortcuts import add_shortcuts
from napari_gpureg.widgets.register.verdict_line import VerdictLine
from napari_gpureg.widgets.register.view_page import ViewPage

_WIDTH, _TALL = 404, 850
_NOTHING_DONE = "No stage had an iteration to do, so this run is only its start."


class RegisterDock(QWidget):
    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__()
        # napari's guard against private names wraps every object that passes, on every frame.
        viewer = self.viewer = getattr(napari_viewer, "__wrapped__", napari_viewer)
        self.setup, self.display = Setup(viewer, self), Display(self)
        self.session = Session(self.setup, self)
        self.presenter = Presenter(self.session, self.display)
        self.canvas = Canvas(viewer, self.display, self.setup)

        self.message, self.plot, self.bar = Message(), MetricPlot(), RunBar(self.session)
        self.backend, self.readout = BackendLine(self.session), Readout(viewer, self.display)
        self.saver, self.colour_bar = Saver(viewer, self.message), ColourBar(self.display)
        self.inputs, self.method = InputsPage(viewer, self.setup), MethodPage(self.presenter)
        self.view = ViewPage(self.display, self.canvas)
        self.runs = RunsPage(self.presenter, self.canvas, self.saver)
        self.verdict = VerdictLine(self.presenter, self.canvas)
        self.export = ExportPage(viewer, self.presenter, self.canvas, self.saver)
        self.panes = Panes(self.display, self.canvas)
        self.tools = Toolbox(viewer, self.presenter)
        self.manual = ManualPage(self.tools, self.canvas)
        self.recovery = RecoveryOffer(self.session, self.export.work, self.saver)
        self.guard = CloseGuard(viewer, self.session, self.export.work, self.saver)
        self._blamed: Message | None = None
        self._blames_inputs = False
        self._gl_canvas: QOpenGLWidget | None = None
        self._lay_out()
        self._connect()
        add_shortcuts(viewer, self.manual, self.runs.flip, self.panes.bar, self.display, self)
        for layer in viewer.layers:
            self.setup.adopt(layer)

    @property
    def is_busy(self) -> bool:
        """Whether anything but a run is still being read, drawn or written."""
        return any(
            part.is_busy for part in (self.inputs.opener, self.setup, self.presenter, self.saver)
        )

    def show_page(self, page: QWidget) -> None:
        areas = map(self.tabs.widget, range(self.tabs.count()))
        self.tabs.setCurrentWidget(next(area for area in areas if area.isAncestorOf(page)))

    def show_error(self, error: BaseException) -> None:
        """Beside the field that caused it, if there is one."""
        self._clear_error()
        field = getattr(error, "field", None) or ""
        place = self.inputs.message_for(field) or self.method.message_for(field)
        place = None if self.tools.tool else place  # Another tab would take it out of the hand.
        self._blamed = place or self.message
        self._blamed.show_error(error)
        if place is not None:
            self.show_page(place)
            controls.reveal(place)
        if isinstance(error, BackendError):
            self.backend.offer_cpu()

    def shut_down(self) -> None:
        """Stop the run, and take away all that the dock has added to the viewer."""
        self.session.close()
        self.tools.close()
        self.setup.close()
        self.recovery.shut_down()
        self.display.clear()
        self.canvas.close()
        with suppress(RuntimeError):  # The window has gone first.
            self.panes.leave()
            self.panes.deleteLater()
        self.deleteLater()

    def sizeHint(self) -> QSize:
        return QSize(_WIDTH, 640)

    def event(self, event: Any) -> bool:
        # This is all that napari does to a widget whose dock is closed.
        if event.type() == QEvent.Type.ParentChange and self.parent() is None:
            self.shut_down()
        return super().event(event)

    def showEvent(self, event: Any) -> None:
        self._gl_canvas = self._gl_canvas or self.window().findChild(QOpenGLWidget)
        if (window := self._main_window()) is not None:
            self.guard.watch(window, self.parentWidget())

    def dragEnterEvent(self, event: Any) -> None:
        event.setAccepted(bool(dropped_paths(event.mimeData())))

    def dropEvent(self, event: Any) -> None:
        for path in dropped_paths(event.mimeData()):
            if path.suffix.lower() == SUFFIX:
                self.export.work.open(path)
            elif path.suffix.lower() == ".toml":
                self.method.open_preset(path)
                self.show_page(self.method)
            else:
                self.inputs.open(path)
                self.show_page(self.inputs)

    def _lay_out(self) -> None:
        self.tabs = QTabWidget()
        for title in "Inputs", "Method", "Manual", "View", "Runs", "Export":
            self.tabs.addTab(controls.scrolled(getattr(self, title.lower())), title)
        below = (
            self.message,
            self.verdict,
            self.colour_bar,
            self.plot,
            self.bar,
            self.readout,
            self.backend,
        )
        layout = controls.column(self.recovery, self.tabs, *below, parent=self)
        layout.setContentsMargins(*controls.DOCK_MARGINS)
        layout.setStretch(1, 1)
        self.plot.hide()
        self.setMinimumWidth(_WIDTH)
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)
        self.setStyleSheet(controls.DOCK_STYLE)
        self.setAcceptDrops(True)

    def _connect(self) -> None:
        for part in self.session, self.session.runs, self.presenter, self.display:
            part.failed.connect(self.show_error)
        self.setup.chosen.connect(self._clear_error)
        self.setup.resolved.connect(self._show_input_problems)
        self.setup.lost.connect(self._on_lost)
        self.session.changed.connect(lambda: self.inputs.setEnabled(not self.session.is_active))
        self.session.began.connect(self._on_began)
        self.session.ended.connect(self._on_ended)
        self.presenter.progressed.connect(self._show_curves)
        self.tabs.currentChanged.connect(self._show_curves)
        self.inputs.drawing_on.connect(lambda side: self.display.restyle(comparison=side))
        self.inputs.placing.connect(lambda: self.manual.open_with("landmarks"))
        self.manual.wanted.connect(lambda: self.show_page(self.manual))
        self.inputs.drawing_on.connect(self._make_room_to_paint, Qt.ConnectionType.QueuedConnection)
        self.display.restaged.connect(self._show_panes, Qt.ConnectionType.QueuedConnection)
        self.viewer.layers.events.removing.connect(self._enter_canvas_context)
        for pane in self.panes.panes:
            pane.hovered.connect(self.readout.point_at)

    def _show_curves(self) -> None:
        curves, moment = self.presenter.curves(), self.session.rewound
        # On a small screen the tabs about finished runs need the plot's room.
        is_on_show = self.tabs.currentWidget().isAncestorOf
        gives_way = self.height() < _TALL and (is_on_show(self.runs) or is_on_show(self.export))
        self.plot.setVisible(self.session.is_active or (bool(curves.length) and not gives_way))
        unit = "px" if self.display.scene and self.display.scene.extent.unit == "pixel" else "mm"
        self.plot.show_curves(curves, moment.index if moment else None, unit)

    def _main_window(self) -> QMainWindow | None:
        """napari's, even while the dock floats."""
        window = self.parentWidget()
        while window is not None and not isinstance(window, QMainWindow):
            window = window.parentWidget()
        return window

    def _show_panes(self) -> None:
        if (window := self._main_window()) is not None and self.display.scene is not None:
            self.panes.enter(window)
        else:
            self.panes.leave()

    def _make_room_to_paint(self) -> None:
        """napari's brush works on its own canvas, and is set in its layer controls."""
        if isinstance(self.viewer.layers.selection.active, Labels):
            self.panes.fill(CANVAS)
            self.panes.show_layers(True)

    def _enter_canvas_context(self) -> None:
        """napari frees a layer's OpenGL objects in whichever context is current.

        After Qt has painted a window, that is the wrong one, and the next paint can crash.
        """
        if self._gl_canvas is not None and self._gl_canvas.isValid():
            self._gl_canvas.makeCurrent()

    def _clear_error(self) -> None:
        if self._blamed is not None:
            with suppress(RuntimeError):  # Its row has gone with its form.
                self._blamed.clear()
        self._blamed, self._blames_inputs = None, False

    def _show_input_problems(self) -> None:
        """Those of the picked layers go once they are mended; a run's error stays."""
        if self._blames_inputs:
            self._clear_error()
        if self.setup.problem is not None:
            self.show_error(self.setup.problem)
            self._blames_inputs = True
        elif self._blamed is None and self.setup.warnings:
            self._blames_inputs = True
            self._blamed = self.message if self.tools.tool else self.inputs.message
            self._blamed.show_warning("\n".join(self.setup.warnings))

    def _on_lost(self, name: str) -> None:
        if self.session.is_active:
            self.session.stop()
            self.message.show_warning(f"The run was stopped, because the layer {name} was deleted")

    def _on_began(self) -> None:
        self._clear_error()
        self.message.clear()
        if self.tabs.currentWidget().isAncestorOf(self.inputs):
            self.show_page(self.method)
        if self.display.look.comparison in ("fixed", "moving"):
            self.display.restyle(comparison="blend")
            self.panes.fill()

    def _on_ended(self, run: FinishedRun) -> None:
        result = run.outline
        how = "stopped" if result.stopped else "finished" if run.converged else "did not converge"
        self.bar.show_outcome(f"Run {run.number} {how} after {result.seconds:.1f} s")
        warnings = [_NOTHING_DONE] * (not result.history) + result.warnings
        if warnings and not self.message.kind:
            self.message.show_warning("\n".join(warnings))
