"""What is on the screen, checked in its pixels."""

import numpy as np
import pytest
from qtpy.QtCore import QPoint, QPointF, Qt
from qtpy.QtGui import QWheelEvent
from qtpy.QtWidgets import QApplication, QScrollArea

import phantoms
from gpureg import Grid, Transform, Volume
from gpureg.geometry.affines import rotation
from gpureg.problem.inputs import Pair
from gpureg.quality.pictures.comparisons import FOLD_COLOUR
from gpureg.run.job import Nudge
from gpureg.transforms.bspline import BSpline
from gpureg.transforms.field import DenseField
from napari_gpureg.layers.items import add_item
from napari_gpureg.layers.letters import canvas_letters
from napari_gpureg.live.frames import as_array
from viewer.driving import labels_of, near, sphere

MARKER = np.array([-18.0, 12, 10])  # left, anterior, superior
MAGENTA, GREEN = (255, 92, 225), (61, 220, 132)


def marked_scan():
    """Tilted, with permuted and flipped axes, and brightest at the marker."""
    linear = rotation([0.2, -0.15, 0.26]) @ np.array([[0, 0, -1], [1, 0, 0], [0, -1, 0]])
    grid = phantoms.centred_grid((44, 40, 42), linear=linear)
    points = grid.points()
    values = 30.0 * (np.linalg.norm(points, axis=-1) < 34)
    return Volume(np.where(np.linalg.norm(points - MARKER, axis=-1) < 8, 100, values), grid)


def sides_of_marker(picture, letters):
    """The letters of the two edges, of top, bottom, left and right, that the marker is nearer."""
    from scipy.ndimage import binary_erosion

    row, column = np.argwhere(binary_erosion(near(picture, 255, 12), iterations=2)).mean(axis=0)
    top, bottom, left, right = letters
    return {
        top if row < len(picture) / 2 else bottom,
        left if column < picture.shape[1] / 2 else right,
    }


@pytest.mark.qt6
def test_a_left_marker_in_an_oblique_permuted_scan_is_on_the_side_marked_l(rig):
    layers = rig.load(marked_scan(), marked_scan())
    dock, extent = rig.dock, rig.dock.display.scene.extent
    dock.display.restyle(grid=False)
    dock.canvas.move_crosshair(extent.space.shown(MARKER))

    def on_canvas():
        shown = [
            rig.viewer.canvas.overlays[f"gpureg_{p}"] for p in canvas_letters(rig.viewer, None)
        ]
        assert all(overlay.visible for overlay in shown)
        return sides_of_marker(rig.canvas(), [overlay.text for overlay in shown])

    for axis, expected in enumerate(({"L", "A"}, {"L", "S"}, {"A", "S"})):
        rig.click(dock.view.planes[axis])
        assert on_canvas() == expected
        down, across = (extent.letters(other) for other in range(3) if other != axis)
        pane = as_array(dock.panes.panes[axis].grab().toImage())[..., :3].astype(int)
        assert sides_of_marker(pane, (*down, *across)) == expected

    rig.click(dock.view.planes[0])
    rig.viewer.dims.transpose()
    rig.viewer.scene.camera.orientation2d = ("up", "left")
    assert on_canvas() == {"L", "A"}
    dock.canvas.slices.layer.visible = False
    assert layers[1].visible and on_canvas() == {"L", "A"}


def test_the_panes_and_the_canvas_share_one_crosshair(rig):
    rig.load()
    axial, coronal, _ = rig.dock.panes.visible
    before, spot = rig.picture("Axial"), coronal.pixel_of((0, 0, 18)).toPoint()
    rig.qtbot.mouseClick(coronal, Qt.MouseButton.LeftButton, pos=spot)
    assert rig.viewer.dims.point[0] == pytest.approx(-18, abs=2)
    assert np.abs(rig.picture("Axial") - before).mean() > 3

    depth, nowhere = rig.viewer.dims.point[0], QPointF(5, 5)
    keys = Qt.MouseButton.NoButton, Qt.KeyboardModifier.NoModifier, Qt.ScrollPhase.NoScrollPhase
    QApplication.sendEvent(
        axial, QWheelEvent(nowhere, nowhere, QPoint(), QPoint(0, 120), *keys, False)
    )
    assert rig.viewer.dims.point[0] == pytest.approx(depth - 2)


def test_each_comparison_shows_what_it_says(rig):
    rig.load()
    view = rig.dock.view
    view.switches["grid"].setChecked(False)

    def shown(comparison):
        rig.choose(view.comparison, comparison)
        return rig.picture()

    fixed, warped = shown("fixed"), shown("warped")
    gap, middle = (warped - fixed)[..., 0], fixed.shape[1] // 2
    blend = shown("blend")
    assert np.array_equal(blend[..., 1], fixed[..., 1])
    assert np.array_equal(blend[..., 0], warped[..., 0])
    swipe = shown("swipe")
    assert np.array_equal(swipe[:, : middle - 9], fixed[:, : middle - 9])
    assert np.array_equal(swipe[:, middle + 9 :], warped[:, middle + 9 :])
    squares = shown("checkerboard")[np.abs(gap) > 20]
    for part in fixed, warped:
        assert 0.3 < (squares == part[np.abs(gap) > 20]).mean() < 0.7
    difference = shown("difference")
    assert (difference[gap > 30][:, 0] > difference[gap > 30][:, 2]).all()
    assert (difference[gap < -30][:, 0] < difference[gap < -30][:, 2]).all()
    assert 0.003 < near(shown("edges"), (255, 150, 30)).mean() < 0.2
    shown("flicker")
    for side in fixed, warped:
        rig.wait(lambda side=side: np.array_equal(rig.picture(), side))


def test_the_deformation_as_grid_arrows_magnitude_and_readout(rig):
    rig.load()
    dock = rig.dock
    dock.display.restyle(comparison="fixed", grid=False)
    plain = rig.picture()

    def columns_of_grid():
        return (rig.picture() - plain)[:40, :, 2].mean(axis=0) > 25

    dock.view.switches["grid"].setChecked(True)
    straight = columns_of_grid()
    dock.inputs.start.moves[0].box.setValue(2)
    # Right is on the left of the picture.
    pixels = round(2 / 80 * plain.shape[1])
    assert (columns_of_grid() & np.roll(straight, -pixels)).sum() > 0.4 * straight.sum() > 0
    assert not (columns_of_grid() & straight).any()

    rig.viewer.cursor.position = (0, 5, 5)
    assert dock.readout.text() == "Displacement 2.0 mm (L 2.0, A 0.0, S 0.0)"
    dock.display.restyle(grid=False, arrows=True)
    assert near(rig.picture(), (46, 230, 200)).mean() > 0.005
    rig.choose(dock.view.colouring, "magnitude")
    assert dock.colour_bar.isVisible() and dock.colour_bar.scale.ticks == ("0", "1", "2")


def test_the_jacobian_says_which_way_is_growth_and_marks_folds(rig):
    fixed, moving = phantoms.pair()
    rig.load(fixed, moving)
    dock = rig.dock
    dock.display.restyle(grid=False, comparison="warped")
    dock.setup.choose(nudge=Nudge(scale=1.2))
    plain = rig.picture()
    dock.view.switches["modulate"].setChecked(True)
    assert rig.picture().mean() == pytest.approx(plain.mean() / 1.2**3, rel=0.03)

    dock.setup.choose(nudge=Nudge(scale=0.7))
    rig.choose(dock.view.colouring, "jacobian")
    rows, columns = (slice(round(0.44 * n), round(0.56 * n)) for n in plain.shape[:2])
    red, _, blue = rig.picture()[rows, columns].mean(axis=(0, 1))
    assert red > blue + 40 and "red where moving is larger" in dock.colour_bar.scale.title
    assert not near(rig.picture(), FOLD_COLOUR).any()

    x = fixed.grid.points()[..., :1]
    folded = DenseField.from_world(fixed.grid, -2 * np.clip(x, 10, 20) * [1, 0, 0])
    dock.setup.choose(nudge=Nudge(), init=Transform(folded, None, None))
    folds = near(rig.picture(), FOLD_COLOUR, 20).mean(axis=0) > 0.9
    assert (40 - np.flatnonzero(folds) * 80 / len(folds)).mean() == pytest.approx(15, abs=1)


def test_labels_and_the_lattice_are_drawn(rig):
    fixed, moving = phantoms.pair()
    rig.load(fixed, moving)
    rig.dock.display.restyle(grid=False, comparison="fixed")
    plain = rig.picture()
    rig.dock.setup.choose(labels=Pair(None, add_item(rig.viewer, labels_of(moving), labels=True)))

    def middle_of_lines():
        lines = np.argwhere(np.abs(rig.picture() - plain).max(axis=-1) > 20)
        return (lines.min(axis=0) + lines.max(axis=0)) / 2

    before = middle_of_lines()
    rig.dock.inputs.start.moves[1].box.setValue(8)
    assert middle_of_lines() - before == pytest.approx((-8 / 88 * len(plain), 0), abs=5)

    lattice = phantoms.centred_grid((3, 3, 3), 20)
    spline = BSpline(lattice, np.zeros((3, 3, 3, 3), np.float32) + np.float32(6))
    rig.dock.setup.choose(nudge=Nudge(), init=Transform(spline, None, None))
    rig.dock.display.restyle(labels=False, lattice=True)
    centre = np.array(plain.shape[:2]) / 2
    assert middle_of_lines() == pytest.approx(centre - 6 / 88 * len(plain), abs=2)


@pytest.mark.qt6
def test_meshes_are_contours_on_slices_and_move_in_3d(rig):
    rig.load()
    dock = rig.dock
    dock.display.restyle(grid=False, comparison="fixed")
    meshes = [add_item(rig.viewer, sphere(radius), visible=False) for radius in (10, 20)]
    dock.setup.choose(shapes=(Pair(*meshes, weight=0),))
    picture = rig.picture()
    for colour, radius in (GREEN, 10), (MAGENTA, 20):
        offsets = np.argwhere(near(picture, colour, 45)) - np.array(picture.shape[:2]) / 2
        assert np.linalg.norm(offsets, axis=1) * 88 / len(picture) == pytest.approx(radius, abs=0.8)

    rig.click(dock.view.planes[None])
    rig.rest()
    surface = rig.viewer.layers["warped shape 1"]
    start, before = surface.vertices.copy(), rig.canvas()
    assert (before[..., 0] > before[..., 1] + 40).mean() > 0.01
    rig.begin()
    rig.wait(lambda: np.abs(surface.vertices - start).max() > 1)
    rig.click(dock.bar.stop)
    rig.ended()
    assert np.abs(rig.canvas() - before).max() > 50
    rig.click(dock.view.planes[0])
    rig.rest()
    assert "warped shape 1" not in rig.viewer.layers and dock.canvas.slices.layer.visible


def test_the_3d_view_shows_both_volumes(rig):
    rig.load(visible=False)
    rig.dock.inputs.start.moves[0].box.setValue(25)
    rig.click(rig.dock.view.planes[None])
    picture = rig.canvas()
    excess = picture[..., 0] - picture[..., 1]
    assert (excess > 60).mean() > 0.01 and (excess < -60).mean() > 0.01


def test_2d_images_in_different_planes_have_a_pane_each_and_register(rig):
    fixed, moving = phantoms.pair(grid=phantoms.centred_grid((48, 52), 1.6))
    coronal = np.eye(4)[[0, 2, 1, 3]]
    higher = coronal + np.outer((0, 30, 0, 0), (0, 0, 0, 1))
    placed = [
        Volume(image.data, Grid(image.grid.shape, matrix @ image.grid.affine))
        for image, matrix in ((fixed, coronal), (moving, higher))
    ]
    rig.load(*placed)
    assert rig.viewer.dims.ndim == 2
    assert [pane.title for pane in rig.dock.panes.visible] == ["Comparison", "Fixed", "Warped"]
    assert list(canvas_letters(rig.viewer, rig.dock.display.scene.extent).values()) == list("SIRL")
    rig.plan("rigid,flow")
    warped = rig.run().result().warped
    assert np.corrcoef(warped.data.ravel(), fixed.data.ravel())[0, 1] > 0.99


@pytest.mark.qt6
def test_the_dock_fits_a_small_screen_in_both_themes(rig):
    fixed, moving = phantoms.pair()
    rig.load(Volume(fixed.data, fixed.grid, name="a very long name " * 12), moving)
    rig.plan("rigid,affine,flow")
    rig.run()
    dock, window = rig.dock, rig.dock.window()
    dock.display.restyle(colouring="jacobian")
    for theme in "light", "dark":
        rig.viewer.theme = theme
        for area in dock.tabs.findChildren(QScrollArea):
            dock.tabs.setCurrentWidget(area)
            rig.qtbot.wait(30)
            assert window.width() <= 1366 and window.height() <= 768
            assert area.widget().width() <= area.viewport().width()
            assert dock.bar.run.visibleRegion().boundingRect() == dock.bar.run.rect()
        whole = as_array(dock.grab().toImage())[..., :3].mean(axis=-1)
        for text in dock.bar.status, dock.backend.label, dock.colour_bar:
            corner = text.mapTo(dock, QPoint(0, 0))
            part = whole[corner.y() :, corner.x() :][:16, :200]
            assert np.abs(part - np.median(part)).max() > 90
