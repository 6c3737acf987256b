"""Picking inputs and stages, and what happens when they are wrong."""

import numpy as np
import pytest
from qtpy.QtCore import QMimeData, QPointF, Qt, QUrl
from qtpy.QtGui import QDropEvent

import gpureg
import phantoms
from gpureg import Points, Volume
from gpureg.geometry.affines import apply_affine, compose_affine, rotation
from gpureg.problem.inputs import Pair
from gpureg.run import memory
from gpureg.run.preset import Preset
from gpureg.run.preset_files import builtin_presets, load_preset
from napari_gpureg.layers.items import add_item
from run import deciding
from viewer.driving import sphere, tint


def drop(widget, *paths):
    dropped = QMimeData()
    dropped.setUrls([QUrl.fromLocalFile(str(path)) for path in paths])
    keys = Qt.MouseButton.LeftButton, Qt.KeyboardModifier.NoModifier
    widget.dropEvent(QDropEvent(QPointF(1, 1), Qt.DropAction.CopyAction, dropped, *keys))


@pytest.mark.qt6
def test_dropped_files_become_fixed_and_moving_and_can_be_swapped(rig, tmp_path):
    paths = tmp_path / "Müller 脑 (1).NII.GZ", tmp_path / "other.nrrd"
    for volume, path in zip(phantoms.pair(), paths, strict=True):
        gpureg.write(volume, path)
    assert not rig.dock.bar.run.isEnabled()
    drop(rig.dock, *paths)
    rig.dock.display.restyle(grid=False)
    before, slots = rig.picture(), rig.dock.inputs.editors["main"].slots
    assert [slot.picker.currentText() for slot in slots.values()] == ["Müller 脑 (1)", "other"]
    rig.click(rig.dock.inputs.swap)
    assert slots["fixed"].picker.currentText() == "other"
    assert np.abs(rig.picture()[..., 0] - before[..., 1]).max() <= 2


def test_dropped_meshes_pair_up_as_shapes(rig, tmp_path):
    paths = [tmp_path / name for name in ("a.nii", "b.nii", "a.ply", "b.ply")]
    for item, path in zip((*phantoms.pair(), sphere(15), sphere(12)), paths, strict=True):
        gpureg.write(item, path)
    drop(rig.dock, *paths)
    rig.rest()
    (pair,) = rig.dock.setup.start.job.shapes
    assert [np.ptp(mesh.vertices).round() for mesh in pair.both] == [30, 24]
    assert [layer.name for layer in rig.viewer.layers if layer.visible] == [
        "a",
        "registration view",
    ]


def test_errors_stand_beside_the_field_that_caused_them(rig, tmp_path):
    dock, (fixed, moving) = rig.dock, phantoms.pair()
    slots = dock.inputs.editors["main"].slots
    (tmp_path / "<b>cut.nii").write_bytes(b"short")
    drop(slots["fixed"], tmp_path / "<b>cut.nii")
    rig.rest()
    assert "<b>cut.nii" in slots["fixed"].message.text() and len(rig.errors()) == 1
    assert slots["fixed"].message.textFormat() == Qt.TextFormat.PlainText

    rig.load(fixed, Volume(moving.data[:, :, 9]))
    assert rig.errors() == [slots["moving"].message.text()] and "2D" in rig.errors()[0]

    def refusal():
        rig.click(dock.bar.run)
        rig.wait(lambda: not rig.session.is_active)
        (message,) = rig.errors()
        return message

    slots["moving"].picker.layer = add_item(rig.viewer, moving.with_data(0 * moving.data + 7))
    assert refusal() == slots["moving"].message.text() and slots["moving"].message.isVisible()

    slots["moving"].picker.layer = add_item(rig.viewer, moving)
    rig.rest()
    rig.click(dock.inputs.paint["fixed"])
    mask = dock.inputs.editors["masks"].slots["fixed"].message
    assert "empty" in refusal() and mask.isVisible()


def test_a_missing_gpu_is_explained_and_the_cpu_is_offered(rig):
    if gpureg.backends.select_backend().name == "cuda":
        pytest.skip("this machine has a GPU")
    rig.load()
    rig.plan()
    rig.choose(rig.dock.method.backend, "cuda")
    rig.click(rig.dock.bar.run)
    rig.wait(rig.errors)
    assert rig.errors()[0].startswith("CUDA cannot be used")
    rig.click(rig.dock.backend.use_cpu)
    assert rig.ended().outline.backend.name == "cpu"


def test_a_mask_is_painted_on_the_spot(rig):
    tilted = phantoms.centred_grid(linear=rotation([0, 0.3, 0.2]))
    rig.load(*phantoms.pair(grid=tilted))
    rig.click(rig.dock.inputs.paint["fixed"])
    layer = rig.viewer.layers.selection.active
    assert layer.mode == "paint" and rig.dock.display.look.comparison == "fixed"
    rig.rest()
    layer.brush_size = 14
    layer.paint(layer.world_to_data((0, -8, 10)), 1)
    rig.wait(lambda: rig.dock.setup.start.job.masks.fixed.data.any())
    rig.plan()
    mask = rig.run().outline.inputs.fixed_mask
    assert mask.grid.points()[mask.data > 0].mean(axis=0) == pytest.approx((-10, 8, 0), abs=1.1)
    assert rig.viewer.layers.index(layer) > rig.viewer.layers.index(rig.dock.canvas.slices.layer)


def test_landmarks_are_used_as_a_start_and_as_a_term(rig):
    matrix = compose_affine(rotation([0, 0, 1.2]), (4, -3, 2))
    rig.load(*phantoms.pair(lambda points: apply_affine(matrix, points)))
    inputs, space = rig.dock.inputs, rig.dock.display.scene.extent.space
    rig.dock.display.restyle(grid=False)
    apart, points = tint(rig.picture()), np.random.default_rng(0).uniform(-15, 15, (6, 3))
    rig.pick("landmarks", Points(points), Points(apply_affine(matrix, points[:2])))
    rig.choose(inputs.start.kind, "rigid")
    assert rig.errors() == ["A rigid start in 3D needs 3 pairs of landmarks or more, not 2"]
    for place in apply_affine(matrix, points[2:]):
        rig.dock.setup.choices.landmarks.moving.add(space.shown(place))
    rig.dock.display.restyle(comparison="blend", landmarks=False)
    for kind in "spline", "affine", "rigid":
        rig.choose(inputs.start.kind, kind)
        assert tint(rig.picture()) < 0.25 * apart and not rig.errors()

    inputs.term.setChecked(True)
    rig.plan()
    run = rig.run()
    assert run.outline.inputs.landmarks is not None
    assert run.readings[-1][1]["landmark error"] < 0.5
    assert rig.dock.plot.legend[1].text().startswith("landmark error")


def test_a_far_image_is_centred_and_nudged_by_hand(rig, tmp_path):
    fixed, _ = phantoms.pair()
    far = Volume(fixed.data, compose_affine(offset=(500, 0, -40)) @ fixed.grid.affine)
    rig.load(fixed, far)
    start = rig.dock.inputs.start
    rig.dock.display.restyle(grid=False)
    assert tint(rig.canvas()) > 10
    rig.click(start.centre)
    assert tint(rig.picture()) < 0.1 and start.moves[0].box.value() == -500
    start.turns[2].box.setValue(20)
    assert tint(rig.picture()) > 3
    rig.click(start.reset)
    shift = gpureg.Transform.from_matrix(compose_affine(offset=(500, 0, -40)))
    gpureg.export_transform(shift, tmp_path / "start.tfm", "itk-affine")
    start.open_transform(tmp_path / "start.tfm")
    rig.wait(lambda: rig.dock.setup.choices.init)
    assert tint(rig.picture()) < 0.1


def test_stages_presets_and_the_form(rig):
    page, setup = rig.dock.method, rig.dock.setup
    rig.dock.show_page(page)

    def methods():
        return [stage.method for stage in setup.preset.stages]

    rig.click(page.stages.add)
    rig.choose(page.method, "rigid")
    rig.click(page.stages.earlier)
    assert methods() == ["rigid", "affine", "flow"] and page.preset.currentText() == "custom"
    rig.click(page.stages.remove)
    assert setup.preset.stages == Preset.of("affine,flow").stages

    row = page.form.rows["iterations"]
    for typed, kept in ("9 x 5", (9, 5)), ("9 x many", (9, 5)):
        row.editor.selectAll()
        rig.qtbot.keyClicks(row.editor, typed)
        rig.qtbot.keyClick(row.editor, Qt.Key.Key_Return)
        assert setup.preset.stages[0].settings.iterations == kept
    assert "must be a whole number" in row.message.text() and row.editor.text() == "9×5"
    rig.click(row.reset)
    assert setup.preset.stages == Preset.of("affine,flow").stages and not rig.errors()
    assert not page.form.rows["bins"].isVisible()

    assert builtin_presets()
    for name in builtin_presets():
        rig.choose(page.preset, name)
        assert setup.preset.stages == load_preset(name).stages
        assert page.preset.currentText() == name
        assert page.purpose.text() == load_preset(name).description


def test_lazy_multiscale_and_foreign_layers_register(rig):
    import dask.array
    import zarr

    fixed, moving = (volume.data.T for volume in phantoms.pair())
    rig.viewer.add_image(dask.array.from_array(fixed, chunks=16), scale=(2, 2, 2))
    pyramid = [zarr.array(moving), zarr.array(moving[::2, ::2, ::2])]
    rig.viewer.add_image(pyramid, multiscale=True, scale=(2, 2, 2))
    mask = rig.viewer.add_labels((fixed > 0).astype(np.uint8), scale=(2, 2, 2))
    rig.dock.inputs.editors["masks"].slots["fixed"].picker.layer = mask
    rig.plan()
    warped = rig.run().result().warped.data.T
    assert (
        np.abs(warped - fixed)[fixed > 50].mean() < 0.4 * np.abs(moving - fixed)[fixed > 50].mean()
    )
    assert not rig.dock.display.scene.extent.is_oriented


def test_a_series_registers_the_frame_on_show(rig):
    fixed, moving = phantoms.pair()
    rig.load(fixed, moving.with_data(np.stack([fixed.data, fixed.data, moving.data], axis=-1)))
    rig.viewer.dims.set_point(0, 2)
    rig.plan()
    used = rig.run().job.main.moving
    assert used.name == "moving (frame 2)" and np.array_equal(used.data, moving.data)


def test_two_meshes_alone_are_registered(rig):
    meshes = rig.load(sphere(15), sphere(12, (2, 0, 0)))
    assert [stage.method for stage in rig.dock.setup.preset.stages] == ["affine", "currents"]
    carried = rig.run().transform.apply(sphere(12, (2, 0, 0)))
    assert np.abs(np.linalg.norm(carried.vertices, axis=1) - 15).mean() < 0.7
    images, choices = rig.load(), rig.dock.setup.choices
    assert (choices.main, choices.shapes) == (Pair(*images), (Pair(*meshes),))


def test_the_stages_follow_the_inputs_until_they_are_chosen(rig):
    page, setup = rig.dock.method, rig.dock.setup
    images = rig.load()
    points = [
        add_item(rig.viewer, Points(sphere(r).vertices[::20]), name=f"r{r}") for r in (14, 15)
    ]

    def shown(**picks):
        setup.choose(**picks)
        rig.rest()
        return page.preset.currentText(), page.stages.tabs.tabText(1)

    assert shown(channels=(Pair(*images),)) == ("auto", "2. currents")
    page.seed.setValue(4)
    assert shown(channels=()) == ("auto", "2. flow") and setup.preset.seed == 4
    rig.plan("ffd,flow", {})
    assert shown(shapes=(Pair(*points),))[1] == "2. flow"
    rig.click(rig.dock.bar.run)
    rig.wait(rig.errors)
    assert "(r14, r15) would be ignored" in rig.dock.inputs.lists["shapes"].message.text()
    rig.choose(page.preset, "automatic")
    assert shown() == ("auto", "2. currents")


def test_a_job_that_will_not_fit_is_refused_beside_its_image(rig, monkeypatch):
    monkeypatch.setattr(memory, "ALWAYS_FITS", 0)
    monkeypatch.setattr(memory, "available_memory", lambda: 10**5)
    rig.load()
    rig.click(rig.dock.bar.run)
    rig.wait(rig.errors)
    assert "of memory" in rig.dock.inputs.editors["main"].slots["fixed"].message.text()
    assert not rig.session.is_active


def test_the_form_shows_what_a_stage_decided(rig, monkeypatch):
    deciding.install(monkeypatch)
    rig.load()
    rig.plan("flow", deciding.SETTINGS)
    assert rig.run().history[-1].level == 3
    form = rig.dock.method.form
    notes = {name: row.decided for name, row in form.rows.items()}
    assert notes["fluid_sigma"].isVisible() and not notes["step"].isVisible()
    assert notes["fluid_sigma"].text() == (
        "Used fluid sigma 2.5 on level 1, 1.5 on level 4. It is <b>noisy</b>."
    )
    assert notes["iterations"].text().startswith("Used iterations 2x2x2x1. The image is large")
    assert form.rows["iterations"].editor.text() == "2×1" and "It has ended." in form.decided.text()
    assert form.decided.text().startswith("Used radius 3 on levels 1 and 4.")
    rig.dock.presenter.show_run(None)
    assert not notes["fluid_sigma"].isVisible()


def test_a_gpu_that_fails_leaves_one_timeline(rig, cards):
    gpureg.backends.select_backend()
    rig.load(*phantoms.pair(grid=phantoms.centred_grid((16, 18, 14), 5)))
    rig.plan("flow", {"flow.iterations": "4x3"})
    rig.step()
    rig.step()
    live = rig.session.live
    assert live.registration.backend.name == "cuda"
    cards.fail()
    run = rig.run()
    kept = [(moment.index, moment.position) for moment in live.timeline.moments]
    assert kept[:2] == [(0, (0, 0, 0)), (1, (0, 0, 1))] and kept[-1] == (6, (0, 1, 2))
    assert all(run.history[index].position == position for index, position in kept)
    assert "finishing on the CPU" in rig.dock.message.text()
    assert rig.dock.backend.label.text().startswith("CPU: the GPU failed")


def test_channels_and_shapes_have_weights(rig):
    fixed, moving = phantoms.pair(grid=phantoms.centred_grid((24, 26, 22), 3.2))
    images, lists = rig.load(fixed, moving), rig.dock.inputs.lists
    points = [add_item(rig.viewer, Points(sphere(r).vertices[::20])) for r in (14, 15)]
    for field, layers, weight in ("channels", images, 2), ("shapes", points, 0.5):
        rig.click(lists[field].add)
        (entry,) = lists[field].entries
        for slot, layer in zip(entry.editor.slots.values(), layers, strict=True):
            slot.picker.layer = layer
        entry.weight.box.setValue(weight)
    rig.plan("currents", {"currents.iterations": "2"})
    inputs = rig.run().outline.inputs
    assert (inputs.channels[0].weight, inputs.shapes[0].weight) == (2, 0.5)
    rig.click(lists["shapes"].entries[0].remove)
    assert not rig.dock.setup.choices.shapes and not lists["shapes"].entries


def test_the_sample_shows_its_error_against_the_truth(rig):
    pytest.importorskip("nilearn")
    rig.viewer.open_sample("napari-gpureg", "brain_pair", voxel_size=3.0)
    rig.rest()
    choices = rig.dock.setup.choices
    assert "simulated" in choices.main.moving.name and choices.labels.both
    rig.plan("affine", {})
    errors = [values["error against the truth"] for _, values in rig.run().readings]
    truth = rig.dock.setup.start.job.truth
    assert (
        errors[-1]
        < 0.5 * np.linalg.norm(truth.fixed.vertices - truth.moving.vertices, axis=1).mean()
    )
    assert "error against the truth" in rig.dock.plot.legend[2].text()
