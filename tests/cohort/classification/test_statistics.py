"""The classifier and its statistics against SciPy and scikit-learn."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from gpureg.cohort.classification.statistics import area_under_curve, auc_interval, mcnemar
from gpureg.cohort.classification.svm import LinearSvm

pytest.importorskip("sklearn")

scores = st.lists(st.integers(0, 6), min_size=1, max_size=12).map(np.array)


@given(scores, scores)
def test_the_area_is_mann_and_whitneys(positive, negative):
    expected = stats.mannwhitneyu(positive, negative).statistic / (positive.size * negative.size)
    area = area_under_curve(positive, negative)
    assert area == pytest.approx(expected)
    low, high = auc_interval(area, positive.size, negative.size)
    assert 0 <= low <= area <= high <= 1
    assert high > low


@pytest.mark.parametrize("truth", [0.5, 0.8, 0.95])
def test_the_interval_covers_the_true_area(truth):
    rng, gap = np.random.default_rng(0), np.sqrt(2) * stats.norm.ppf(truth)
    areas = (area_under_curve(rng.normal(gap, 1, 28), rng.normal(0, 1, 98)) for _ in range(600))
    covered = [low <= truth <= high for low, high in (auc_interval(a, 28, 98) for a in areas)]
    assert 0.93 <= np.mean(covered) <= 0.995


@given(st.integers(0, 40), st.integers(0, 40))
def test_mcnemars_test_is_the_exact_binomial_one(first, second):
    expected = stats.binomtest(first, first + second).pvalue if first + second else 1
    assert mcnemar(first, second) == pytest.approx(expected)


def test_the_svm_is_scikit_learns_on_standardised_features():
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import StandardScaler
    from sklearn.svm import SVC

    rng, is_positive = np.random.default_rng(0), np.arange(40) % 3 == 0
    features = rng.normal(size=(40, 6)) * (1, 50, 0.01, 1, 1, 0) + np.outer(
        is_positive, (2, 0, 0, 0, 1, 0)
    )
    features[:, 5] = 0.1
    model = LinearSvm.fit(features[:30], is_positive[:30])
    plain = make_pipeline(
        StandardScaler(), SVC(kernel="linear", C=model.c, class_weight="balanced")
    )
    expected = plain.fit(features[:30], is_positive[:30]).decision_function(features[30:])
    length = np.linalg.norm(plain[-1].coef_)
    assert np.allclose(model.scores(features[30:]), expected / length, atol=1e-2)
