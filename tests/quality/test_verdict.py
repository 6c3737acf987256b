"""The verdict, on maps whose rightness is known."""

import json

import numpy as np
import pytest
from scipy import ndimage

import gpureg
from gpureg import Volume
from gpureg.problem.inputs import Inputs
from gpureg.quality.measures.verdict import verdict_of
from gpureg.transforms.affine import Affine
from hard_pairs import brain, motion
from phantoms import centred_grid


def texture(seed, size=200):
    values = ndimage.gaussian_filter(np.random.default_rng(seed).random((size, size)), 2)
    return Volume(values.astype("f4"), centred_grid((size, size), 1.0))


def judged(fixed, moving, matrix=None):
    whole = gpureg.Transform(Affine() if matrix is None else Affine(matrix), None, None)
    return verdict_of(Inputs(fixed, moving), whole)


def test_contrast_does_not_matter_and_a_shift_does():
    image = texture(0)
    inverted = image.with_data(np.exp(-20 * image.data))
    assert judged(image, inverted).level == "good"
    assert judged(image, inverted, motion(shift=(9, 0, 0))).level == "failed"


def test_the_map_shows_where_and_how_far_it_is_off():
    fixed = texture(0)
    values = fixed.data.copy()
    values[140:] = np.roll(values, 8, axis=1)[140:]
    verdict = judged(fixed, fixed.with_data(values))
    x = verdict.offsets.grid.points()[..., 0]
    assert np.median(verdict.offsets.data[x > 55]) == pytest.approx(8, abs=1)
    assert not verdict.offsets.data[x < 25].any()
    assert verdict.support == pytest.approx(0.7, abs=0.1)
    assert verdict.worst_places(1)[0, 0] > 40


def test_a_sliver_of_overlap_is_not_trusted():
    image = texture(0, 60)
    moved = image.with_data(np.roll(image.data, 52, axis=0))
    verdict = judged(image, moved, motion(shift=(52, 0, 0)))
    assert verdict.level != "good" and "too little in common" in str(verdict)


def test_a_brain_back_to_front_fails_however_well_it_was_deformed(data):
    fixed, other = brain(data, 3), brain(data, 4)
    moving = Volume(other.data, motion((0, 0, 180)) @ other.grid.affine)
    verdict = gpureg.register(fixed, moving, stages="affine,flow").verdict
    assert verdict.support > 0.55
    assert verdict.level == "failed" and "another pose" in str(verdict)


def test_a_bad_result_warns_and_is_reported(tmp_path):
    result = gpureg.register(texture(0), texture(1), stages="rigid")
    assert any("probably failed" in text and "name no stages" in text for text in result.warnings)
    result.save(tmp_path)
    report = json.loads((tmp_path / "report.json").read_text())["verdict"]
    assert (report["level"], report["support"]) == ("failed", result.verdict.support)
    assert gpureg.read(tmp_path / "offsets.nii.gz").data.any()
