"""The Cohort dock runs each task off the GUI thread, and shows what it found."""

import threading

import numpy as np
import pytest

import gpureg
from cohort import studies
from gpureg.cohort.store import Store
from gpureg.quality.measures.overlap import mean_dice
from gpureg.run.api import make_preset
from gpureg.run.preset_files import save_preset
from napari_gpureg.layers.items import add_item, item_of
from napari_gpureg.widgets.cohort.dock import CohortDock
from napari_gpureg.widgets.common.controls import show_choice


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cohort")
    rows = studies.subjects(folder, 6)
    for index, row in enumerate(rows):
        row |= {"diagnosis": ("CN", "<b>AD")[index % 2], "set": "train" if index < 4 else "test"}
    studies.table(folder / "subjects.csv", rows)
    studies.table(folder / "atlases.csv", rows[:2])
    studies.table(folder / "pairs.csv", [{"fixed": "s0.nii.gz", "moving": "s1.nii.gz"}])
    save_preset(make_preset(settings=studies.QUICK["settings"]), folder / "quick.toml")
    return folder


@pytest.fixture
def dock(model, qtbot, folder, tmp_path):
    dock = CohortDock(model)
    qtbot.addWidget(dock)
    return filled(dock, folder, tmp_path)


def filled(dock, folder, output):
    paths = {name: folder / f"{name}.csv" for name in ("subjects", "atlases", "pairs")}
    paths |= {"preset": folder / "quick.toml", "store": folder / "store", "output": output}
    for name, path in paths.items():
        dock.fields[name].widget.box.setText(str(path))
    dock.fields["rounds"].widget.setValue(1)
    show_choice(dock.fields["backend"].widget, "cpu")
    return dock


def start(dock, task):
    dock.task.setCurrentIndex(dock.task.findData(task))
    dock.run_button.click()


def finish(dock, qtbot):
    qtbot.waitUntil(lambda: not dock.is_running, timeout=120_000)


@pytest.fixture
def held(monkeypatch):
    """Registrations wait, after setting `arrived`, until `released` is set."""
    arrived, released, register = threading.Event(), threading.Event(), Store.register

    def waiting(*arguments):
        arrived.set()
        released.wait(60)
        register(*arguments)

    monkeypatch.setattr(Store, "register", waiting)
    yield arrived, released
    released.set()


def test_a_layer_is_segmented_in_place(dock, model, folder, qtbot):
    dock.fields["target"].widget.layer = add_item(
        model, gpureg.read(folder / "s5.nii.gz"), name="x"
    )
    start(dock, "segment")
    finish(dock, qtbot)
    labels, truth = item_of(model.layers["x labels"]), gpureg.read(folder / "s5_labels.nii.gz")
    assert labels.grid == truth.grid
    assert mean_dice(truth.data, labels.data) > 0.9
    assert dock.table.texts()[0] == ["3", f"{np.sum(labels.data == 3) * 1.5**2:,.0f}"]


@pytest.mark.parametrize(
    ("task", "words", "layers", "rows"),
    [
        ("leave_one_out", "Mean Dice", [], 3),
        ("template", "6 subjects into a template of 4", ["template"], 0),
        ("features", "by voxel and region", ["template", "s0 grey matter"], 0),
        ("classify", "speaks for <b>AD", ["anatomy", "weights"], 2),
        ("batch", "Registered 1 pair", [], 1),
    ],
)
def test_each_task_shows_its_findings(dock, model, qtbot, task, words, layers, rows):
    start(dock, task)
    finish(dock, qtbot)
    assert words in dock.message.text()
    assert [layer.name for layer in model.layers] == layers
    assert len(dock.table.texts()) == rows


def test_errors_stand_beside_their_fields(dock, qtbot, tmp_path):
    start(dock, "segment")
    assert dock.fields["target"].message.text() == "Choose the image"
    (tmp_path / "bad.csv").write_text("id,image\na,gone.nii\n")
    dock.fields["subjects"].widget.box.setText(str(tmp_path / "bad.csv"))
    start(dock, "template")
    finish(dock, qtbot)
    assert "row 2: there is no image file" in dock.fields["subjects"].message.text()
    assert not dock.fields["target"].message.text()


def test_progress_is_shown_and_a_cancelled_run_can_resume(dock, qtbot, held, tmp_path):
    dock.fields["store"].widget.box.clear()
    start(dock, "leave_one_out")
    qtbot.waitUntil(lambda: "atlases: 0 of 2 done" in dock.status.text(), timeout=60_000)
    assert not dock.run_button.isEnabled()
    dock.cancel_button.click()
    held[1].set()
    finish(dock, qtbot)
    assert dock.message.text().startswith("Cancelled")
    assert not (tmp_path / "dice.csv").exists()
    dock.run_button.click()
    finish(dock, qtbot)
    assert (tmp_path / "dice.csv").exists()


def test_closing_the_dock_ends_the_run(viewer, folder, qtbot, held, tmp_path):
    dock = filled(CohortDock(viewer), folder, tmp_path)
    viewer.window.add_dock_widget(dock)
    dock.fields["store"].widget.box.clear()
    start(dock, "template")
    qtbot.waitUntil(held[0].is_set, timeout=60_000)
    viewer.window.remove_dock_widget(dock)
    held[1].set()
    finish(dock, qtbot)
    assert not list(tmp_path.iterdir())
    assert not viewer.layers
    dock.deleteLater()
