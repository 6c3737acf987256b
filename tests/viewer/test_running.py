"""Running, tuning, going back and stopping, in a real window."""

import threading
import tomllib

import numpy as np
import pytest

import gpureg
import phantoms
from gpureg.cli import main
from gpureg.methods.catalogue import METHOD_NAMES, find_method
from napari_gpureg.live.session import Phase
from napari_gpureg.widgets.register.run_bar import COMPILING
from viewer.driving import labels_of, tint, workers


def shifts_of(moment):
    return moment.map.pieces[0].shifts


@pytest.mark.qt6
def test_a_run_is_watched_tuned_stopped_and_closed(rig):
    rig.load()
    frames, dock = set(), rig.dock
    dock.display.drawn.connect(lambda: frames.add(dock.canvas.slices.layer.data[0].tobytes()))
    before = rig.canvas()
    live = rig.begin()
    rig.wait(lambda: len(frames) >= 4)
    assert dock.tabs.tabText(dock.tabs.currentIndex()) == "Method"
    assert not dock.method.form.rows["metric"].isEnabled()

    rough = np.diff(shifts_of(live.timeline.moments[-1]), axis=1).std()
    slider = dock.method.form.rows["elastic_sigma"].editor.slider
    slider.setValue(slider.maximum())
    changed_at = len(live.history)
    rig.wait(lambda: live.timeline.moments[-1].index > changed_at + 20)
    assert np.diff(shifts_of(live.timeline.moments[-1]), axis=1).std() < 0.6 * rough

    rig.click(dock.bar.stop)
    run = rig.ended()
    assert run.outline.stopped and "stopped" in dock.bar.status.text()
    assert dock.plot.mark_labels[0].toPlainText() == "elastic sigma = 5"
    assert np.abs(rig.canvas() - before).mean() > 0.3

    live = rig.begin()
    rig.viewer.close()
    assert live.registration.wait(60).stopped
    rig.wait(lambda: not workers())


@pytest.mark.qt6
def test_the_blend_turns_grey_and_the_users_layers_stay_as_they_were(rig):
    fixed, moving = phantoms.pair()
    layers = rig.load(fixed, moving)
    rig.dock.view.switches["grid"].setChecked(False)
    rig.viewer.layers.selection.active = layers[0]

    def state():
        return [(x.data.tobytes(), x.visible, x.opacity, x.colormap.name, *x.scale) for x in layers]

    was, before = state(), tint(rig.canvas())
    rig.plan("affine,flow")
    run = rig.run()
    assert tint(rig.canvas()) < 0.5 * before
    assert phantoms.mean_error(run.transform, phantoms.wave, fixed) < 0.8
    assert state() == was and rig.viewer.layers.selection.active is layers[0]


def test_step_does_one_iteration_and_a_tuned_value_acts_on_the_next(rig):
    # The worker always gets there before the dock next looks, as on a busy machine.
    rig.session._timer.setInterval(400)
    rig.load()
    rig.plan()
    for _ in range(3):
        rig.step()
    live = rig.session.live
    assert len(live.history) == 3 and rig.dock.bar.run.text() == "Resume"
    rig.dock.method.form.rows["step"].editor.box.setValue(0.05)
    rig.step()
    (change,) = live.preset.stages[0].changes
    assert (change.level, change.iteration, change.name, change.value) == (0, 2, "step", 0.05)
    assert rig.dock.plot.marks.getData()[0].tolist() == [2, 2]


def test_the_user_can_scroll_during_a_run(rig):
    rig.load()
    rig.begin()
    rig.viewer.dims.set_point(0, 21.0)
    rig.wait(lambda: rig.dock.display.frame.point[0] == 21)
    assert rig.session.phase is Phase.RUNNING


def test_a_tuned_and_nudged_run_replays_from_the_command_line(rig, tmp_path):
    for name, volume in zip(("fixed", "moving"), phantoms.pair(), strict=True):
        gpureg.write(volume, tmp_path / f"{name}.nii.gz")
        rig.dock.inputs.editors["main"].slots[name].open(tmp_path / f"{name}.nii.gz")
    rig.rest()
    rig.dock.inputs.start.moves[0].box.setValue(1.5)
    rig.plan()
    rig.step()
    rig.dock.method.form.rows["fluid_sigma"].editor.box.setValue(3)
    run = rig.run()
    rig.dock.export.results.save_all(saved := tmp_path / "saved")
    rig.rest()
    assert tomllib.loads((saved / "preset.toml").read_text())["stages"][0]["changes"]

    files = [tmp_path / "fixed.nii.gz", tmp_path / "moving.nii.gz", "-o", tmp_path / "again"]
    options = ["--preset", saved / "preset.toml", "--init", saved / "start.gpureg", "--quiet"]
    with pytest.raises(SystemExit, match="0"):
        main(["register", *map(str, files + options)])
    again = gpureg.load_transform(tmp_path / "again" / "transform.gpureg")
    assert np.array_equal(again.displacement().data, run.transform.displacement().data)


def test_going_back_changing_a_value_and_carrying_on(rig):
    fixed, moving = phantoms.pair()
    rig.load(fixed, moving)
    rig.plan()
    rig.step()
    rig.step()
    first, at_the_end = rig.run(), rig.picture()
    rig.dock.bar.timeline.setValue(1)
    assert rig.session.rewound.index == 1 and rig.dock.bar.run.text() == "Carry on"
    assert tint(rig.picture()) > tint(at_the_end)
    rig.dock.method.form.rows["elastic_sigma"].editor.box.setValue(2)
    second = rig.run()

    def tune(progress):
        if progress.position == (0, 0, 1):
            direct.set("flow.elastic_sigma", 2)

    direct = gpureg.prepare(fixed, moving, preset=first.preset, on_progress=tune)
    expected = direct.run().transform.displacement().data
    assert np.array_equal(second.transform.displacement().data, expected)
    assert not np.allclose(first.transform.displacement().data, expected, atol=0.05)


def test_going_back_mid_run_pauses_it_and_keeps_the_abandoned_run(rig):
    rig.load()
    rig.begin(20)
    rig.dock.bar.timeline.setValue(0)
    assert rig.session.phase is Phase.PAUSED
    back = rig.session.rewound.index
    rig.click(rig.dock.bar.step)
    rig.wait(lambda: rig.session.runs.runs and rig.session.phase is Phase.PAUSED)
    assert len(rig.session.live.history) == back + 2
    assert rig.session.runs.runs[0].outline.stopped


def test_runs_are_listed_flipped_and_evaluated(rig, tmp_path):
    fixed, moving = phantoms.pair()
    rig.load(fixed, moving)
    rig.pick("labels", labels_of(fixed), labels_of(moving), labels=True, visible=False)
    pictures, page = [], rig.dock.runs
    for stages, settings in ("translation", {}), ("rigid", {}), ("flow", {"1.iterations": "20x9"}):
        rig.plan(stages, settings)
        rig.run()
        pictures.append(rig.picture())
    runs = rig.session.runs.runs
    rig.wait(lambda: runs[0].transform is None and "…" not in page.table.texts()[-1])
    dice = [float(row[4]) for row in page.table.texts()[1:]]
    assert dice[2] > dice[0] + 0.03
    assert rig.dock.plot.legend[1].text().startswith(f"Dice {dice[2]:.3f}"[:8])

    page.table.selectRow(1)
    rig.wait(lambda: runs[0].transform is not None)
    assert np.array_equal(rig.picture(), pictures[0])
    rig.click(page.flip)
    assert np.array_equal(rig.picture(), pictures[2])

    rig.click(page.quality.measure)
    rig.wait(lambda: page.quality.evaluation)
    assert ["Mean Dice", f"{dice[2]:.3f}"] in page.quality.tables[0].texts()
    page.quality.save_table(tmp_path / "quality.csv")
    rig.rest()
    assert "surface_distance_95_mm" in (tmp_path / "quality.csv").read_text()
    rig.click(page.remove)
    assert [run.number for run in runs] == [1, 2]


def test_deleting_a_layer_stops_the_run(rig):
    _, moving = rig.load()
    live = rig.begin()
    rig.viewer.layers.remove(moving)
    assert rig.ended().outline.stopped and live.registration.outcome.done()
    assert "moving was deleted" in rig.dock.message.text()


@pytest.mark.qt6
def test_closing_the_dock_ends_a_paused_run_and_tidies_up(rig):
    rig.load()
    live = rig.begin()
    rig.click(rig.dock.bar.pause)
    rig.viewer.window.remove_dock_widget(rig.dock)
    assert live.registration.wait(60).stopped
    assert [layer.name for layer in rig.viewer.layers] == ["fixed", "moving"]
    assert not rig.viewer.window.dock_widgets
    assert not rig.viewer.canvas.overlays["gpureg_middle_left"].visible


def test_a_compile_is_announced_while_the_window_stays_alive(rig):
    import numba
    from numba.core import event

    rig.load()
    seen = threading.Event()

    class Hold(event.Listener):
        def on_start(self, _):
            seen.wait(60)

        def on_end(self, _):
            pass

    rig.wait(lambda: rig.dock.backend.label.text().startswith(("CPU: ", "CUDA: ")))
    with event.install_listener("numba:compile", Hold()):
        threading.Thread(target=numba.njit(lambda: 1), name="gpureg-task").start()
        rig.wait(lambda: rig.dock.bar.status.text() == COMPILING)
        seen.set()
        rig.wait(lambda: rig.dock.bar.status.text() == "Ready")


def test_every_method_has_a_form_and_runs(rig):
    rig.load(*phantoms.pair(grid=phantoms.centred_grid((24, 26, 22), 3.2)))
    rig.plan()
    for name in METHOD_NAMES:
        rig.choose(rig.dock.method.method, name)
        rows = rig.dock.method.form.rows
        assert list(rows) == list(find_method(name).settings.parameters())
        for row in rows.values():
            assert row.editor.toolTip() and ("●" in row.label.text()) == row.declared.live
        rig.session.tune(
            0, "iterations", np.minimum(rows["iterations"].declared.default, 3).tolist()
        )
        assert rig.run().history[-1].stage == name
        assert rig.dock.view.switches["lattice"].isEnabled() == (name in ("ffd", "asgd"))
        assert not rig.dock.tabs.currentWidget().horizontalScrollBar().isVisible()


def test_transport_plots_its_figures_morphs_and_owns_up(rig):
    rig.load(*phantoms.pair(grid=phantoms.centred_grid((40, 44))))
    rig.plan("transport", {"transport.iterations": "1"})
    assert not rig.run().converged
    assert "did not converge" in rig.dock.bar.status.text()
    legend = " ".join(entry.text() for entry in rig.dock.plot.legend)
    assert "mean curl" in legend and "mass residual" in legend and "converged" not in legend

    view = rig.dock.view
    view.switches["grid"].setChecked(False)
    for end, tick in ("moving", 0), ("fixed", view.amount.maximum()):
        rig.choose(view.comparison, end)
        plain = rig.picture()
        rig.choose(view.comparison, "morph")
        assert np.abs(rig.picture() - plain).mean() > 1
        view.amount.setValue(tick)
        assert np.abs(rig.picture() - plain).mean() < 1.5
