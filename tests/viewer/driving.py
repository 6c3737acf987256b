"""Working the Register dock as a user does, and reading its pixels."""

import threading

import numpy as np
from napari import Viewer
from qtpy.QtCore import QEvent, Qt
from qtpy.QtGui import QMouseEvent
from qtpy.QtWidgets import QApplication

import phantoms
from gpureg import Mesh, Volume
from gpureg.run.api import make_preset
from napari_gpureg.launch import register_dock
from napari_gpureg.layers.items import add_item
from napari_gpureg.live.frames import as_array
from napari_gpureg.widgets.common.message import Message

# A cold start compiles kernels.
PATIENCE = 180_000
QUICK = {"flow.iterations": "12x6"}
ENDLESS = {"flow.iterations": "10000"}


class Rig:
    def __init__(self, viewer, qtbot):
        self.viewer, self.qtbot = viewer, qtbot
        viewer.window.resize(1366, 768)
        self.dock = register_dock(viewer)
        self.session = self.dock.session

    def load(self, *items, **options):
        """Add layers, by default a warped pair, and wait until they are drawn."""
        items = items or phantoms.pair()
        names = "fixed", "moving", "third", "fourth"
        layers = [
            add_item(self.viewer, item, name=item.name or name, **options)
            for item, name in zip(items, names, strict=False)
        ]
        self.rest()
        return layers

    def pick(self, field, *items, **options):
        editor = self.dock.inputs.editors[field]
        for (side, slot), item in zip(editor.slots.items(), items, strict=True):
            slot.picker.layer = add_item(self.viewer, item, name=f"{side} {field}", **options)
        self.rest()

    def plan(self, stages="flow", settings=QUICK):
        self.dock.setup.plan(make_preset(stages, settings=settings))

    def click(self, button):
        assert button.isEnabled()
        self.qtbot.mouseClick(button, Qt.MouseButton.LeftButton)

    def choose(self, box, value):
        assert box.isEnabled() and box.findData(value) >= 0
        box.setCurrentIndex(box.findData(value))
        self.rest()

    def wait(self, condition):
        self.qtbot.waitUntil(lambda: bool(condition()), timeout=PATIENCE)

    def rest(self):
        self.wait(lambda: not self.dock.is_busy)

    def run(self):
        self.click(self.dock.bar.run)
        return self.ended()

    def ended(self):
        self.wait(lambda: not self.session.is_active and not self.dock.is_busy)
        assert not self.errors()
        return self.dock.presenter.run

    def begin(self, iterations=3):
        """Start a run that would go on for minutes."""
        self.plan(settings=ENDLESS)
        self.click(self.dock.bar.run)
        self.wait(lambda: self.session.position and len(self.session.live.history) >= iterations)
        return self.session.live

    def step(self):
        before = len(self.session.live.history) if self.session.is_active else 0
        self.click(self.dock.bar.step)
        self.wait(lambda: self.session.phase.value == "paused" and self._kept() > before)
        self.rest()

    def take(self, tool):
        self.dock.show_page(self.dock.manual)
        self.click(self.dock.manual.buttons[tool])
        self.rest()

    def drag(self, *points, axis=0, side="", keys=Qt.KeyboardModifier.NoModifier):
        """Press at the first RAS point of a pane, pass through the others, and let go."""
        pane, kinds = self.dock.panes.pane(axis, side), QEvent.Type
        left, none = Qt.MouseButton.LeftButton, Qt.MouseButton.NoButton
        assert pane.isVisible()
        for kind, point, button, held in (
            (kinds.MouseButtonPress, points[0], left, left),
            *((kinds.MouseMove, point, none, left) for point in points[1:]),
            (kinds.MouseButtonRelease, points[-1], left, none),
        ):
            at = pane.pixel_of(point)
            QApplication.sendEvent(pane, QMouseEvent(kind, at, at, button, held, keys))
            self.rest()

    def errors(self):
        return [m.text() for m in self.dock.findChildren(Message) if m.kind == "error"]

    def canvas(self):
        self.rest()
        return self.viewer.screenshot(flash=False)[..., :3].astype(int)

    def picture(self, name="canvas"):
        self.rest()
        return as_array(self.dock.display.frame.pictures[name].image)[..., :3].astype(int)

    def finish(self):
        if self.session.live is not None:
            self.session.live.registration.stop()
        self.wait(lambda: not workers())
        viewer = self.viewer
        if viewer in Viewer._instances:
            if viewer.window.dock_widgets:
                viewer.window.remove_dock_widget(self.dock)
            viewer.layers.clear()
            viewer.dims.ndisplay, viewer.dims.order = 2, range(viewer.dims.ndim)
            viewer.scene.camera.orientation2d = "down", "right"
        self.qtbot.wait(1)

    def _kept(self):
        moments = self.session.live.timeline.moments
        return moments[-1].index + 1 if moments else 0


def workers():
    return [t for t in threading.enumerate() if t.name in ("gpureg-run", "gpureg-task")]


def labels_of(volume):
    return Volume(np.digitize(volume.data, (40, 100)).astype(np.uint8), volume.grid)


def sphere(radius=15.0, centre=(0, 0, 0), voxels=24):
    from skimage.measure import marching_cubes

    distance = np.linalg.norm(np.indices((voxels,) * 3) - (voxels - 1) / 2, axis=0)
    vertices, faces, *_ = marching_cubes(distance, voxels / 2 - 2)
    return Mesh((vertices - (voxels - 1) / 2) * radius / (voxels / 2 - 2) + centre, faces)


def near(picture, colour, tolerance=60):
    return np.abs(picture - colour).max(axis=-1) <= tolerance


def tint(picture):
    """How far a green and magenta blend is from grey."""
    return np.abs(picture[..., 0] - picture[..., 1]).mean()
