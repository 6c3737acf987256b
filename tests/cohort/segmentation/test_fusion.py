"""The fusion rules against SimpleITK and plain counting."""

import numpy as np
import pytest
import SimpleITK as sitk
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from gpureg import Volume
from gpureg.cohort.segmentation.fusion import Ballots
from gpureg.cohort.segmentation.likeness import LocalLikeness, entropies
from gpureg.cohort.segmentation.staple import staple


def raters(count, seed=0):
    """Each draws one blob with errors of its own size and bias."""
    rng = np.random.default_rng(seed)
    depth = 9 - np.linalg.norm(np.indices((24, 26, 22)).T - 12, axis=-1).T
    errors = (ndimage.gaussian_filter(rng.normal(size=depth.shape), 2) for _ in range(count))
    return np.stack([depth + rng.uniform(5, 25) * error > rng.normal(0, 0.5) for error in errors])


def itk_staple(votes):
    images = [sitk.GetImageFromArray(vote.astype(np.uint8)) for vote in votes]
    return sitk.GetArrayFromImage(sitk.STAPLE(images))


@pytest.mark.parametrize("count", [3, 5, 11, 70])
def test_staple_agrees_with_simpleitk(count):
    votes = raters(count)
    expected = itk_staple(votes).ravel()
    assert np.abs(staple(votes.reshape(count, -1)) - expected).max() < 1e-3


def test_staple_fusion_is_simpleitks_on_the_marked_voxels_and_as_much_background():
    votes = raters(5)
    marked = votes.any(axis=0)
    seen = np.pad(votes[:, marked], ((0, 0), (0, votes.all(axis=0).sum())))
    expected = itk_staple(seen[:, np.newaxis])[0, : marked.sum()]
    labels, confidence = Ballots(list(7 * votes.astype(np.uint8))).staple()
    assert np.array_equal(labels[marked], 7 * (expected >= 0.5))
    assert np.abs(confidence[marked] - np.maximum(expected, 1 - expected)).max() < 1e-3
    assert not labels[~marked].any()


def test_staple_gives_an_overlap_to_the_likelier_structure():
    first, second = raters(7, seed=1), np.roll(raters(7, seed=2), 5, axis=1)
    maps = np.where(
        first & (np.arange(7) % 2 == 0).reshape(7, 1, 1, 1), 1, 2 * second | first & ~second
    )
    alone = [Ballots(list(maps * (maps == label))).staple() for label in (1, 2)]
    both = (alone[0].labels > 0) & (alone[1].labels > 0)
    assert both.any()
    likelier = np.where(alone[0].confidence >= alone[1].confidence, 1, 2)
    assert np.array_equal(Ballots(list(maps)).staple().labels[both], likelier[both])


def test_staple_sees_through_a_majority_of_careless_raters():
    rng, good = np.random.default_rng(0), raters(1)[0]
    maps = [good] * 3 + [good ^ (rng.random(good.shape) < 0.3) for _ in range(6)]
    ballots = Ballots([each.astype(np.uint8) for each in maps])
    assert np.array_equal(ballots.staple().labels, good)
    assert not np.array_equal(ballots.vote().labels, good)


ids = st.lists(st.sampled_from([-4, 1, 2, 255, 70_000, 16_777_217]), min_size=1, unique=True)


@given(ids, st.integers(1, 6), st.integers(0, 99), st.booleans())
def test_a_vote_goes_to_the_heaviest_label(ids, count, seed, is_weighted):
    rng, choices = np.random.default_rng(seed), np.array([*sorted(ids), 0])
    maps = rng.choice(choices, (count, 4, 5, 3))
    weights = rng.integers(1, 9, maps.shape).astype("f4") if is_weighted else np.ones(maps.shape)
    tallies = np.stack([(weights * (maps == label)).sum(axis=0) for label in choices])
    labels, confidence = Ballots(list(maps)).vote(iter(weights) if is_weighted else None)
    assert np.array_equal(labels, choices[tallies.argmax(axis=0)])
    assert np.allclose(confidence, tallies.max(axis=0) / tallies.sum(axis=0))


@given(ids, st.integers(1, 4), st.integers(0, 99))
def test_atlases_that_agree_are_followed(ids, count, seed):
    labels = np.random.default_rng(seed).choice([0, *ids], (4, 5, 3))
    ballots = Ballots([labels] * count)
    for fused in ballots.vote(), ballots.staple(), ballots.follow(0):
        assert np.array_equal(fused.labels, labels)
        assert fused.confidence.min() > 0.99


def test_an_atlas_weighs_more_where_it_matches_whatever_its_gain():
    target = ndimage.gaussian_filter(np.random.default_rng(0).random((40, 40, 1), "f4"), 1) * 3
    atlas = 0.7 * target + 0.2
    atlas[20:] = atlas[20:, ::-1]
    weight = LocalLikeness(Volume(target)).weight(atlas)
    assert weight[:10].min() > 20 * weight[30:].max()


def test_entropies_give_scikit_learns_mutual_information():
    from sklearn.metrics import mutual_info_score

    rng = np.random.default_rng(0)
    first = rng.integers(0, 32, 500)
    second = (first + rng.integers(0, 4, 500)) % 32
    own, joint = entropies((first + 0.5) / 32, (second + 0.5) / 32)
    assert own - joint == pytest.approx(mutual_info_score(first, second))
