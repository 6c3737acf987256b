import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gpureg import InputError, Points
from gpureg.errors import collect_warnings
from gpureg.geometry.headers import ShapeHeader
from gpureg.geometry.pairing import paired


def _points(names, unplaced=None):
    """Each point's x is its row among those that are placed."""
    vertices = np.arange(len(names))[:, None] * [1, 0, 0]
    return Points(vertices, tuple(names), header=ShapeHeader(unplaced=unplaced or {}))


def _rows(fixed, moving):
    with collect_warnings() as said:
        pair = paired(fixed, moving)
    return [side.vertices[:, 0].tolist() for side in pair], " ".join(said)


@given(st.permutations("ABCDEF"))
def test_names_pair_in_any_order_and_case(order):
    rows, said = _rows(_points("abcdef"), _points(order))
    assert rows == [list(range(6)), [order.index(name) for name in "ABCDEF"]] and not said


def test_a_name_that_only_one_set_has_is_left_out_aloud():
    rows, said = _rows(_points("ABCD"), _points("DXA"))
    assert rows == [[0, 3], [2, 0]] and "B, C, X" in said


@pytest.mark.parametrize(
    ("fixed", "moving", "warns"),
    [("ABC", "XYZ", False), ("AAA", "AAA", False), ("AAB", "BAA", True), ("ABC", "XYA", True)],
)
def test_names_that_cannot_pair_leave_it_to_the_order(fixed, moving, warns):
    rows, said = _rows(_points(fixed), _points(moving))
    assert rows == [[0, 1, 2]] * 2 and bool(said) == warns


def test_an_unplaced_landmark_leaves_with_its_partner():
    # The counts agree, so without their rows B would meet Z.
    rows, said = _rows(_points("ABD", {2: "C"}), _points("WYZ", {1: "X"}))
    assert rows == [[0, 2], [0, 2]] and "B, C" in said


def test_unnamed_sets_of_two_sizes_are_refused():
    with pytest.raises(InputError, match="3 fixed and 2 moving"):
        paired(Points(np.eye(3)), Points(np.eye(3)[:2]))
