"""The verdict, the list of runs, the label table and the plot."""

from types import SimpleNamespace

import numpy as np
import pytest
from qtpy.QtCore import QPoint

import phantoms
from gpureg import Points, Volume
from gpureg.quality.measures.overlap import mean_dice
from gpureg.run import registration
from gpureg.run.auto.recipes import Choice
from gpureg.run.preset import Position, Preset
from gpureg.run.progress import Progress
from gpureg.run.work import load_work
from napari_gpureg.live.curves import Curves
from napari_gpureg.live.labels import names_of
from viewer.driving import labels_of


def cell(page, row, heading):
    headings = [page.table.horizontalHeaderItem(i).text() for i in range(page.table.columnCount())]
    return page.table.texts()[row][headings.index(heading)]


def test_the_verdict_stands_beside_the_run_and_leads_to_the_worst_place(rig):
    from scipy.ndimage import gaussian_filter

    grid = phantoms.centred_grid((160, 160), 1)
    texture = gaussian_filter(np.random.default_rng(0).normal(size=grid.shape), 2)
    spoilt = np.linalg.norm(grid.points() - (place := np.array([35, -30, 0])), axis=-1) < 25
    moved = np.where(spoilt, np.roll(texture, 7, axis=0), texture)
    rig.load(Volume(texture, grid), Volume(moved, grid))
    dock = rig.dock
    assert not dock.verdict.isVisible()
    rig.plan("translation", {})
    run = rig.run()
    rig.wait(dock.verdict.isVisible)
    assert dock.verdict.level.text().lower() == cell(dock.runs, 1, "Verdict") == run.verdict.level
    assert run.verdict.reasons[0] in dock.runs.account.text()

    dock.display.restyle(grid=False)
    rig.click(dock.verdict.next)
    assert np.linalg.norm(dock.display.scene.extent.space.ras(dock.display.point) - place) < 25
    picture, pane = rig.picture("Axial"), dock.panes.pane(0)
    redness = picture[..., 0] - picture[..., 2]
    centre = pane.pixel_of(place)
    assert np.argwhere(redness > 60).mean(axis=0) == pytest.approx((centre.y(), centre.x()), abs=25)
    assert (redness > 60).mean() < 0.1 and "best match" in dock.colour_bar.scale.title

    dock.presenter.show_run(None)
    picture = rig.picture("Axial")
    assert not dock.verdict.isVisible() and np.array_equal(picture[..., 0], picture[..., 2])


def test_runs_have_names_starting_scores_and_differences_with_labels_picked_late(rig, tmp_path):
    fixed, moving = phantoms.pair()
    rig.load(fixed, moving)
    dock, page = rig.dock, rig.dock.runs
    rig.plan()
    rig.run()
    labels = labels_of(fixed), labels_of(moving)
    rig.pick("labels", *labels, labels=True, visible=False)
    points = np.array([[5.0, 8, 3], [-12, 0, 6], [0, -15, -9]])
    rig.pick("landmarks", Points(points), Points(np.add(points, (3, 0, 4))))
    rig.session.rewind(rig.session.live.timeline.moments[0])
    rig.session.tune(0, "fluid_sigma", 4.0)
    second = rig.run()
    rig.wait(
        lambda: all(run.scores and run.scores.landmark_error > 0 for run in rig.session.runs.runs)
    )
    start = mean_dice(labels[0].data, labels[1].data)
    assert (cell(page, 0, "Dice"), cell(page, 0, "Error")) == (f"{start:.3f}", "5.00")
    assert min(float(cell(page, row, "Dice")) for row in (1, 2)) > start
    assert cell(page, 2, "Name") == "flow fluid sigma 4 (tuned)"
    assert "Against run 1: flow fluid sigma 4 (was " in page.account.text()
    rig.qtbot.keyClicks(page.name, "a <b>soft one")
    assert second.name == "a <b>soft one" and cell(page, 2, "Name").startswith(second.name)

    quality = page.quality
    rig.click(quality.measure)
    rig.wait(lambda: quality.evaluation)
    (tmp_path / "names.tsv").write_text("index\tname\n1\trind\n2\tcore\n")
    quality.open_names(tmp_path / "names.tsv")
    for falling in False, True:
        quality.labels.sort_by(2)
        dice = [float(row[2]) for row in quality.labels.texts()]
        assert dice == sorted(dice, reverse=falling)
    for row, (label, name, *_) in enumerate(quality.labels.texts()):
        assert name == {"1": "rind", "2": "core"}[label]
        dock.canvas.go_to(np.array([-38.0, -40, -34]))
        quality.labels.selectRow(row)

        def under_the_crosshair():
            point = dock.display.scene.extent.space.ras(dock.display.point)
            return labels[0].data[tuple(fixed.grid.to_voxels(point).round().astype(int))]

        rig.wait(lambda label=label: under_the_crosshair() == int(label))


def test_names_come_from_a_layers_features(model):
    features = {"index": [3, 7], "name": ["liver", "spleen"]}
    layer = model.add_labels(np.zeros((4, 4), int), features=features)
    assert names_of(layer, [3, 7]) == {3: "liver", 7: "spleen"}
    assert names_of(SimpleNamespace(metadata={}), [3, 7]) == {}


def test_a_run_that_only_gains_never_falls_in_the_plot():
    levels = {(0, 0): (0.5, 0.9), (0, 1): (0.4, 0.6), (1, 0): (0.2, 0.7), (1, 1): (0.1, 0.3)}
    history = [
        Progress(Position(*place, step), "flow", "metric", value, {}, 0, 0)
        for place, ends in levels.items()
        for step, value in enumerate(np.linspace(*ends, 5))
    ]
    curves = Curves.of(history, [], Preset.of("flow,flow"))
    heights = np.concatenate([curve.shares for curve in curves.all])
    assert np.diff(heights).min() > -1e-9 and heights[[0, -1]] == pytest.approx((0, 1))
    assert curves.all[1].ticks[-1] == (1, "0.3") and curves.all[1].caption_at(14) == "metric 0.7"


def test_the_first_edit_does_not_move_the_form(rig):
    rig.load()
    page = rig.dock.method
    rig.dock.show_page(page)
    page.stages.tabs.setCurrentIndex(page.stages.tabs.count() - 1)
    rig.qtbot.wait(30)
    row = next(r for r in page.form.rows.values() if hasattr(r.editor, "box") and r.isVisible())
    before = row.mapTo(rig.dock, QPoint())
    row.editor.box.setValue(row.editor.box.value() * 0.7)
    rig.qtbot.wait(30)
    assert page.preset.currentData() == "custom" and row.mapTo(rig.dock, QPoint()) == before


def test_the_stages_that_auto_chose_are_shown_kept_and_pinned_by_an_edit(
    rig, monkeypatch, tmp_path
):
    """It chooses three stages, and undoes the last."""
    ran = Preset.of("translation,rigid,flow").with_settings({"flow.iterations": "4x2"})
    kept = ran.with_stages("translation,rigid")
    monkeypatch.setattr(registration, "choice_for", lambda _: Choice(ran, ("It is a blob.",)))
    monkeypatch.setattr(registration, "SURE", 2)
    monkeypatch.setattr(
        registration, "without_harm", lambda *given: (given[2][2], Choice(kept, ("Undone.",)))
    )
    rig.load()
    page = rig.dock.method

    def tabs():
        return [page.stages.tabs.tabText(i)[3:] for i in range(page.stages.tabs.count())]

    rig.step()
    assert tabs() == ["translation", "rigid", "flow"]
    rig.run()
    assert tabs() == ["translation", "rigid"] and page.preset.currentText() == "auto"
    assert "It is a blob." in rig.dock.runs.account.text()
    assert [name for _, name in rig.dock.presenter.curves().stage_starts][-1] == "flow"
    rig.dock.export.work.save(path := tmp_path / "auto.gpuregwork")
    rig.rest()
    (saved,) = load_work(path).runs
    assert (saved.result.history[-1].stage, saved.result.choices[-1]) == ("flow", "Undone.")

    rig.session.rewind(rig.session.live.timeline.moments[-1])
    assert tabs() == ["translation", "rigid", "flow"]
    rig.session.rewind(None)
    rig.click(page.stages.add)
    assert rig.dock.setup.preset.stages[0].method == "translation"
