"""What a request comes to, what it is refused for, and that it and its result travel."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

import gpureg
import phantoms
from gpureg import InputError, Points
from gpureg.backends.failures import DeviceMemoryError
from gpureg.methods.catalogue import METHOD_NAMES, find_method
from gpureg.run.api import read_request
from gpureg.run.preset import Preset
from gpureg.run.registration import Registration
from gpureg.run.request import plan

FIXED, MOVING = phantoms.pair(grid=phantoms.centred_grid((24, 26, 22), 3.2))
CORNERS = np.random.default_rng(0).uniform(-20, 20, (6, 3))
POINTS = Points(CORNERS, name="here.csv"), Points(CORNERS + 1, name="there.csv")
MAPS = tuple(
    gpureg.Volume(v.data, v.grid, name=n) for v, n in ((FIXED, "a.nii"), (MOVING, "b.nii"))
)
QUICK = {"stages": "flow", "settings": {"flow.iterations": "3x2"}, "backend": "cpu"}


def methods(run):
    return ",".join(stage.method for stage in run.preset.stages)


@pytest.mark.parametrize(
    ("pair", "options", "stages"),
    [
        ((FIXED, MOVING), {}, "affine,flow"),
        ((FIXED, MOVING), {"settings": {"flow.step": 0.3}, "seed": 2}, "affine,flow"),
        ((FIXED, MOVING), {"channels": [MAPS]}, "affine,currents"),
        ((None, None), {"channels": [MAPS]}, "affine,currents"),
        ((FIXED, MOVING), {"shapes": [POINTS]}, "affine,currents"),
        ((FIXED, MOVING), {"shapes": [(*POINTS, 0)]}, "affine,flow"),
        (POINTS, {}, "similarity,currents"),
        ((FIXED, MOVING), {"shapes": [POINTS], "stages": iter(["currents"])}, "currents"),
    ],
)
def test_the_inputs_choose_the_stages_unless_the_user_did(pair, options, stages):
    assert methods(gpureg.prepare(*pair, **options)) == stages


def test_planning_leaves_the_request_undecided():
    planned = plan(read_request(FIXED, MOVING))
    assert planned.request.is_automatic and planned.preset == Preset.of("affine,flow")
    assert not replace(planned.request, preset=planned.preset).is_automatic


@pytest.mark.parametrize("method", METHOD_NAMES)
@pytest.mark.parametrize(
    ("kind", "given", "names"),
    [
        ("channels", [MAPS], "a.nii, b.nii"),
        ("shapes", [POINTS], "here.csv, there.csv"),
        ("landmarks", POINTS, "here.csv, there.csv"),
    ],
)
def test_an_input_is_read_or_refused_by_name(method, kind, given, names):
    if kind in find_method(method).reads:
        assert kind in gpureg.prepare(FIXED, MOVING, stages=method, **{kind: given}).inputs.kinds
        return
    with pytest.raises(InputError, match=rf"the {kind} \({names}\).* by {method}: add") as caught:
        gpureg.prepare(FIXED, MOVING, stages=method, **{kind: given})
    advised = str(caught.value).partition(": add")[2].replace(",", " ").split()
    readers = {name for name in METHOD_NAMES if kind in find_method(name).reads}
    assert caught.value.field == kind and readers == set(advised) & set(METHOD_NAMES)


def test_landmarks_that_give_the_start_are_read():
    run = gpureg.prepare(
        FIXED, MOVING, stages="transport", landmarks=POINTS, init="landmarks:rigid"
    )
    np.testing.assert_allclose(run.current_map.map_points(CORNERS), CORNERS + 1, atol=1e-4)


def test_a_stage_with_nothing_to_read_is_refused_before_the_run():
    with pytest.raises(InputError, match=r"transport needs images.*currents"):
        gpureg.prepare(*POINTS, stages="currents,transport")


def test_a_channel_may_name_its_metric():
    channels = [MAPS, (*MAPS, 2), (*MAPS, 3, "mi")]
    pairs = gpureg.prepare(FIXED, MOVING, channels=channels).inputs.channels
    assert [(pair.weight, pair.metric) for pair in pairs] == [(1, ""), (2, ""), (3, "mi")]


@pytest.mark.parametrize(
    ("field", "entry", "words"),
    [
        ("channels", (*MAPS, "mi"), "weight in channels must be a number"),
        ("channels", (*MAPS, -1), "0 or more"),
        ("channels", (*MAPS, 1, 2), "must be a name"),
        ("shapes", (*POINTS, 1, "mi"), "optionally a weight$"),
    ],
)
def test_a_malformed_pair_is_refused(field, entry, words):
    with pytest.raises(InputError, match=words) as caught:
        gpureg.prepare(FIXED, MOVING, **{field: [entry]})
    assert caught.value.field == field


def test_a_request_and_its_result_can_be_pickled():
    request = read_request(FIXED, MOVING, landmarks=POINTS, init="landmarks:rigid")
    request = replace(request, **QUICK)
    result = Registration(plan(request)).run()
    again = Registration(plan(pickle.loads(pickle.dumps(request)))).run()
    copy = pickle.loads(pickle.dumps(result))
    for other in again, copy:
        np.testing.assert_array_equal(other.warped.data, result.warped.data)
        assert other.preset == result.preset
    assert copy.report == result.report and copy.history == result.history


@pytest.mark.parametrize(
    "error",
    [InputError("no", "flow.step"), gpureg.BackendError("no"), DeviceMemoryError("full", "Crop")],
)
def test_errors_can_be_pickled(error):
    copy = pickle.loads(pickle.dumps(error))
    assert (type(copy), str(copy), vars(copy)) == (type(error), str(error), vars(error))
