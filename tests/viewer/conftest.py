"""A real napari window. These tests need a display with OpenGL: see scripts/with-display.sh."""

import gc
import os
import sys

import pytest

pytest.importorskip("napari", reason="the viewer needs the 'app' extra")


@pytest.fixture(autouse=True, scope="session")
def _display():
    if sys.platform == "linux" and not {"DISPLAY", "WAYLAND_DISPLAY"} & set(os.environ):
        missing = pytest.fail if os.environ.get("CI") else pytest.skip
        missing("no display: run the tests through scripts/with-display.sh")


@pytest.fixture(autouse=True)
def _own_recovery_folder(tmp_path_factory, monkeypatch):
    """The user's own work, left by a crash, must be neither offered nor discarded."""
    folder = tmp_path_factory.mktemp("data")
    monkeypatch.setenv("XDG_DATA_HOME", str(folder))
    monkeypatch.setattr("napari_gpureg.live.recovery.home", lambda: folder / "gpureg" / "recovery")


@pytest.fixture
def viewer(_shared_window):
    """A real window. napari's own fixture would register the plugins a second time."""
    return _shared_window()


@pytest.fixture
def model(qapp):
    """A viewer without a window, which is much quicker where no pixels are checked."""
    import npe2
    from napari.components import ViewerModel

    npe2.PluginManager.instance().discover()  # as a window would
    return ViewerModel()


@pytest.fixture(scope="module")
def _shared_window(qapp):
    """A window takes seconds to make, so the tests of a module share one while it lasts."""
    import napari
    from qtpy.QtCore import QEvent

    windows = []

    def window():
        if not windows or windows[-1] not in napari.Viewer._instances:
            windows[:] = [napari.Viewer()]
            # napari collects garbage whenever a layer is removed; this keeps that quick.
            gc.freeze()
        return windows[-1]

    yield window
    for viewer in set(windows) & set(napari.Viewer._instances):
        viewer.close()
    windows.clear()
    gc.unfreeze()
    qapp.sendPostedEvents(None, QEvent.Type.DeferredDelete)
    gc.collect()


@pytest.fixture
def rig(_shared_window, qtbot):
    """A new Register dock in an empty, real window, opened as the Plugins menu does."""
    from viewer.driving import Rig

    rig = Rig(_shared_window(), qtbot)
    yield rig
    rig.finish()
