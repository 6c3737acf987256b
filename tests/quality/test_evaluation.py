import json
import math

import nibabel as nib
import numpy as np
import pytest
import SimpleITK as sitk
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

import phantoms
from gpureg import Grid, InputError, Points, Transform, Volume
from gpureg.errors import collect_warnings
from gpureg.geometry.affines import compose_affine
from gpureg.quality.measures.evaluation import evaluate
from gpureg.transforms.field import DenseField

SPACING = (1.0, 1.5, 3.0)


def blobs(seed, shape=(14, 12, 10)):
    noise = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), 1.5)
    labels = np.digitize(noise, np.percentile(noise, (30, 55, 80))).astype(np.uint8)
    return Volume(labels, np.diag([*SPACING, 1]))


def distance_95(first, second):
    rims = [mask & ~ndimage.binary_erosion(mask) for mask in (first, second)]
    maps = [ndimage.distance_transform_edt(~rim, SPACING[: rim.ndim]) for rim in rims]
    return max(np.percentile(maps[0][rims[1]], 95), np.percentile(maps[1][rims[0]], 95))


@given(st.integers(0, 1000), st.sampled_from([(14, 12, 10), (24, 20)]))
def test_label_scores_agree_with_simpleitk_and_distance_maps(seed, shape):
    fixed, moving = blobs(seed, shape), blobs(seed + 1, shape)
    scores = evaluate(labels=(fixed, moving)).labels
    measures = sitk.LabelOverlapMeasuresImageFilter()
    measures.Execute(sitk.GetImageFromArray(moving.data), sitk.GetImageFromArray(fixed.data))
    assert list(scores) == [1, 2, 3]
    for label, score in scores.items():
        assert score.dice == pytest.approx(measures.GetDiceCoefficient(label))
        assert score.target_overlap == pytest.approx(1 - measures.GetFalseNegativeError(label))
        expected = distance_95(np.asarray(fixed) == label, np.asarray(moving) == label)
        assert score.surface_distance_95_mm == pytest.approx(expected)


def test_labels_are_carried_across_grids_with_their_ids():
    fixed = blobs(0)
    fixed = fixed.with_data(np.where(fixed.data == 2, 16_777_217.0, fixed.data))
    shift = compose_affine(offset=(40, -7, 3))
    moving = Volume(fixed.data, shift @ fixed.grid.affine).reorder([2, 0, 1], [True, False, True])
    evaluation = evaluate(Transform.from_matrix(shift), labels=(fixed, moving))
    assert list(evaluation.labels) == [1, 3, 16_777_217]
    assert (evaluation.mean.dice, evaluation.mean.surface_distance_95_mm) == (1, 0)


def test_a_lost_label_scores_zero_and_is_named():
    fixed = blobs(0)
    with collect_warnings() as warnings:
        evaluation = evaluate(labels=(fixed, fixed.with_data(fixed.data * (fixed.data != 3))))
    assert evaluation.mean.dice == pytest.approx(2 / 3)
    assert evaluation.mean.surface_distance_95_mm == 0
    assert math.isnan(evaluation.labels[3].surface_distance_95_mm)
    assert warnings == ["1 of 3 fixed labels have no match, and score 0: 3"]
    assert evaluation.details()[0].rows[2] == ("3", "0.000", "0.000", "no match")
    json.dumps(evaluation.to_json(), allow_nan=False)


def test_landmark_errors_and_folds_follow_the_transform():
    scaling = Transform.from_matrix(np.diag([1.1, 1.1, 1.1, 1]), phantoms.centred_grid())
    fixed = Points([(10, 0, 0), (0, 20, 0)], ("nose", ""))
    evaluation = evaluate(scaling, landmarks=(fixed, Points([(11, 3, 4), (0, 22, 0)])))
    assert dict(evaluation.landmarks) == pytest.approx({"nose": 5, "2": 0})
    assert evaluation.folding.min_jacobian == pytest.approx(1.331, abs=1e-3)
    mirror = Transform.from_matrix(np.diag([-1, 1, 1, 1]), Grid((5, 5, 5)))
    assert ("Folded voxels", "0 (0%)") in evaluate(mirror).summary().rows
    assert evaluate(mirror).summary().rows[-1][0] == "Mirrored"
    assert evaluate(mirror).to_json()["mirrored"] and not evaluation.is_mirrored
    grid = Grid((5, 5, 5))
    inside_out = Transform(DenseField.from_world(grid, mirror.displacement().data), grid, None)
    assert ("Folded voxels", "125 (100%)") in evaluate(inside_out).summary().rows


def test_landmarks_pair_by_name_and_keep_their_names():
    fixed = Points([(0, 0, 0), (9, 0, 0), (0, 9, 0)], ("alone", "AC", "PC"))
    moving = Points([(0, 9, 2), (9, 0, 1)], ("PC", "AC"))
    assert evaluate(landmarks=(fixed, moving)).landmarks == [("AC", 1), ("PC", 2)]


def test_images_of_other_libraries_are_scored_in_their_places():
    fixed, moving = blobs(0), blobs(1)
    theirs = [nib.Nifti1Image(each.data, each.grid.affine) for each in (fixed, moving)]
    shift = Transform.from_matrix(compose_affine(offset=(1, 0, 3)))
    expected = evaluate(shift, labels=(fixed, moving), fixed=fixed)
    assert evaluate(shift, labels=theirs, fixed=theirs[0]) == expected


def test_a_label_that_is_lost_on_the_way_is_warned_of_once():
    labels = blobs(0)
    labels.data[0, 0, 0] = 9
    with collect_warnings() as warnings:
        evaluate(Transform.from_matrix(compose_affine(offset=(2, 0, 0))), labels=(labels, labels))
    assert warnings == ["1 of 4 fixed labels have no match, and score 0: 9"]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (np.full((4, 4, 4), 0.5), "holds fractions"),
        (np.full((4, 4, 4), np.nan), "is empty"),
        (np.ones((4, 4, 4, 2)), "is a series"),
        (np.ones((4, 4)), "one label map is 2D"),
    ],
)
def test_what_is_no_label_map_is_refused(data, message):
    with pytest.raises(InputError, match=message):
        evaluate(labels=(blobs(0), Volume(data)))
