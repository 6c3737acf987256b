"""Aligning and mending with the mouse."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QAction, QShortcut
from typer.testing import CliRunner

import gpureg
import phantoms
from gpureg import Grid, Transform, Volume
from gpureg.cli.app import app
from gpureg.geometry.affines import apply_affine, compose_affine, rotation
from gpureg.problem.inputs import Pair
from gpureg.run.job import Job, Nudge
from gpureg.run.preset import Preset
from gpureg.run.work import SavedRun, Work, load_work, save_work
from gpureg.transforms.field import DenseField
from napari_gpureg.layers.landmarks import Row
from napari_gpureg.tools.pairs import Table
from viewer.driving import labels_of, near
from viewer.test_setting_up import drop

PLANE = phantoms.centred_grid((72, 80), 1.0)
THICK = Grid((40, 44, 7), compose_affine(np.diag([2.0, 2, 10]), (-39, -43, -30)))
KEYS = Qt.KeyboardModifier
PLACES = np.array([[-15.0, -12, 0], [14, -16, 0], [17, 13, 0], [-11, 18, 0], [2, 3, 0]])


def on_slice(rig, *points):
    """RAS points, moved to the axial slice on show."""
    level = rig.dock.display.scene.extent.space.ras(rig.dock.display.point)[2]
    return [np.array([x, y, level]) for x, y, *_ in points]


def shown(rig, points):
    return rig.dock.display.frame.map.map_points(np.atleast_2d(np.array(points, float)))


def spoilt(grid, centre, shift):
    weight = np.exp(-((grid.points() - centre) ** 2).sum(axis=-1) / (2 * 7.0**2))
    return Transform(DenseField.from_world(grid, weight[..., None] * shift), grid, grid)


@given(seed=st.integers(0, 2**16), grid=st.sampled_from([PLANE, THICK]))
def test_a_nudge_holds_any_matrix(seed, grid):
    rng, within = np.random.default_rng(seed), np.outer(grid.extended, grid.extended)
    first, second = (
        compose_affine(np.where(within, linear, np.eye(3)), rng.normal(0, 9, 3) * grid.extended)
        for linear in rng.normal(0, 0.2, (2, 3, 3)) + np.diag(rng.choice([-1, 1], 3))
    )
    nudge = Nudge().followed_by(first, grid).followed_by(second, grid)
    np.testing.assert_allclose(nudge.matrix(grid), second @ first, atol=0.03)


def test_pairs_stay_pairs():
    table = Table()
    for side, row in ("fixed", 0), ("moving", 0), ("moving", 1), ("fixed", 1), ("fixed", 2):
        table = table.with_point(side, row, np.full(3, row))
    table = table.switched(1, False).renamed(1, "apex").renamed(0, "apex").without(0)
    assert [row.name for row in table.fixed + table.moving] == ["apex", "3", "apex"]
    assert (table.off, table.awaited, table.finished) == ((0,), "moving", 1)
    assert table.with_point("fixed", 2, np.zeros(3)).name(2) == "4"
    a, b = Row("a", (0, 0, 0)), Row("b", (1, 1, 1))
    c, d = a._replace(name="c"), b._replace(name="d")
    assert Table((c, a, b), (b, d, a)).matched() == Table((a, b, c), (a, b, d), off=(2,))


@pytest.mark.qt6
def test_a_drag_moves_turns_and_scales_and_is_a_result(rig, tmp_path):
    fixed, _ = phantoms.pair()
    moving = Volume(fixed.data, compose_affine(offset=(12, -8, 6)) @ fixed.grid.affine)
    rig.load(fixed, moving)
    rig.pick("labels", labels_of(fixed), labels_of(moving), labels=True)
    rig.take("align")
    manual, pixel = rig.dock.manual, 1 / rig.dock.canvas.viewport.zoom
    rig.drag(*on_slice(rig, (12, -8), (5, 0), (0, 0)))
    rig.drag((0, 0, 6), (0, 0, 0), axis=1)
    assert shown(rig, (0, 0, 0))[0] == pytest.approx((12, -8, 6), abs=pixel)
    aligned = rig.dock.setup.choices.nudge

    rig.drag(*on_slice(rig, (20, 0), (0, 20)), keys=KEYS.ShiftModifier)
    assert shown(rig, (0, 20, 0))[0] == pytest.approx((32, -8, 6), abs=3 * pixel)
    rig.drag(*on_slice(rig, (15, 0), (30, 0)), keys=KEYS.ControlModifier)
    assert shown(rig, (0, 40, 0))[0] == pytest.approx((32, -8, 6), abs=4 * pixel)
    for button in manual.undo, manual.undo, manual.undo, manual.redo:
        rig.click(button)
        rig.rest()
    assert rig.dock.setup.choices.nudge == aligned

    rig.click(manual.keep)
    run = rig.dock.presenter.run
    rig.wait(lambda: run.scores)
    assert run.scores.dice > 0.97 and not run.history and rig.session.live is None
    run.result().save(tmp_path)
    again = gpureg.register(
        fixed, moving, preset=tmp_path / "preset.toml", init=tmp_path / "start.gpureg"
    )
    np.testing.assert_array_equal(again.transform.matrix, run.transform.matrix)


def test_the_transform_tool_moves_all_that_lives_with_the_image(rig):
    fixed, _ = phantoms.pair()
    moving = Volume(fixed.data, compose_affine(offset=(50, 0, 0)) @ fixed.grid.affine)
    layers = rig.load(fixed, moving)
    rig.pick("labels", labels_of(fixed), labels_of(moving), labels=True)
    layers[1].affine = compose_affine(offset=(0, 0, 30))  # napari's last axis runs to the left
    layers[0].affine = compose_affine(offset=(0, 0, -20))
    rig.rest()
    assert shown(rig, (0, 0, 0))[0] == pytest.approx((50, 0, 0))
    assert all((layer.affine.affine_matrix == np.eye(4)).all() for layer in layers)
    rig.plan()
    run = rig.run()
    rig.wait(lambda: run.scores)
    assert run.scores.dice > 0.99
    layers[1].translate = np.add(layers[1].translate, (0, 0, 4))
    rig.rest()
    assert rig.dock.display.scene.job.main.moving.grid.centre == pytest.approx((46, 0, 0))
    rig.viewer.layers.remove(layers[1])
    assert rig.dock.setup.choices.nudge == Nudge()


@pytest.mark.qt6
def test_pairs_are_placed_predicted_dragged_and_deleted(rig):
    matrix = compose_affine(rotation([0, 0, 0.3]), (4, -3, 0))
    rig.load(*phantoms.pair(lambda points: apply_affine(matrix, points), PLANE))
    rig.click(rig.dock.inputs.place)
    rig.rest()
    panel, tools, pixel = rig.dock.manual.pairs, rig.dock.tools, 1 / rig.dock.canvas.viewport.zoom
    partners = apply_affine(matrix, PLACES)
    for place, partner in zip(PLACES[:4], partners, strict=False):
        rig.drag(place, side="fixed")
        assert panel.table.texts()[-1][1] == "awaits moving" and not rig.errors()
        # From the third on, the picture is warped.
        rig.drag(rig.dock.display.frame.map.inverse().map_points(partner[None])[0], side="moving")
    assert tools.pairs.table.points("moving") == pytest.approx(partners[:4], abs=pixel)
    rig.drag(PLACES[4], side="fixed")
    rig.click(panel.accept)
    rig.rest()
    assert tools.pairs.table.points("moving")[4] == pytest.approx(partners[4], abs=2 * pixel)

    rig.drag(PLACES[1], PLACES[1] + (4, 0, 0), PLACES[1] + (9, 0, 0), side="fixed")
    gaps = [float(words.split()[0]) for _, words in panel.table.texts()]
    assert np.argmax(gaps) == 1 and np.abs(shown(rig, PLACES) - partners).max() > 1
    panel.table.item(1, 0).setCheckState(Qt.CheckState.Unchecked)
    rig.wait(lambda: tools.pairs.table.off and not rig.dock.is_busy)
    assert shown(rig, PLACES) == pytest.approx(partners, abs=2 * pixel)
    before = tools.pairs.table
    rig.click(panel.delete)
    rig.rest()
    job = rig.dock.setup.start.job
    assert job.landmarks.fixed.labels == job.landmarks.moving.labels == tuple("1345")
    rig.click(rig.dock.manual.undo)
    rig.rest()
    assert tools.pairs.table == before and len(panel.table.texts()) == 5

    rig.choose(panel.fit, "spline")
    assert np.delete(tools.landmarks.residuals(), 1).max() < 1e-3
    layer = rig.dock.setup.choices.landmarks.moving
    layer.selected_data = {0}
    layer.remove_selected()
    rig.rest()
    assert rig.dock.setup.start.job.landmarks.fixed.labels == tuple("2345")
    assert tools.pairs.table.off == (0,)


def test_landmarks_on_thick_slices_leave_the_slider_alone_and_are_saved(rig, tmp_path):
    images = rig.load(*phantoms.pair(grid=THICK))
    steps, (place,) = rig.viewer.dims.nsteps, on_slice(rig, (5, 9))
    rig.take("landmarks")
    rig.drag(place, side="fixed")
    layer = rig.dock.setup.choices.landmarks.fixed
    assert rig.viewer.dims.nsteps == steps and layer.data[0, 0] == pytest.approx(3)
    layer.face_color, layer.size, images[0].colormap = "red", 4, "cyan"
    rig.take("regions")
    rig.drag(place)
    regions = rig.dock.setup.regions
    rig.dock.export.work.save(tmp_path / "a.gpuregwork")
    rig.rest()
    rig.viewer.layers.clear()
    rig.dock.export.work.open(tmp_path / "a.gpuregwork")
    rig.rest()
    choices = rig.dock.setup.choices
    layer = choices.landmarks.fixed
    assert layer.visible and layer.size == [4] and layer.face_color.tolist() == [[1, 0, 0, 1]]
    assert choices.main.fixed.colormap.name == "cyan" and rig.viewer.dims.nsteps == steps
    assert rig.dock.setup.regions == regions and regions["region"]
    rig.click(rig.dock.inputs.place)
    rig.rest()
    rig.drag(place, side="moving")
    assert rig.dock.tools.pairs.table.finished == 1


def test_a_pin_and_a_repair_mend_a_run_and_replay(rig, tmp_path):
    image, first, second = phantoms.pair(grid=PLANE)[0], PLACES[0], PLACES[2]
    rig.load(image, image)
    bumps = spoilt(PLANE, first, (5, 0, 0)).map.shifts + spoilt(PLANE, second, (0, 3, 0)).map.shifts
    rig.dock.setup.choose(init=Transform(DenseField(PLANE, bumps), PLANE, PLANE))
    manual, presenter = rig.dock.manual, rig.dock.presenter
    rig.take("pins")
    rig.click(manual.keep)
    kept = presenter.run
    rig.drag(rig.dock.display.frame.map.inverse().map_points(first[None])[0], first)
    pinned = rig.ended()
    assert np.linalg.norm(shown(rig, [first, second]) - [first, second], axis=1) == pytest.approx(
        (0, 3), abs=0.4
    )

    rig.take("regions")
    rig.choose(manual.shape, "box")
    rig.drag(second - (14, 14, 0), np.add(second, (14, 14, 0)))
    pane = rig.dock.panes.pane(0)
    at = pane.pixel_of(np.add(second, (10, 5, 0))).toPoint()
    colour = pane.grab().toImage().pixelColor(at)
    assert colour.blue() > colour.red() + 30
    rig.click(manual.repair)
    repaired = rig.ended()
    assert np.abs(shown(rig, [first, second]) - [first, second]).max() < 0.5
    assert (pinned.title, repaired.title) == ("pin 1", "repair")
    assert len(repaired.preset.stages[0].settings.pins) == 1
    for wanted in pinned, pinned, kept:
        rig.click(manual.undo)
        rig.rest()
        assert presenter.run is wanted
    assert not rig.dock.tools.mender.pins

    rig.dock.export.work.save(tmp_path / "a.gpuregwork")
    rig.rest()
    rig.dock.export.work.open(tmp_path / "a.gpuregwork")
    rig.rest()
    presenter.run.result().save(tmp_path / "saved")
    gpureg.write(image, file := tmp_path / "image.nii")
    arguments = [
        "--preset",
        tmp_path / "saved/preset.toml",
        "--init",
        tmp_path / "saved/start.gpureg",
    ]
    arguments = ["register", file, file, "-o", tmp_path / "again", *arguments]
    assert CliRunner().invoke(app, list(map(str, arguments))).exit_code == 0
    again = gpureg.load_transform(tmp_path / "again/transform.gpureg")
    np.testing.assert_allclose(
        again.map_points(PLACES), repaired.result().transform.map_points(PLACES), atol=1e-3
    )

    rig.click(manual.start)
    rig.rest()
    assert presenter.run is None and shown(rig, PLACES) == pytest.approx(
        again.map_points(PLACES), abs=1e-3
    )


def test_a_pin_during_a_run_is_held_while_the_run_carries_on(rig):
    rig.load(*phantoms.pair(grid=PLANE))
    rig.begin()
    rig.click(rig.dock.bar.pause)
    rig.take("pins")
    feature, place = shown(rig, PLACES[4])[0], PLACES[4] + (4, 0, 0)
    rig.drag(PLACES[4], place)
    rig.wait(lambda: rig.session.position and rig.session.position[::2] > (1, 20))
    rig.click(rig.dock.bar.stop)
    stopped, pinned = *rig.session.runs.runs[:1], rig.ended()
    assert stopped.outline.stopped and pinned.preset.stages[1].settings.everywhere
    assert np.linalg.norm(pinned.transform.map_points(place[None]) - feature) < 0.8
    assert [stage.method for stage in rig.dock.setup.preset.stages] == ["flow"]


def test_a_run_with_nothing_to_do_is_listed_and_says_so(rig):
    rig.load()
    rig.plan(settings={"flow.iterations": "0"})
    assert rig.run() is rig.session.runs.runs[0] and "only its start" in rig.dock.message.text()


def test_a_run_whose_last_stage_was_undone_is_saved_whole(tmp_path):
    pair = phantoms.pair(grid=PLANE)
    result = gpureg.register(*pair, stages="rigid,flow", settings={"flow.iterations": "2"})
    run = SavedRun(Job(Pair(*pair)), replace(result, preset=Preset.of("rigid")), [])
    save_work(Work(run.job, result.preset, [run]), tmp_path / "a.gpuregwork")
    (opened,) = load_work(tmp_path / "a.gpuregwork").runs
    assert [p.stage for p in opened.result.history] == [p.stage for p in result.history]


def test_pictures_take_pixels_and_move_as_the_screen_says(rig, tmp_path):
    pixels = np.zeros((60, 90), np.uint8)
    pixels[10:20, 30:40] = 255
    for name in "a.png", "b.jpg":
        Image.fromarray(pixels).save(tmp_path / name)
    (tmp_path / "a.csv").write_text(",X,Y\n1,35,15\n2,80,50\n")
    (tmp_path / "far.csv").write_text(",X,Y\n1,350,150\n2,800,500\n")
    drop(rig.dock, tmp_path / "a.png", tmp_path / "b.jpg")
    rig.rest()
    slots, start = rig.dock.inputs.editors["landmarks"].slots, rig.dock.inputs.start
    drop(slots["fixed"], tmp_path / "a.csv")
    rig.rest()
    job = rig.dock.setup.start.job
    assert job.main.fixed.grid.to_voxels(job.landmarks.fixed.vertices)[0] == pytest.approx(
        (35, 15, 0)
    )
    assert not rig.dock.inputs.message.kind
    drop(slots["moving"], tmp_path / "far.csv")
    rig.rest()
    assert "2 of the 2 moving landmarks lie outside" in rig.dock.inputs.message.text()

    def square():
        return np.argwhere(near(rig.picture("Axial"), (255, 255, 255))).mean(axis=0)

    rig.dock.display.restyle(comparison="warped", grid=False, landmarks=False)
    before = square()
    start.moves[0].box.setValue(10)
    start.moves[1].box.setValue(5)
    down, right = square() - before
    assert right > 0 and down == pytest.approx(-right / 2, rel=0.1)


@pytest.mark.parametrize("order", [(0, 1, 2, 3), (3, 0, 2, 1)])
def test_dropped_labels_find_their_images(rig, tmp_path, order):
    images = phantoms.pair(grid=PLANE)
    paths = [tmp_path / f"p1_{name}.nii" for name in ("ed", "es", "ed_labels", "es_labels")]
    for item, path in zip((*images, *map(labels_of, images)), paths, strict=True):
        gpureg.write(item, path)
    drop(rig.dock, *(paths[index] for index in order))
    rig.rest()
    layers = rig.dock.setup.choices.labels.both
    assert [(x.name, x.visible) for x in layers] == [
        ("p1_ed_labels", False),
        ("p1_es_labels", False),
    ]


def test_no_key_is_taken_twice_and_tooltips_name_them(rig):
    rig.load()
    window, dock = rig.dock.window(), rig.dock
    ours = [each.key().toString() for each in dock.findChildren(QShortcut)]
    menus = {
        key.toString() for action in window.findChildren(QAction) for key in action.shortcuts()
    }
    assert len(set(ours)) == len(ours) and not menus & set(ours)
    for button in dock.bar.run, dock.bar.pause, dock.runs.flip, *dock.manual.buttons.values():
        assert "<b>" in button.toolTip()
