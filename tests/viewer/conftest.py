"""A real napari window. These tests need a display with OpenGL: see scripts/with-display.sh."""

import os
import sys

import pytest

pytest.importorskip("napari", reason="the viewer needs the 'app' extra")


@pytest.fixture(autouse=True, scope="session")
def _display():
    if sys.platform == "linux" and not {"DISPLAY", "WAYLAND_DISPLAY"} & set(os.environ):
        missing = pytest.fail if os.environ.get("CI") else pytest.skip
        missing("no display: run the tests through scripts/with-display.sh")


@pytest.fixture
def viewer(make_napari_viewer):
    """A window that is really shown, since a hidden one paints nothing."""
    viewer = make_napari_viewer(show=True)
    viewer.window.resize(1366, 768)
    return viewer


@pytest.fixture
def model(qapp):
    """A viewer without a window, which is much quicker where no pixels are checked."""
    from napari.components import ViewerModel

    return ViewerModel()


@pytest.fixture
def rig(viewer, qtbot):
    """The Register dock in a real window, opened as the Plugins menu does."""
    from viewer.driving import Rig

    rig = Rig(viewer, qtbot)
    yield rig
    rig.finish()
