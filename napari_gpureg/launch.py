"""`gpureg view` and `gpureg demo`."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from pathlib import Path

import napari
from qtpy.QtCore import QEventLoop, QObject, QTimer
from qtpy.QtGui import QImage
from qtpy.QtWidgets import QDialog

from gpureg.errors import GpuregError, InputError
from gpureg.io.files import check_outputs
from gpureg.io.folders import replacing
from gpureg.io.images.volumes import split_series
from gpureg.run.job import SIDES
from gpureg.run.result import FILE_NAMES
from gpureg.run.work import SUFFIX
from napari_gpureg.live.curves import unit_of
from napari_gpureg.live.pictures import panes_picture, save_picture
from napari_gpureg.widgets.common.message import Message
from napari_gpureg.widgets.register.dock import RegisterDock

_WINDOW = 1366, 768
_LOOK_MILLISECONDS = 20
_PICTURES = "before.png", "after.png", "panes.png"


def view(fixed: Path | None = None, moving: Path | None = None) -> None:
    """Two images, or a piece of saved work in the place of `fixed`."""
    if fixed is not None and fixed.suffix.lower() == SUFFIX:
        if moving is not None:
            raise InputError(f"{fixed.name} holds both images already: give it alone")
        _check_exists(fixed)
        _open(None, None).export.work.open(fixed)
    else:
        _open(fixed, moving)
    napari.run()


def demo(fixed: Path | None = None, moving: Path | None = None, output: Path | None = None) -> None:
    """Register the sample or two files. With `output`, save the results there and return."""
    if output is not None:
        files = [output / name for name in (*FILE_NAMES, *_PICTURES)]
        check_outputs([*files, *output.glob("warped*")], [fixed, moving])
    dock = _open(fixed, moving)
    if fixed is None:
        dock.inputs.open_sample()
    if output is None:
        _when(dock, lambda: not dock.is_busy, dock.bar.run.click)
        napari.run()
        return
    try:
        _run_unattended(dock, output, [fixed, moving])
    finally:
        dock.viewer.close()


def register_dock(viewer: napari.Viewer) -> RegisterDock:
    """The viewer's Register dock, opened if need be."""
    _, dock = viewer.window.add_plugin_dock_widget("napari-gpureg", "Register")
    return dock


def window_picture(dock: RegisterDock) -> QImage:
    """The whole window, without the notices that napari lays over its canvas."""
    for notice in dock.window().findChildren(QDialog):
        notice.hide()
    return dock.window().grab().toImage()


def wait_until(condition: Callable[[], object]) -> None:
    """Keep the window alive until something is so."""
    loop = QEventLoop()
    _when(loop, condition, loop.quit)
    loop.exec()


def _check_exists(path: Path | None) -> None:
    if path is not None and not split_series(path)[0].exists():
        raise GpuregError(f"cannot read {path}: there is no such file")


def _new_viewer() -> napari.Viewer:
    """Without napari's notices about PyQt5: we chose it, not the user, and one covers the image."""
    with suppress(ImportError):
        import_module("napari._qt.qt_main_window").SHOW_QT_WARNING = False  # type: ignore[attr-defined]
    warnings.filterwarnings("ignore", "System theme detection requires a Qt6")
    return napari.Viewer(title="napari-gpureg")


def _open(fixed: Path | None, moving: Path | None) -> RegisterDock:
    for path in fixed, moving:
        _check_exists(path)
    viewer = _new_viewer()
    dock = register_dock(viewer)
    screen = dock.screen().availableSize()
    if dock.window().width() < _WINDOW[0] or dock.window().height() < _WINDOW[1]:
        viewer.window.resize(min(_WINDOW[0], screen.width()), min(_WINDOW[1], screen.height()))
    for side, path in zip(SIDES, (fixed, moving), strict=True):
        dock.inputs.editors["main"].slots[side].open(path)
    return dock


def _when(owner: QObject, condition: Callable[[], object], action: Callable[[], object]) -> None:
    timer = QTimer(owner)

    def look() -> None:
        if condition():
            timer.stop()
            action()

    timer.timeout.connect(look)
    timer.start(_LOOK_MILLISECONDS)


def _run_unattended(dock: RegisterDock, output: Path, inputs: list[Path | None]) -> None:
    _settle(dock)
    before = window_picture(dock)
    dock.bar.run.click()
    _settle(dock)
    run, request = dock.presenter.run, dock.display.request()
    if run is None or request is None:
        raise GpuregError("the registration did not finish")
    dock.show_page(dock.runs)
    wait_until(lambda: run.scores is not None or dock.message.kind == "error")
    _settle(dock)
    after = window_picture(dock)
    dock.export.results.save_all(output)
    _settle(dock)
    with replacing(output, "demo", inputs) as scratch:
        pictures = before, after, panes_picture(request, 1800)
        for picture, name in zip(pictures, _PICTURES, strict=True):
            save_picture(picture, scratch / name)
    print(f"Backend: {run.outline.backend.name} ({run.outline.backend.reason})")
    print(f"Registered in {run.outline.seconds:.1f} s; wrote {output}")
    print(f"Verdict: {run.verdict}")
    for name, value in run.readings[-1][1].items():
        print(f"{name}: {value:.3g}{unit_of(name)}")


def _settle(dock: RegisterDock) -> None:
    """Wait for the dock to come to rest, and raise the error that it shows, if any."""
    wait_until(lambda: not dock.is_busy and not dock.session.is_active)
    for message in dock.findChildren(Message):
        if message.kind == "error":
            raise GpuregError(message.text())
