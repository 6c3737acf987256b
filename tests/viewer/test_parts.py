"""The parts behind the dock that need no window."""

import json
import threading
import zipfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qtpy.QtCore import QObject
from scipy import ndimage

import gpureg
import phantoms
from gpureg import Grid, Points
from gpureg.geometry.affines import compose_affine
from gpureg.problem.inputs import Pair
from gpureg.quality.measures.gauges import Gauges
from gpureg.quality.measures.overlap import mean_dice
from gpureg.quality.pictures import sections
from gpureg.quality.pictures.comparisons import Greyscale
from gpureg.quality.pictures.slices import plane_grid
from gpureg.quality.simulated import simulated_pair
from gpureg.run.job import Job, Nudge
from gpureg.run.preset import Position, Preset
from gpureg.run.work import Work, load_work, save_work
from gpureg.transforms.affine import Affine
from gpureg.transforms.field import DenseField
from napari_gpureg.layers.look import Look
from napari_gpureg.live.scene import Scene
from napari_gpureg.live.sketch import Sketch
from napari_gpureg.live.tasks import LatestTask
from napari_gpureg.live.timeline import Moment, Timeline
from run import deciding
from viewer.driving import labels_of, sphere

STORED_WORK = Path(__file__).parents[1] / "stored" / "work-1.gpuregwork"


@given(st.lists(st.integers(1, 12), min_size=1, max_size=60))
def test_the_timeline_keeps_its_budget_and_its_newest_moment(sides):
    timeline = Timeline(budget=12 * 12**3 * 3)
    for index, side in enumerate(sides):
        field = DenseField(Grid((side,) * 3), np.zeros((3, side, side, side), np.float32))
        timeline.add(Moment(index, Position(0, 0, index), field))
        assert sum(moment.map.shifts.nbytes for moment in timeline.moments) <= timeline.budget
        assert (timeline.moments[0].index, timeline.moments[-1].index) == (0, index)


def test_a_full_timeline_stays_evenly_spread():
    field = DenseField(Grid((2, 2, 2)), np.zeros((3, 2, 2, 2), np.float32))
    timeline = Timeline(budget=10 * field.shifts.nbytes)
    for index in range(200):
        timeline.add(Moment(index, Position(0, 0, index), field))
    assert np.diff([moment.index for moment in timeline.moments]).max() < 45


def test_stale_work_is_dropped_and_never_queued(qtbot):
    owner, go, results = QObject(), threading.Event(), []
    task = LatestTask(owner)
    task.done.connect(results.append)
    task.submit(lambda: go.wait(30) and "first")
    for number in range(50):
        task.submit(lambda number=number: number)
    go.set()
    qtbot.waitUntil(lambda: not task.is_busy)
    assert results == ["first", 49]


def test_gauges_agree_with_the_exact_figures():
    fixed, moving = map(labels_of, phantoms.pair(grid=phantoms.centred_grid((90, 96, 80), 0.8)))
    points = Points([(0, 0, 0), (1, 1, 1)]), Points([(3, 4, 0), (1, 1, 2)])
    readings = Gauges((fixed, moving), {"error": points}).read(Affine())
    assert readings == pytest.approx(
        {"Dice": mean_dice(fixed.data, moving.data), "error": 3}, abs=0.01
    )


def test_the_grey_window_ignores_padding_a_hot_voxel_and_nan():
    values = np.pad(np.linspace(-100, 100, 8000).reshape(20, 20, 20), 4, constant_values=-2048)
    values[9, 9, 9], values[10, 10, 10] = 1e9, np.nan
    grey = Greyscale(volume := gpureg.Volume(values))
    assert (grey.low, grey.span) == pytest.approx((-100, 200), abs=3)
    assert np.isfinite(grey.at(Affine().positions(volume.grid, gpureg.backends.CPU))).all()


def test_a_reduced_mesh_is_smaller_and_in_the_same_place():
    small = sections.reduced(sphere(voxels=60), 2000)
    assert 1000 < len(small.faces) < 3000
    assert np.linalg.norm(small.vertices, axis=1) == pytest.approx(15, abs=0.2)


def test_a_nudge_keeps_a_2d_image_in_its_plane():
    grid = phantoms.centred_grid((9, 1, 9))
    matrix = Nudge((1, 2, 3), (10, 90, 30), 2).matrix(grid)
    assert matrix @ (1, 0, 0, 1) == pytest.approx((1, 0, 1, 1))


def test_the_simulated_truth_carries_the_moving_brain_back():
    pytest.importorskip("nilearn")
    pair = simulated_pair(voxel_size=3.0)
    fixed, moving = pair.fixed, pair.moving
    assert pair.truth.map_points(fixed.probes.vertices) == pytest.approx(
        moving.probes.vertices, abs=0.05
    )
    values = [
        ndimage.map_coordinates(s.image.data, s.image.grid.to_voxels(s.probes.vertices).T, order=1)
        for s in (fixed, moving)
    ]
    assert np.corrcoef(*values)[0, 1] > 0.9
    assert pair.truth.jacobian().data.min() > 0.3


def test_stored_work_of_version_1_opens():
    work = load_work(STORED_WORK)
    (run,) = work.runs
    assert run.job.main.fixed is work.job.main.fixed and work.job.nudge.shift == (1, 0, 0)
    assert work.job.landmarks.fixed.labels == ("a", "b") and work.job.shapes[0].weight == 2
    assert run.result.transform.matrix[:2, 3] == pytest.approx((-3, 2), abs=0.3)
    assert Look.from_table(work.view).comparison == "swipe" and not work.is_automatic


def test_saved_work_keeps_the_axes_of_a_volume(tmp_path):
    values = np.arange(120, dtype="f4").reshape(3, 2, 4, 5)
    film = gpureg.Volume(values, axes="tcyx", unit="µm", interval=0.5, channel_names=("a", "b"))
    save_work(Work(Job(Pair(film, film)), Preset.of("rigid")), tmp_path / "a.gpuregwork")
    opened = load_work(tmp_path / "a.gpuregwork").job.main.fixed
    assert opened.facts == film.facts and np.array_equal(opened.data, film.data)


def test_a_slice_is_drawn_alike_far_from_the_origin():
    def drawn(offset):
        values = np.random.default_rng(0).random((12, 12, 12), "f4")
        image = gpureg.Volume(values, compose_affine(offset=(offset,) * 3))
        shift = Affine(compose_affine(offset=(0.3, 0.3, 0.3)))
        plane = plane_grid(image.grid, "axial", 0.7)
        sketch = Sketch(Scene(Job(Pair(image, image))), shift, Look(), plane, rough=False)
        np.testing.assert_allclose(sketch.shifts, 0.3, atol=1e-4)
        return sketch.picture(None, 1)

    np.testing.assert_allclose(drawn(1e7), drawn(0), atol=1e-3)


def test_stored_work_of_version_2_opens():
    work = load_work(STORED_WORK.with_stem("work-2"))
    (run,) = work.runs
    assert work.is_automatic and work.preset.seed == 7 and work.job.channels[0].metric == "mi"
    assert [str(decision) for decision in run.result.decisions] == deciding.LINES


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"version": 3}, "format version 3"),
        ({"format": "other"}, "not a saved piece of work"),
        ({"items": []}, "damaged"),
        ({"runs": [{}]}, "damaged"),
    ],
)
def test_newer_or_damaged_work_is_refused_by_name(tmp_path, change, words):
    path = tmp_path / "changed.gpuregwork"
    with zipfile.ZipFile(STORED_WORK) as old, zipfile.ZipFile(path, "w") as new:
        for name in old.namelist():
            content = old.read(name)
            new.writestr(
                name, json.dumps(json.loads(content) | change) if "json" in name else content
            )
    with pytest.raises(gpureg.InputError, match=f"changed.gpuregwork.*{words}"):
        load_work(path)


def test_a_saved_view_that_makes_no_sense_gives_the_usual_one():
    assert (
        Look.from_table({"comparison": "__class__", "amount": 7.0, "grid": "no", "x": None})
        == Look()
    )
