"""All that can be drawn for a repair, with real CuPy checking every call."""

import pytest

import phantoms
from backends.test_real_cupy_runs import FLAT, SOLID, run

pytestmark = pytest.mark.real_cupy


@pytest.mark.parametrize("grid", [SOLID, FLAT], ids=["3D", "2D"])
def test_pins_and_regions(grid):
    drawn = {
        "repair.pins": "6,-4,0,9,-2,0",
        "repair.region": "0,0,0,32",
        "repair.ignored": "-12,9,0,9",
        "repair.rigid": "0,-14,0,11",
    }
    result = run(["flow", "repair"], phantoms.pair(grid=grid), drawn)
    assert result.history[-1].stage == "repair"
