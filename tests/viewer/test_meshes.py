"""Two meshes and no image."""

import numpy as np
import pytest

from gpureg.problem.inputs import Pair
from shape_phantoms import potato, sphere


def load(rig, *meshes):
    layers = rig.load(*meshes)
    rig.dock.setup.choose(main=Pair(*layers))
    rig.qtbot.waitUntil(lambda: "warped shape 1" in rig.viewer.layers, timeout=60_000)
    rig.rest()
    return layers


def test_two_meshes_open_in_3d_coloured_by_their_distance(rig):
    sources = load(rig, sphere(radius=20), sphere(radius=20.4))
    assert rig.viewer.dims.ndisplay == 3 and not any(layer.visible for layer in sources)
    np.testing.assert_allclose(rig.viewer.layers["warped shape 1"].vertex_values, 0.4, atol=0.06)
    assert rig.dock.display.frame.scale.ticks[-1] == "≥ 1"
    rig.click(rig.dock.view.planes[0])
    rig.rest()
    assert all(layer.visible for layer in sources)


def test_the_colours_follow_the_run_in_a_framed_view(rig):
    fixed = potato()
    load(rig, fixed, fixed.moved_to(fixed.vertices + np.array([6, 0, 0])))
    surface, seen = rig.viewer.layers["warped shape 1"], []
    red, _, blue = np.moveaxis(rig.canvas(), -1, 0)
    assert (red > blue + 40).sum() > 3 * (blue > red + 40).sum()
    rig.plan("rigid", {"rigid.start": "headers", "rigid.step": 0.3})
    for _ in range(3):
        rig.step()
        seen.append(surface.vertex_values.mean())
    assert seen[0] > seen[1] > seen[2] > 0.2
    rig.session.live.registration.resume()
    rig.ended()
    assert surface.vertex_values.max() < 0.01
    red, _, blue = np.moveaxis(rig.canvas(), -1, 0)
    places = np.argwhere(blue > red + 5)
    middle = (places.min(axis=0) + places.max(axis=0)) / 2
    assert middle / red.shape == pytest.approx(0.5, abs=0.08)
    assert 0.4 < np.ptp(places, axis=0).max() / min(red.shape) < 0.95
