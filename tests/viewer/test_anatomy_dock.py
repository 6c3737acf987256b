"""The Anatomy dock, driven through its buttons."""

import numpy as np
import pytest

from gpureg import Volume
from gpureg.geometry.winding import enclosed_volume
from napari_gpureg.layers.items import add_item, item_of
from napari_gpureg.widgets.anatomy.dock import AnatomyDock
from phantoms import centred_grid

GRID = centred_grid((30, 32, 28), 2.0, np.diag([-1.0, 1, 1]))
CENTRE = np.array([3.0, -2.0, 1.0])
RADII = np.linalg.norm(GRID.points() - CENTRE, axis=-1)
LABELS = np.digitize(-RADII, [-24, -19, -12]).astype(np.uint8)


@pytest.fixture
def dock(model, qtbot):
    dock = AnatomyDock(model)
    qtbot.addWidget(dock)
    return dock


@pytest.fixture
def press(dock, qtbot):
    def press(name):
        dock.buttons[name].click()
        qtbot.waitUntil(lambda: not dock.is_busy, timeout=120_000)
        return dock.messages[name]

    return press


def test_a_scan_becomes_maps_and_then_labels(model, dock, press):
    noise = np.random.default_rng(0).normal(0, 3, GRID.shape)
    dock.scan.layer = add_item(
        model, Volume((50.0 * LABELS + noise) * (LABELS > 0), GRID), name="t1"
    )
    assert press("Classify").text() == "Added t1 class_1, t1 class_2, t1 class_3"
    dock.maps.ticked = list(model.layers)[1:]
    press("Likeliest label")
    labels = item_of(model.layers[-1])
    assert labels.grid == GRID
    assert (labels.data == LABELS).mean() > 0.999


def test_labels_become_a_merged_map_and_its_surface(model, dock, press):
    dock.labels.layer = add_item(model, Volume(LABELS, GRID), name="seg", labels=True)
    dock.classes.setText("rim = 1  middle=2; core=3, 7-9")
    press("Make maps")
    dock.maps.ticked = [model.layers["seg middle"], model.layers["seg core"]]
    press("Merge")
    dock.source.layer = model.layers[-1]
    press("Make surface")
    mesh = item_of(model.layers[-1])
    assert enclosed_volume(mesh) == pytest.approx(4 / 3 * np.pi * 19**3, rel=0.04)
    np.testing.assert_allclose(mesh.vertices.mean(axis=0), CENTRE, atol=0.3)


def test_each_fault_is_shown_beside_its_tool(model, dock, press):
    assert press("Classify").text() == "Choose a scan first"
    assert press("Merge").text() == "Tick 2 or more maps"
    dock.source.layer = add_item(model, Volume(LABELS, GRID), name="seg", labels=True)
    dock.ids.setText("40")
    message = press("Make surface")
    assert message.kind == "error"
    assert "none of the ids" in message.text()
    assert len(model.layers) == 1


def test_ticks_follow_their_layers(model, dock):
    first, second = (add_item(model, Volume(RADII, GRID), name=name) for name in "ab")
    dock.maps.ticked = [second]
    model.layers.remove(first)
    assert dock.maps.ticked == [second]
    model.layers.remove(second)
    assert dock.maps.ticked == []
