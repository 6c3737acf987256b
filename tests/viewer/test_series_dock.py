"""The Series dock, driven through its controls, on frames that are rolled by known amounts."""

import threading

import dask.array
import numpy as np
import pytest
import tifffile
from qtpy.QtCore import QPointF, Qt
from scipy import ndimage

import gpureg
from napari_gpureg.layers.files import read_layer
from napari_gpureg.layers.items import add_item
from napari_gpureg.widgets.series.dock import SeriesDock

SCENE = 4000 * ndimage.gaussian_filter(np.random.default_rng(0).random((48, 64)), 2, mode="wrap")
SHIFTS = np.array([(0, 0), (1, 2), (2, 3), (0, 1), (-1, -2), (-2, 0)])  # rows and columns
FILM = np.stack([np.roll(SCENE, by, (0, 1)) for by in SHIFTS]).astype(np.uint16)
INNER = np.s_[..., 6:-6, 6:-6]


@pytest.fixture
def dock(model, qtbot):
    dock = SeriesDock(model)
    qtbot.addWidget(dock)
    choose(dock.form.reference, "first")
    dock.show()
    return dock


@pytest.fixture
def rest(dock, qtbot):
    return lambda: qtbot.waitUntil(lambda: not dock.is_busy, timeout=180_000)


def choose(box, value):
    assert box.findData(value) >= 0
    box.setCurrentIndex(box.findData(value))


def curve(dock, axis):
    return dock.plot.panels["shift"].lines[axis].yData


def opened(model, path):
    data, options, _ = read_layer(path)
    return model.add_image(data, **options)


def test_a_film_is_aligned_plotted_played_and_saved(model, dock, rest, qtbot, tmp_path):
    film = FILM.copy()
    film[3] = 0
    other = model.add_image(SCENE)
    before = model.add_image(film, scale=(1, 0.5, 0.5), units=("s", "um", "um"))
    dock.run_button.click()
    rest()
    after, sound = model.layers[-1], [0, 1, 2, 4, 5]
    assert np.abs(np.asarray(after.data)[sound][INNER] - SCENE[INNER]).max() < 5
    np.testing.assert_allclose(curve(dock, "x")[sound], SHIFTS[sound, 1] / 2, atol=0.02)
    panel = dock.plot.panels["shift"]
    assert np.isnan(curve(dock, "x")[3]) and set(panel.flags["failed"].xData) == {3}
    assert dock.flags.texts() == [["3", "  failed: it is blank"]]

    place = panel.canvas.mapFromScene(panel.canvas.getViewBox().mapViewToScene(QPointF(4.2, 0)))
    qtbot.mouseClick(panel.canvas.viewport(), Qt.MouseButton.LeftButton, pos=place)
    assert (model.dims.point[0], panel.now.value()) == (4, 4)
    dock.play_button.click()
    qtbot.waitUntil(lambda: model.dims.point[0] < 4)
    dock.flags.cellClicked.emit(0, 0)
    assert (
        dock.readout.text() == "Frame 3: failed; it is blank" and dock.play_button.text() == "Play"
    )

    cells = [
        model.canvas.grid.position(model.layers.index(it), model.layers) for it in (before, after)
    ]
    assert cells == [(0, 0), (0, 1)] and not other.visible
    after.contrast_limits = 1000, 3000
    assert before.contrast_limits == [1000, 3000]
    dock.side_by_side.click()
    assert other.visible and not model.canvas.grid.enabled

    dock.save(tmp_path)
    rest()
    assert dock.message.text().startswith("Saved"), dock.message.text()
    (saved,) = tmp_path.glob("aligned.*")
    assert np.abs(tifffile.imread(saved)[5][INNER] - SCENE[INNER]).max() < 5
    dock.run_button.click()
    rest()
    assert len(model.layers) == 3 and after not in model.layers


def test_the_plot_grows_and_stop_keeps_what_is_done(model, dock, rest, qtbot):
    gate = threading.Event()
    gate.set()

    def held(block, block_id):
        if block_id[0] >= 20:
            gate.wait(60)
        return block

    film = dask.array.from_array(np.tile(FILM, (20, 1, 1)), chunks=(1, -1, -1))
    model.add_image(film.map_blocks(held, meta=FILM[:0]), contrast_limits=(0, 4000))
    model.dims.set_point(0, 1)
    gate.clear()
    dock.run_button.click()
    qtbot.waitUntil(
        lambda: curve(dock, "x") is not None and np.isfinite(curve(dock, "x")[:3]).all(),
        timeout=180_000,
    )
    assert dock.is_running and not dock.save_button.isEnabled()
    dock.stop_button.click()
    gate.set()
    rest()
    assert dock.result.stopped and dock.save_button.isEnabled() and "Stopped" in dock.message.text()
    assert np.isnan(curve(dock, "x")[-1])
    assert np.abs(np.asarray(model.layers[-1].data[2])[INNER] - SCENE[INNER]).max() < 5


def test_plain_pages_play_forwards(model, dock, rest, tmp_path):
    tifffile.imwrite(tmp_path / "pages.tif", FILM)
    opened(model, tmp_path / "pages.tif")
    dock.run_button.click()
    rest()
    before, after = model.layers
    np.testing.assert_array_equal(before.data, FILM)
    assert np.abs(np.asarray(after.data)[INNER] - SCENE[INNER]).max() < 5
    assert dock.form.picker.layer is before


@pytest.mark.parametrize("is_read", [True, False])
def test_one_channel_is_matched_and_both_are_shown(model, dock, rest, tmp_path, is_read):
    film = np.stack([FILM[:1].repeat(6, 0), FILM], axis=1)
    if is_read:
        metadata = {"axes": "TCYX", "Labels": ["still", "moving"] * 6}
        tifffile.imwrite(tmp_path / "a.tif", film, imagej=True, metadata=metadata)
        opened(model, tmp_path / "a.tif")
        assert dock.form.channel.itemText(2) == "moving"
    else:
        model.add_image(film)
        choose(dock.form.axes, "tcyx")
    choose(dock.form.channel, 1)
    dock.run_button.click()
    rest()
    after = np.asarray(model.layers[-1].data).reshape(film.shape)
    expected = np.roll(film[2], -SHIFTS[2], (1, 2))
    assert np.abs(after[2][INNER] - expected[INNER]).max() < 5
    dock.plot.picked.emit(4)
    assert dock.comparison.time == 4 and model.dims.point[0] // (1 + is_read) == 4


def test_volumes_keep_their_place_and_format(model, dock, rest, tmp_path):
    scene = ndimage.gaussian_filter(np.random.default_rng(1).random((24, 26, 22)), 1.5, mode="wrap")
    film = np.stack([np.roll(scene, n, 0) for n in range(3)], axis=-1).astype(np.float32)
    gpureg.write(gpureg.Volume(film, np.diag([3.0, 3, 4, 1])), tmp_path / "bold.nii.gz")
    before = opened(model, tmp_path / "bold.nii.gz")
    dock.run_button.click()
    rest()
    after, inner = model.layers[-1], np.s_[4:-4, 4:-4, 4:-4]
    np.testing.assert_allclose(after.extent.world, before.extent.world)
    np.testing.assert_allclose(np.asarray(after.data[2])[inner], before.data[0][inner], atol=0.003)
    np.testing.assert_allclose(curve(dock, "x"), [0, 3, 6], atol=0.1)
    dock.save(tmp_path / "out")
    rest()
    assert gpureg.read(tmp_path / "out" / "aligned.nii.gz").shape == film.shape


def test_mistakes_are_explained_and_leave_nothing(model, dock, rest):
    scan = add_item(model, gpureg.Volume(FILM, np.eye(4)))
    dock.run_button.click()
    assert dock.message.text().startswith("Choose a series")
    model.layers.remove(scan)
    model.add_image(FILM)
    dock.form.stages.setEditText("rigit")
    dock.run_button.click()
    rest()
    assert dock.message.kind == "error" and "rigit" in dock.message.text()
    assert len(model.layers) == 1 and not model.canvas.grid.enabled
