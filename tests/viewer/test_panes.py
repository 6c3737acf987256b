"""The four panes: their size, their one camera, and what their pixels follow."""

import numpy as np
import pytest
from napari.utils.notifications import notification_manager
from qtpy.QtCore import QEvent, QPoint, QPointF, Qt
from qtpy.QtGui import QMouseEvent, QWheelEvent
from qtpy.QtWidgets import QApplication, QDockWidget

import phantoms
from gpureg import Points, Volume
from gpureg.problem.inputs import Pair
from gpureg.run.job import Nudge
from napari_gpureg.layers.items import add_item
from napari_gpureg.live.frames import as_array
from napari_gpureg.live.pictures import panes_picture
from viewer.driving import labels_of, near

BUTTON, KEY = Qt.MouseButton, Qt.KeyboardModifier
MAGENTA = 255, 92, 225


def drag(pane, start, end, button):
    kinds = QEvent.Type.MouseButtonPress, QEvent.Type.MouseMove, QEvent.Type.MouseButtonRelease
    for kind, at, held in zip(
        kinds, (start, end, end), (button, button, BUTTON.NoButton), strict=True
    ):
        QApplication.sendEvent(pane, QMouseEvent(kind, at, at, button, held, KEY.NoModifier))


def ball(centre, radius=10):
    grid = phantoms.centred_grid((50, 50, 50), 2)
    return Volume(100.0 * (np.linalg.norm(grid.points() - centre, axis=-1) < radius), grid)


def seen(rig, pane):
    rig.rest()
    return as_array(pane.grab().toImage())[..., :3].astype(int)


@pytest.mark.qt6
def test_four_equal_panes_have_half_of_a_small_window_and_any_can_fill_it(rig):
    rig.load(ball((20, 10, -14)), ball((20, 10, -14)))
    panes, window = rig.dock.panes, rig.dock.window()
    rig.qtbot.wait(30)
    sizes = np.array([(pane.height(), pane.width()) for pane in panes.visible])
    assert np.ptp(sizes, axis=0).max() <= 1 and abs(rig.viewer.canvas.size[1] - sizes[0, 1]) <= 2
    assert (window.width(), window.height()) == (1366, 768)
    assert sizes.prod(axis=1).sum() + np.prod(rig.viewer.canvas.size) > 1366 * 768 / 2
    for pane in panes.visible:
        # The ball is a fifth of its image across, and off its centre.
        rows, columns = np.nonzero(near(seen(rig, pane), 255, 3))
        assert np.diff(np.percentile(rows, (1, 99))) > 0.45 * pane.height()
        assert np.median(columns) == pytest.approx(pane.width() / 2, abs=15)

    coronal = panes.pane(1)
    rig.qtbot.mouseDClick(coronal, BUTTON.LeftButton)
    rig.wait(lambda: coronal.height() > 1.9 * sizes[0, 0])
    rig.rest()
    assert panes.visible == [coronal] and list(rig.dock.display.frame.pictures) == ["Coronal"]

    seen_alone = as_array(panes_picture(rig.dock.display.request(), 600, as_seen=True))
    assert seen_alone.shape[0] / 600 == pytest.approx(coronal.height() / coronal.width(), abs=0.01)
    assert near(seen_alone[..., :3], 255, 3).mean() > 0.1

    napari_canvas = rig.dock._gl_canvas
    rig.viewer.window.remove_dock_widget(rig.dock)
    rig.wait(lambda: napari_canvas.isVisible() and napari_canvas.height() > 1.8 * sizes[0, 0])
    assert window.findChild(QDockWidget, "layer list").isVisible()


def test_the_panes_and_the_canvas_zoom_and_pan_together(rig):
    rig.load()
    (axial, coronal, _), camera = rig.dock.panes.visible, rig.viewer.scene.camera
    point, zoom = np.array([-12.0, 9, 0]), camera.zoom
    spot, keys = axial.pixel_of(point), (BUTTON.NoButton, KEY.ControlModifier)
    turn = QWheelEvent(
        spot, spot, QPoint(), QPoint(0, 480), *keys, Qt.ScrollPhase.NoScrollPhase, False
    )
    QApplication.sendEvent(axial, turn)
    assert (axial.pixel_of(point) - spot).manhattanLength() < 1
    assert camera.zoom == pytest.approx(zoom * 1.25**4)
    assert coronal.pixel_of(point).x() == pytest.approx(spot.x(), abs=1)

    before = np.array(camera.center)
    drag(axial, QPointF(100, 100), QPointF(140, 80), BUTTON.MiddleButton)
    assert (axial.pixel_of(point) - spot - QPointF(40, -20)).manhattanLength() < 1
    assert (camera.center - before) * camera.zoom == pytest.approx((0, 20, -40))

    rig.rest()
    camera.zoom = 7
    assert (coronal.pixel_of((0, 0, 0)) - coronal.pixel_of((10, 0, 0))).x() == pytest.approx(70)
    for ndisplay in 3, 2:
        rig.viewer.dims.ndisplay = ndisplay
        rig.rest()
    assert (camera.zoom, rig.dock.canvas.viewport.zoom) == pytest.approx((7, 7))


def test_lines_stay_thin_and_both_label_maps_are_outlined(rig):
    black = Volume(np.zeros((50, 50, 50)), ball(0).grid)
    rig.load(black, black)
    maps = [Volume((ball((0, 0, 0), r).data > 0).astype(np.uint8), black.grid) for r in (6, 12)]
    rig.pick("labels", *maps, labels=True)
    rig.dock.display.restyle(grid=False)
    viewport = rig.dock.canvas.viewport
    for factor in 1, 3:
        viewport.zoom_about(viewport.centre, factor)
        for name in "Axial", "canvas":
            picture = rig.picture(name)
            row = picture[len(picture) // 2 + 2]
            cyan, yellow = row[:, 2] > row[:, 0] + 15, row[:, 0] > row[:, 2] + 15
            for line, radius in (cyan, 6), (yellow, 12):
                assert 2 <= line.sum() <= 4
                assert np.ptp(np.flatnonzero(line)) / viewport.zoom == pytest.approx(
                    2 * radius, rel=0.15
                )


def test_the_picture_follows_each_layers_contrast_gamma_colormap_and_opacity(rig):
    layers = rig.load(ball(0, 30), ball(0, 30))
    rig.dock.display.restyle(grid=False)

    def middle():
        picture = rig.picture("Axial")
        return picture[len(picture) // 2, picture.shape[1] // 2]

    assert middle() == pytest.approx((255, 255, 255), abs=1)
    layers[0].contrast_limits = 0, 400
    assert middle() == pytest.approx((255, 64, 255), abs=1)
    layers[0].gamma, layers[1].opacity = 0.5, 0.2
    assert middle() == pytest.approx((51, 128, 51), abs=1)
    layers[0].colormap, layers[1].colormap = "red", "cyan"
    assert middle() == pytest.approx((128, 51, 51), abs=1)


def test_plain_colour_pictures_stay_in_colour_and_raise_no_warning(rig):
    notices = len(notification_manager.records)
    for colour in (200, 40, 120), (100, 80, 20):
        rig.viewer.add_image(np.full((40, 60, 3), colour, np.uint8))
    rig.dock.display.restyle(grid=False)
    shown = {"Axial": (150, 60, 70), "Axial fixed": (200, 40, 120), "Axial moving": (100, 80, 20)}
    for name, colour in shown.items():
        assert near(rig.picture(name), colour, 1).mean() > 0.5
    rig.canvas()
    assert not [n for n in notification_manager.records[notices:] if "units" in n.message]


def test_side_by_side_gives_a_tool_the_point_and_the_side(rig):
    rig.load()
    calls, display = [], rig.dock.display

    class Recorder:
        def __getattr__(self, name):
            return lambda at: calls.append((name, at.side, at.point)) or True

    display.mouse = Recorder()
    rig.click(rig.dock.panes.bar.beside)
    rig.rest()
    assert [pane.side for pane in rig.dock.panes.visible] == ["fixed"] * 3 + ["moving"] * 3
    pane, crosshair = rig.dock.panes.pane(1, "moving"), display.point
    drag(pane, pane.pixel_of((10, 0, 5)), pane.pixel_of((-8, 0, 12)), BUTTON.LeftButton)
    assert [call[:2] for call in calls] == [(n, "moving") for n in ("press", "drag", "release")]
    assert calls[-1][2] == pytest.approx((-8, -crosshair[1], 12), abs=0.4)
    assert display.point == crosshair


def test_nothing_unwarped_or_out_of_date_lies_over_the_run_on_show(rig):
    fixed, moving = phantoms.pair()
    rig.load(fixed, moving)
    dock, layers = rig.dock, rig.viewer.layers
    dock.display.restyle(grid=False)
    depth = -dock.display.point[0]
    points = [add_item(rig.viewer, Points(np.array([[x, 0.0, depth]]))) for x in (-20, 5)]
    stray = add_item(rig.viewer, labels_of(moving), labels=True)
    dock.setup.choose(landmarks=Pair(*points), nudge=Nudge(shift=(10, 0, 0)))
    row, column = np.argwhere(near(rig.picture("Axial"), MAGENTA, 4)).mean(axis=0)
    assert (QPointF(column, row) - dock.panes.pane(0).pixel_of((15, 0, 0))).manhattanLength() < 3
    view = dock.canvas.slices.layer
    assert max(map(layers.index, (points[1], stray))) < layers.index(view) < layers.index(points[0])

    rig.plan("translation", {})
    rig.run()
    rig.click(dock.export.results.add)
    rig.rest()
    added = list(layers)[-2:]
    assert all(layer.name.endswith("warped") for layer in added)
    rig.plan("rigid", {})
    rig.run()
    assert max(map(layers.index, added)) < layers.index(view)
